"""Regression through gaps, in noise of unknown colour."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_ar import limits
from stream_ar.errors import InputError
from stream_ar.estimate.karma import Basis, Fit, karma
from stream_ar.estimate.whiten import given_models
from stream_ar.model import ARModel
from stream_ar.options.base import optional, whole
from stream_ar.options.regressor import check_model_or_order
from stream_ar.samples import Floats, as_samples


@dataclass(frozen=True, eq=False)
class Regression:
    """Estimates with their uncertainty, and the `model` of the noise.

    `coefficients`, `std` and `z` have one entry for each regressor, and `covariance` is square.
    For several channels each gains a first axis, and `model` is a tuple. `z` is a coefficient over
    its `std`; in an exact fit it is infinite, or 0 for a coefficient of 0.
    """

    coefficients: Any
    std: Any
    z: Any
    covariance: Any
    model: Any


def regress(
    y: ArrayLike,
    design: ArrayLike,
    model: ARModel | Sequence[ARModel] | None = None,
    order: int | None = None,
) -> Regression:
    """Fit `y = design @ coefficients + noise` by generalised least squares, with no gap filled.

    `y` is (n,) or (n, c), and `design` is (n, q), or (n,) for one regressor. No constant is added.
    A row counts as lost if `y` or any regressor is NaN there. With one channel, the names of a
    pandas `design` label the result.

    With a `model` of the noise the answer is exact. Without one, an AR model of `order`, or of the
    order that AIC chooses, is fitted to the residuals, and the two fits alternate until they settle
    (KARMA; Baghi et al. 2015). `std` then allows for what that model misses.

    >>> fit = regress([2.0, 1.0, float("nan"), 3.0], np.ones(4), ARModel([0.5]))
    >>> fit.coefficients.round(4), fit.covariance.round(4)
    (array([2.1724]), array([[0.6897]]))
    """
    order = optional(whole(0, limits.RECORD_ORDER)).check("order", order)
    check_model_or_order(model, order)
    samples, matrix = as_samples(y), as_samples(design, "design")
    if len(matrix) != len(samples):
        raise InputError(
            f"design has shape {np.shape(design)}, and must have a row for each of the "
            f"{len(samples):,} samples of y"
        )
    width, flat = samples.shape[1], np.ndim(y) == 1
    labels = getattr(design, "columns", None) if "pandas" in sys.modules else None
    terms = (
        [f"column {n}" for n in range(matrix.shape[1])]
        if labels is None
        else list(map(str, labels))
    )
    channels = ["y"] if width == 1 else [f"column {c} of y" for c in range(width)]
    models = None if model is None else given_models(model, width)
    result = regress_channels(samples, matrix, channels, terms, models, order)
    if not flat:
        return result
    *vectors, covariance, noise = (value[0] for value in vars(result).values())
    if labels is not None:
        pandas = sys.modules["pandas"]
        vectors = [pandas.Series(vector, labels) for vector in vectors]
        covariance = pandas.DataFrame(covariance, labels, labels)
    coefficients, std, z = vectors
    return Regression(coefficients, std, z, covariance, noise)


def regress_channels(
    samples: Floats,
    design: Floats,
    channels: Sequence[str],
    terms: Sequence[str],
    models: Sequence[ARModel] | None = None,
    order: int | None = None,
    breaks: Sequence[int] = (),
) -> Regression:
    """`regress` on checked (n, c) and (n, q) arrays, whose columns' names are for errors."""
    fits: list[Fit] = []
    usable = ~np.isnan(design).any(axis=1)
    for c, channel in enumerate(channels):
        y, model = np.where(usable, samples[:, c], np.nan), models[c] if models else None
        basis = _checked_basis(design[~np.isnan(y)], channel, terms, model is None, order)
        fits.append(karma(y, basis, model, order, breaks))
    coefficients = np.array([fit.coefficients for fit in fits])
    covariance = np.array([(fit.covariance + fit.covariance.T) / 2 for fit in fits])
    std = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.where(coefficients == 0, 0.0, coefficients / std)
    return Regression(coefficients, std, z, covariance, tuple(fit.model for fit in fits))


def _checked_basis(
    rows: Floats, channel: str, terms: Sequence[str], learning: bool, order: int | None
) -> Basis:
    count, width = rows.shape
    if count < width + learning:
        raise InputError(
            f"{channel} has {count} measured samples where the regressors are known, and "
            f"{width} regressors need at least {width + learning}"
        )
    if order is not None and order >= count - width:
        raise InputError(
            f"order={order} is too high for {count} measured samples of {channel} and {width} "
            f"regressors; the highest order possible is {count - width - 1}"
        )
    basis = Basis(rows)
    if not basis.determined.all():
        names = ", ".join(t for t, known in zip(terms, basis.determined, strict=True) if not known)
        raise InputError(
            f"the design is singular where {channel} was measured: some combination of "
            f"{names:.300} is zero there; leave one of them out"
        )
    return basis
