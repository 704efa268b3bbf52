"""Burg's maximum-entropy method on the measured segments of a whole record."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_ar import limits
from stream_ar.errors import InputError
from stream_ar.estimate.lattice import Lattice
from stream_ar.estimate.tones import fit_tones
from stream_ar.kernels.burg.orders import K, choose_order, sound_coefficients
from stream_ar.model import ARModel
from stream_ar.options.spectrum import CRITERIA, CRITERION, RECORD_ORDER
from stream_ar.samples import Floats, as_samples

_NO_NOISE = 1e-13  # prediction error over signal power
_FIRST_SEARCH = 128
_PATIENCE = 100  # orders without a better one, and at least as many again as the best


def burg(
    y: ArrayLike, order: int | None = None, max_order: int | None = None, criterion: str = "fpe"
) -> Any:
    """A stationary `ARModel` of `y`, or a tuple with one a channel if `y` is (samples, channels).

    Order m sums over every stretch of m + 1 measured samples, so gaps are never filled. With
    `order=None`, `criterion` ("fpe", "cat", "obd", "aic" or "bic") chooses among the orders that
    the segments support, up to 2N / ln 2N for N samples. The search stops early once it has long
    found nothing better, unless `max_order` says how far to go. A signal without noise ends the
    recursion at the last sound order, and the remaining coefficients are zero.

    Where most samples are lost, few stretches remain, and `fit_ml` is far more accurate.

    >>> y = ARModel([1.5, -0.7]).simulate(20_000, seed=1)
    >>> y[::10] = np.nan
    >>> burg(y, criterion="bic").coefficients.round(1)
    array([ 1.5, -0.7])

    Source: Martini, Schmidt and Del Pozzo (2021), "Maximum Entropy Spectral Analysis".
    """
    order = RECORD_ORDER.check("order", order)
    max_order = RECORD_ORDER.check("max_order", max_order)
    CRITERION.check("criterion", criterion)
    models = each_channel(y, lambda x: _fit(x, order, max_order, criterion))
    return models[0] if np.ndim(y) == 1 else models


def each_channel(y: ArrayLike, work: Callable[..., Any], *beside: Sequence[Any]) -> tuple[Any, ...]:
    """`work` on each column of `y` and its items of `beside`. An error says which column."""
    samples = as_samples(y)
    results = []
    for c, x in enumerate(samples.T):
        try:
            results.append(work(np.ascontiguousarray(x), *(each[c] for each in beside)))
        except InputError as error:
            if samples.shape[1] == 1:
                raise
            raise InputError(f"column {c}: {error}") from None
    return tuple(results)


def _fit(x: Floats, order: int | None, max_order: int | None, criterion: str) -> ARModel:
    centred, mean, scale = standardise(x)
    lattice = Lattice(centred)
    highest = int(lattice.lengths[0]) - 1
    if order is not None and order > highest:
        way_out = "; fit_ml needs no unbroken run" if len(lattice.lengths) > 1 else ""
        raise InputError(
            f"order={order} is too high: the highest order possible is {highest}, because the "
            f"longest run of measured samples is {highest + 1}{way_out}"
        )
    if order is None:
        k = chosen_reflections(lattice, min(highest, limits.RECORD_ORDER), max_order, criterion)
    else:
        k = lattice.reflections(order)
    a = np.empty(len(k))
    sound, gain = sound_coefficients(k, a, np.empty(len(k)))
    model = ARModel(a[:sound], gain)
    if gain < _NO_NOISE:
        model = fit_tones(centred[lattice.longest], len(k), gain) or model
    variance = rescaled(model.variance, scale)
    padding = np.zeros(0 if order is None else order - model.order)
    return ARModel(np.append(model.coefficients, padding), variance, mean + scale * model.mean)


def rescaled(variance: float, scale: float) -> float:
    """The variance of a standardised record, in the record's own units."""
    variance = variance * scale * scale
    if not math.isfinite(variance) or (scale and not variance):
        raise InputError(
            f"y varies by {scale:.3g}, and floating point cannot hold its variance; rescale it, "
            "or mark corrupt samples as NaN"
        )
    return variance


def standardise(x: Floats) -> tuple[Floats, float, float]:
    """`(x - mean) / scale`, then the mean and the scale, which is the standard deviation."""
    known = x[~np.isnan(x)]
    if not len(known):
        raise InputError(f"y has no measured sample among its {len(x):,}; a fit needs some")
    low, high = float(known.min()), float(known.max())
    if low == high:
        return x - low, low, 0.0
    middle, scale = low / 2 + high / 2, high / 2 - low / 2 or high - low
    known = (known - middle) / scale
    shift, spread = float(known.mean()), float(known.std())
    return ((x - middle) / scale - shift) / spread, middle + scale * shift, scale * spread


def chosen_reflections(
    lattice: Lattice, highest: int, max_order: int | None, criterion: str
) -> Floats:
    """The reflection coefficients up to the order that the criterion chooses, at unit power."""
    count = float(lattice.lengths.sum())
    highest = min(highest, int(2 * count / math.log(2 * count)))
    if max_order is not None:
        highest = min(highest, max_order)
    reach = min(highest, _FIRST_SEARCH) if max_order is None else highest
    while True:
        path = lattice.path(reach)
        k: Floats = path[K]
        best = choose_order(path, len(k), count, CRITERIA.index(criterion), np.empty(len(k)))
        if len(k) < reach or reach == highest or reach - best >= max(_PATIENCE, best):
            return k[:best]
        reach = min(highest, 4 * reach)
