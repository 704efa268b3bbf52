"""Burg's method on the measured segments of a whole record."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_ar.errors import InputError
from stream_ar.model import ARModel
from stream_ar.samples import Floats, as_samples


def burg(
    y: ArrayLike, order: int | None = None, max_order: int | None = None, criterion: str = "fpe"
) -> Any:
    """The AR model of each channel."""
    models = tuple(_fit(x, order, max_order) for x in as_samples(y).T)
    return models[0] if np.ndim(y) == 1 else models


def _fit(x: Floats, order: int | None, max_order: int | None) -> ARModel:
    if np.isnan(x).all():
        raise InputError("y has no measured samples")
    mean = float(np.nanmean(x))
    f = b = x - mean
    a, variance = np.zeros(0), float(np.nanvar(x))
    best, loss, least = ARModel(a, variance, mean), 0.0, 0.0
    for _ in range(order if order is not None else 64 if max_order is None else max_order):
        f, b = f[1:], b[:-1]
        terms = np.count_nonzero(~np.isnan(f + b))
        plus, minus = np.nansum((f + b) ** 2), np.nansum((f - b) ** 2)
        if terms < (10 if order is None else 1) or not min(plus, minus) > 1e-14 * (plus + minus):
            break
        k = (plus - minus) / (plus + minus)
        f, b, a = f - k * b, b - k * f, np.append(a - k * a[::-1], k)
        variance *= 1 - k * k
        loss += np.log1p(-k * k) + 2 / terms
        if order is not None or loss < least:
            best, least = ARModel(a, variance, mean), loss
    return best
