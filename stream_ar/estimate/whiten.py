"""Whitening a whole record."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_ar.errors import InputError
from stream_ar.estimate.burg import burg, each_channel
from stream_ar.estimate.filters import Filters
from stream_ar.estimate.lattice import Lattice
from stream_ar.estimate.likelihood import fit_channel, starves_burg
from stream_ar.model import ARModel, check_stationary
from stream_ar.samples import Floats, as_samples, shaped_like


def whiten(y: ArrayLike, model: ARModel | Sequence[ARModel] | None = None) -> Any:
    """The error of predicting each sample from the measured ones before it, in standard deviations.

    `y` is (n,) or (n, c), and the result has its shape, with NaN where a sample was lost. Under the
    model the values are independent with unit variance, also at the start and beside gaps (the
    normalised Kalman innovations; Baghi et al. 2015, equation 21). `model` is one stationary model
    or one for each channel. Without it, each channel's is fitted first, by `burg`, or by `fit_ml`
    where too few unbroken stretches remain.

    >>> whiten([2.0, 1.0, float("nan"), 3.0], ARModel([0.5])).round(4)
    array([1.7321, 0.    ,    nan, 2.4597])
    """
    samples = as_samples(y)
    models = each_channel(samples, _fit) if model is None else given_models(model, samples.shape[1])
    filters = Filters()
    filters.load_models(models)
    return shaped_like(y, filters.run(samples))


def given_models(model: ARModel | Sequence[ARModel], channels: int) -> list[ARModel]:
    """A caller's `model=` as one stationary model for each channel."""
    models = list(model) if isinstance(model, list | tuple) else [model] * channels
    checked = [each for each in models if isinstance(each, ARModel)]
    if not len(checked) == len(models) == channels:
        raise InputError(
            f"model={model!r:.200} must be an ARModel, or one for each of the {channels} channels"
        )
    for each in {id(each): each for each in checked}.values():
        check_stationary(each)
    return checked


def _fit(x: Floats) -> Any:
    starved = not np.isnan(x).all() and starves_burg(Lattice(x))
    return fit_channel(x) if starved else burg(x)
