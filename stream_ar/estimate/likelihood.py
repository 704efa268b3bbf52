"""Maximum-likelihood AR models of records with lost samples (Broersen, de Waele and Bos 2004)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_ar.errors import InputError
from stream_ar.estimate.surface import Surface, coefficients_of
from stream_ar.model import ARModel
from stream_ar.options.base import optional, whole
from stream_ar.samples import Floats, as_samples

_HIGHEST = 256
_PENALTY = 3.0


def fit_ml(y: ArrayLike, order: int | None = None, max_order: int = 10) -> Any:
    """The stationary model under which the measured samples of `y` are most likely."""
    order = optional(whole(0, _HIGHEST)).check("order", order)
    max_order = whole(0, _HIGHEST).check("max_order", max_order)
    models = tuple(_fit(x, order, max_order) for x in as_samples(y).T)
    return models[0] if np.ndim(y) == 1 else models


def _fit(y: Floats, order: int | None, max_order: int) -> ARModel:
    if np.isnan(y).all():
        raise InputError("y has no measured samples")
    centre, scale = np.nanmean(y), np.nanstd(y)
    if not scale:
        return ARModel(np.zeros(order or 0), 0.0, centre)
    surface = Surface((y - centre) / scale)
    places = [surface.descend(np.zeros(1))]
    for _ in range(max_order if order is None else order):
        places.append(surface.descend(np.insert(places[-1].point, -1, 0.0)))
    best = min(places, key=lambda p: p.cost + _PENALTY * p.order) if order is None else places[-1]
    a = coefficients_of(np.tanh(best.point[None, :-1]))[0]
    return ARModel(a, best.variance * scale**2, centre + scale * best.point[-1])
