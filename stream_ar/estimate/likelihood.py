"""Maximum-likelihood AR models of records with lost samples (Broersen, de Waele and Bos 2004)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_ar import progress
from stream_ar.errors import InputError
from stream_ar.estimate.burg import each_channel, rescaled, standardise
from stream_ar.estimate.filters import Filters
from stream_ar.estimate.lattice import Lattice
from stream_ar.estimate.slow import slow_minima, stride_of
from stream_ar.estimate.surface import Place, Surface, coefficients_of
from stream_ar.kernels.burg.orders import sound_coefficients
from stream_ar.kernels.levinson import step_down
from stream_ar.model import ARModel
from stream_ar.options.base import optional, whole
from stream_ar.samples import Floats

HIGHEST_ORDER = 256
USUAL_ORDER = 10

_ORDERS = whole(0, HIGHEST_ORDER)
_SCOUTED = 10_000  # measured samples of a long record on which false minima are told apart
_PENALTY = 3.0  # for each coefficient: GIC(p, 3), the paper's equation 7
_AMPLE = 20  # unbroken stretches a coefficient, from which Burg's method finds the right valley
_STARVED = 220  # stretches, below which the likelihood is worth its time
_ROUGH = 1e-2  # of -2 log L: close enough to compare minima
_BEYOND = 3  # orders past the best so far: room for a new peak, and one more
_FREQUENCIES, _RADIUS = 48, 0.96  # where a peak is tried, and how sharp: their widths overlap
_CHANCE = 2 * math.log(_FREQUENCIES)  # what the best of that many false peaks gains in sparse data
_FAINT_NOISE = 1e-10  # prediction error over signal power
_MARGINS = 0.0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4
_MOVABLE, _FOLLOWED, _HOPS = 3, 3, 4  # peaks tried, the starts followed, and times over


def fit_ml(y: ArrayLike, order: int | None = None, max_order: int = 10) -> Any:
    """The stationary AR model under which the measured samples are most likely.

    `y` is (n,), or (n, c) for a tuple of models. Unlike `burg`, this needs no unbroken stretches,
    and works with as little as one sample in a thousand. With no `order`, it is the one up to
    `max_order` at which -2 log L + 3p is least; on a sparse record, the lowest that comes within 8
    of that. The mean is fitted too, and the coefficients allow for its uncertainty, as in
    restricted maximum likelihood.

    Samples that keep a slower pace than the grid, such as every sixth, cannot tell a frequency from
    its aliases. The lowest is then taken.

    The likelihood is the Kalman filter's, or for sparse records the finite-interval one, ARFIL
    (Broersen, de Waele and Bos 2004). The same data always give the same model.

    >>> y = ARModel([1.5, -0.7]).simulate(8000)
    >>> y[np.random.default_rng(1).random(8000) < 0.7] = np.nan
    >>> fit_ml(y, order=2).coefficients.round(1)
    array([ 1.5, -0.7])
    """
    order = optional(_ORDERS).check("order", order)
    max_order = _ORDERS.check("max_order", max_order)
    models = each_channel(y, lambda x: fit_channel(x, order, max_order, stride_of(x)))
    return models[0] if np.ndim(y) == 1 else models


def refit_ml(y: Floats, near: ARModel) -> ARModel:
    """The likeliest model in the valley of `near`, for one channel that is not constant."""
    x, centre, scale = standardise(y)
    k = np.empty(near.order)
    step_down(near.coefficients.copy(), k)
    return _model(Surface(x), np.append(np.arctanh(k), 0), centre, scale)


def starves_burg(lattice: Lattice, order: int | None = None) -> bool:
    """Whether losses leave too few unbroken stretches for `order`, or for a usual one."""
    order, count = USUAL_ORDER if order is None else order, int(lattice.lengths.sum())
    if not order or len(lattice.lengths) == 1:
        return False
    return bool(lattice.terms(order)[-1] < max(1, min(_STARVED, (count - order) / 4)))


def fit_channel(
    y: Floats, order: int | None = None, max_order: int = USUAL_ORDER, stride: int = 1
) -> ARModel:
    """`fit_ml` on one channel. Any alias will do to whiten it, and needs no `stride`."""
    x, centre, scale = standardise(y)
    count = int(np.count_nonzero(~np.isnan(x)))
    if order is not None and order > (highest := max(0, count - 2)):
        raise InputError(
            f"order={order} is too high for {count} measured samples; "
            f"the highest order possible is {highest}"
        )
    if not scale:
        return ARModel(np.zeros(order or 0), 0.0, centre)
    search = _Search(Surface(x))
    highest = min(max_order, (count - 1) // 3)
    if stride > 1:
        most = highest if order is None else order
        start = _preferred(slow_minima(search.surface, stride, min(most, USUAL_ORDER))).point
        start = np.insert(start, -1, np.zeros(0 if order is None else order + 1 - len(start)))
    else:
        start = search.select(highest) if order is None else search.start(order)
    return _model(search.surface, start, centre, scale)


def _model(surface: Surface, start: Floats, centre: float, scale: float) -> ARModel:
    """The model at the minimum nearest to `start`, in the record's own units."""
    best = surface.descend(start, restricted=True)
    k, mean, variance = np.tanh(best.point[:-1]), float(best.point[-1]), best.variance
    a = np.zeros(best.order)
    sound, gain = sound_coefficients(k, a, np.empty(best.order))
    if sound < best.order or gain < _FAINT_NOISE:
        # Rounding blurs poles this near the unit circle, so the coefficients need their own score.
        a, variance = min(_roundings(surface.x - mean, k), key=lambda found: found[1])
    return ARModel(a, rescaled(variance, scale), centre + scale * mean)


def _roundings(x: Floats, k: Floats) -> Iterator[tuple[Floats, float]]:
    """Stationary coefficients with `k` ever further from 1, and the variance that each leaves."""
    for margin in _MARGINS:
        a, filters = np.zeros(len(k)), Filters(exact=True)
        sound_coefficients(np.clip(k, margin - 1, 1 - margin), a, np.empty(len(k)))
        if margin < _MARGINS[-1] and np.abs(np.roots(np.append(1, -a))).max() >= 1:
            continue
        filters.load_models([ARModel(a)])
        yield a, max(float(np.nanmean(filters.run(x[:, None]) ** 2)), 1e-300)


class _Search:
    """Looks for each order's deepest minimum, from more starts the fewer samples are adjacent."""

    def __init__(self, surface: Surface) -> None:
        self.surface = surface
        self._lattice = Lattice(surface.x)

    def start(self, order: int) -> Floats:
        """A point in the deepest valley of one order."""
        return (
            self._burg(order) if self._has_stretches(order) else self._climb(order, order)[-1].point
        )

    def select(self, highest: int) -> Floats:
        """The minimum of the order that GIC prefers."""
        places = self._climb(highest, 0)
        if self.surface.method == "kalman":
            return _preferred(places).point
        # ARFIL looks further back at higher orders, which flatters them: score all at the highest.
        padded = [np.insert(at.point, -1, np.zeros(highest - at.order)) for at in places]
        criterion = self.surface.costs(np.array(padded)) + _PENALTY * np.arange(highest + 1)
        return places[int(np.argmax(criterion <= criterion.min() + _CHANCE))].point

    def _climb(self, highest: int, wanted: int) -> list[Place]:
        """The minimum of each order, from the order below and then from the order above.

        The search is thorough at the order `wanted`, and wherever orders have lately been gaining.
        """
        places, scouted = [self._deepest([np.zeros(1)])], self._scout(highest, wanted)
        for order in progress.track(range(1, highest + 1), "Likelihood"):
            starts = [np.insert(places[-1].point, -1, 0.0), self._burg(order)]
            starts += [at.point for at in scouted if at.order == order]
            promising = order == wanted or order <= _preferred(places).order + _BEYOND
            if promising and not (scouted or self._has_stretches(order)):
                places.append(self._hop(self._deepest(starts)))
            else:
                places.append(self._deepest(self._most_promising(np.array(starts), 1)))
        for order in range(highest - 1, 0, -1):
            # A higher order that gained much may have found a valley that this one missed.
            if (
                not self._has_stretches(order)
                and places[order + 1].cost < places[order].cost - _PENALTY
            ):
                again = self._deepest([np.delete(places[order + 1].point, -2)])
                places[order] = min(places[order], again, key=lambda at: at.cost)
        return places

    def _scout(self, highest: int, wanted: int) -> list[Place]:
        """The minima on the densest part of a long, broken record; nothing for any other."""
        times = self.surface.times
        if len(times) < 2 * _SCOUTED or self._has_stretches(highest):
            return []
        first = int(np.argmin(times[_SCOUTED:] - times[:-_SCOUTED]))
        part = self.surface.x[times[first] : times[first + _SCOUTED]]
        return _Search(Surface(part))._climb(highest, wanted)

    def _hop(self, best: Place) -> Place:
        """Leave a false minimum.

        Where few samples are adjacent, a peak's frequency is known only up to near aliases, each
        with a valley of its own. So try each peak at every frequency, for as long as that gains.
        """
        for _ in range(_HOPS if best.order > 1 else 0):
            starts = self._most_promising(_with_a_peak_moved(best.point), _FOLLOWED)
            other = self._deepest(starts) if starts else best
            if not other.cost < best.cost - 10 * _ROUGH:
                break
            best = other
        return best

    def _deepest(self, starts: list[Floats]) -> Place:
        places = (self.surface.descend(start, _ROUGH, 40) for start in starts)
        return min(places, key=lambda at: at.cost if math.isfinite(at.cost) else math.inf)

    def _most_promising(self, points: Floats, count: int) -> list[Floats]:
        return list(points[np.argsort(self.surface.costs(points))[:count]]) if len(points) else []

    def _has_stretches(self, order: int) -> bool:
        return not order or bool(self._lattice.terms(order)[-1] >= _AMPLE * (order + 1))

    def _burg(self, order: int) -> Floats:
        """Burg's model as far as the segments reach, kept off the edge where they are few."""
        terms = self._lattice.terms(order) if order else np.zeros(0)
        k = self._lattice.reflections(int(np.count_nonzero(terms >= 3)))
        edge = np.where(terms[: len(k)] < _AMPLE, 0.95, 1 - 1e-12)
        return np.concatenate([np.arctanh(np.clip(k, -edge, edge)), np.zeros(order + 1 - len(k))])


def _preferred(places: list[Place]) -> Place:
    return min(places, key=lambda at: at.cost + _PENALTY * at.order)


def _with_a_peak_moved(point: Floats) -> Floats:
    """The points that come of moving one pair of poles to each frequency of a grid."""
    poles = np.roots(np.append(1, -coefficients_of(np.tanh(point[None, :-1]))[0]))
    real = sorted(np.flatnonzero(poles.imag == 0), key=lambda i: poles[i].real)
    pairs = [[i, i + 1] for i in np.flatnonzero(poles.imag > 0)]  # conjugates are neighbours
    pairs.sort(key=lambda pair: abs(poles[pair[0]]))
    pairs = ([real[:2]] if len(real) > 1 else []) + pairs
    angles = (np.arange(_FREQUENCIES) + 0.5) * np.pi / _FREQUENCIES
    found = []
    for pair in pairs[:_MOVABLE]:
        others = np.atleast_1d(np.poly(np.delete(poles, pair)).real)
        for angle in angles:
            a = -np.convolve(others, [1, -2 * _RADIUS * np.cos(angle), _RADIUS**2])[1:]
            if step_down(a, k := np.empty(len(a))):
                found.append(np.append(np.arctanh(k), point[-1]))
    return np.reshape(found, (-1, len(point)))
