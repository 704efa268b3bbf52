"""What a record's next samples will be, and how sure that is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_ar import limits
from stream_ar.errors import InputError
from stream_ar.estimate.burg import each_channel
from stream_ar.estimate.filters import predict
from stream_ar.estimate.fitting import fit_model
from stream_ar.estimate.lattice import segments_of
from stream_ar.estimate.whiten import given_models
from stream_ar.kernels.extension import extend
from stream_ar.model import ARModel, check_stationary
from stream_ar.options.base import whole
from stream_ar.samples import Floats, as_samples, shaped_like


@dataclass(frozen=True, eq=False)
class Forecast:
    """Each coming sample's mean and standard deviation, as (steps,) or (steps, channels)."""

    values: Any
    std: Any


def forecast(
    y: ArrayLike, steps: int, model: ARModel | Sequence[ARModel] | None = None
) -> Forecast:
    """The distribution of the `steps` samples that follow `y`, given its measured samples.

    `values ± 1.96 * std` is a 95% band, for a model that is right. With no `model`, one is fitted
    by `burg`, or by `fit_ml` where loss starves that. The record may end in or near a gap; only
    then does the model have to be stationary.

    >>> ahead = forecast([1.0, 4.0, float("nan")], 2, ARModel([0.5]))
    >>> ahead.values, ahead.std**2
    (array([1. , 0.5]), array([1.25  , 1.3125]))
    """
    steps, channels = whole(0).check("steps", steps), as_samples(y).shape[1]
    limits.check_state(48 * steps * channels, f"steps={steps:,}")
    models: Sequence[ARModel | None]
    if model is None or isinstance(model, ARModel):
        models = [model] * channels
    else:
        models = given_models(model, channels)

    def ahead(x: Floats, own: ARModel | None) -> Floats:
        return forecast_channel(x, steps, own or fit_model(x)[0])

    values, std = np.stack(each_channel(y, ahead, models), axis=-1)
    return Forecast(*(shaped_like(y, array, following=True) for array in (values, std)))


def forecast_channel(x: Floats, steps: int, model: ARModel) -> Floats:
    """The means and the standard deviations of one channel, as two rows."""
    p = model.order
    starts, lengths = segments_of(x)
    # Nothing before p measured samples in a row matters.
    tail = x[((starts + lengths)[lengths >= p] - p).max(initial=0) :] if p else x[:0]
    if len(tail) != p or np.isnan(tail).any():
        check_stationary(model)
        means, variances = predict(np.append(tail, np.full(steps, np.nan))[:, None], [model])
        return np.array([means[len(tail) :, 0], np.sqrt(variances[len(tail) :, 0])])

    weights = model.coefficients[::-1].copy()
    means, response = np.append(tail - model.mean, np.empty(steps)), np.zeros(p + steps + 1)
    response[p] = 1.0
    extend(weights, means)
    extend(weights, response[1:])
    with np.errstate(over="ignore", invalid="ignore"):
        std = math.sqrt(model.variance) * np.sqrt(np.cumsum(response[p:-1] ** 2))
    rows = np.array([model.mean + means[p:], std])
    if not np.isfinite(rows).all():
        raise InputError(f"{model!r} is explosive, and overflows within steps={steps}")
    return rows
