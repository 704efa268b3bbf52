"""Recursive maximum likelihood, for channels whose losses leave Burg too few segments.

Measured samples collect in a window of bounded size. Each full window adds its gradient and
information to one quadratic that stands for the whole past, and is dropped. The quadratic's minimum
at each order, with a penalty, gives the next model. Now and then `fit_ml` seeks a deeper valley.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_ar.estimate.filters import predict
from stream_ar.estimate.likelihood import fit_ml
from stream_ar.estimate.surface import Place, Surface
from stream_ar.kernels.burg.orders import sound_coefficients
from stream_ar.kernels.levinson import step_down
from stream_ar.model import ARModel
from stream_ar.samples import Flags, Floats

SHATTERED = 0.45  # the share of samples that follow a measured one

_HIGHEST_ORDER = 14  # with the mean and the point itself, two vectors of models
_SEARCHED_ORDER = 6  # by `fit_ml`; the quadratic finds the rest
_FIRST_FIT, _FIRST_SEARCH, _SMALLEST_WINDOW, _WINDOW = 32, 128, 256, 1024  # measured samples
_LONGEST_GAP = 2048  # slots; a longer one counts as this
_PENALTY = 6.0  # a coefficient, on -2 log L: high, because the order is chosen again and again
_CLEAR_GAIN = 10.0  # of -2 log L
_STEPS = 6  # on the first window; later ones move the model less
_SECOND_OPINION = 128  # windows between searches for a deeper valley
_SPARSE = 0.2  # the share of samples below which false valleys are common
_EDGE = 12.0  # of arctanh(k)

(
    _HELD,  # samples in the window
    _SINCE,  # slots since the last of them
    _FITTED,  # how many it held at the last fit
    _WINDOWS,  # that the quadratic stands for
    _SEARCHED,
    _CENTRE,
    _SCALE,
    _ORDER,
    _VARIANCE,
    _WEIGHT,  # the samples behind the variance
    _LEAD,  # over Burg's model, in -2 log L, less what it takes to be preferred
    _NUMBERS,
) = range(12)


def likelihood_cells() -> int:
    """The most floats of state that a channel takes."""
    return _NUMBERS + 2 * _WINDOW + (_HIGHEST_ORDER + 3) * (_HIGHEST_ORDER + 1)


@dataclass(frozen=True)
class _Bowl:
    """The quadratic `x' curvature x / 2 - pull' x`, over arctanh of each k and then the mean."""

    curvature: Floats
    pull: Floats

    def plus(self, place: Place) -> "_Bowl":
        pull = place.curvature @ place.point - place.gradient
        return _Bowl(self.curvature + place.curvature, self.pull + pull)

    def height(self, point: Floats) -> float:
        return float(point @ (self.curvature @ point / 2 - self.pull))

    def bottom(self, near: Floats) -> Floats:
        """The best point of any order, where directions that the data leave open stay `near`."""
        ridge = 1e-9 * self.curvature.diagonal() + 1.0
        first = np.roll(np.arange(len(near)), 1)  # the mean first, so that each order extends
        factor = np.linalg.cholesky((self.curvature + np.diag(ridge))[np.ix_(first, first)])
        gains = np.linalg.solve(factor, (self.pull + ridge * near)[first])
        size = 1 + int(np.argmax(np.cumsum(gains**2 / 2 - _PENALTY)))
        point = np.zeros(len(near))
        point[first[:size]] = np.linalg.solve(factor[:size, :size].T, gains[:size])
        point[:-1] = np.clip(point[:-1], -_EDGE, _EDGE)
        return point


class RunningLikelihood:
    """The estimates of all channels, with their state in the arrays that this puts in `state`."""

    def __init__(self, channels: int, order: int, forgetting: float, state: dict[str, Any]) -> None:
        self._order, self._forgetting = min(order, _HIGHEST_ORDER), forgetting
        memory = 1 / max(1 - forgetting, 1 / _WINDOW)
        self._size = round(max(memory, _SMALLEST_WINDOW))
        self._numbers = state["likelihood_numbers"] = np.zeros((channels, _NUMBERS))
        # Each sample's value, and its distance from the one before.
        self._windows = state["likelihood_windows"] = np.zeros((channels, 2, self._size))
        # The point, the bowl's pull, and its curvature.
        size = self._order + 1
        self._bowls = state["likelihood_bowls"] = np.zeros((channels, size + 2, size))

    def forget(self, c: int) -> None:
        """Start one channel again."""
        self._numbers[c] = self._bowls[c] = 0.0

    def interrupt(self) -> None:
        """The next sample does not follow the last."""
        self._numbers[:, _SINCE] = _LONGEST_GAP

    def add(
        self, samples: Floats, starved: Flags | None, rival: Callable[[int], ARModel | None]
    ) -> None:
        """Take the next samples of the `starved` channels. `rival(c)` is Burg's model of one."""
        self._numbers[:, _SINCE] += len(samples)
        if starved is None or not self._order:
            return
        for c in np.flatnonzero(starved & ~np.isnan(samples).all(axis=0)).tolist():
            x = self._collect(c, samples[:, c])
            if x is not None and np.nanstd(x) > 1e-12 * np.nanmax(np.abs(x)):
                with np.errstate(all="ignore"):  # what is not finite is dealt with where it lands
                    self._learn(c, x)
                    self._compare(c, x, rival(c))

    def better_models(self, starved: Flags) -> Iterator[tuple[int, Floats, float, float]]:
        """The starved channels where this is preferred to Burg, each with its model's parts."""
        for c in np.flatnonzero(starved & (self._numbers[:, _LEAD] > 0)).tolist():
            yield c, *self._model(c)

    def _collect(self, c: int, column: Floats) -> Floats | None:
        """Add to the window, and return it on its grid if a fit is due."""
        numbers, rows = self._numbers[c], np.flatnonzero(~np.isnan(column))
        gaps = np.diff(rows, prepend=len(column) - 1 - numbers[_SINCE])
        new = column[rows], np.minimum(gaps, _LONGEST_GAP)
        window = np.hstack([self._windows[c, :, : int(numbers[_HELD])], new])
        held, full = window.shape[1], window.shape[1] >= self._size
        numbers[_SINCE], numbers[_HELD] = len(column) - 1 - rows[-1], 0 if full else held
        if not full:
            self._windows[c, :, :held] = window
            if numbers[_WINDOWS] or held < max(_FIRST_FIT, 1.8 * numbers[_FITTED]):
                return None
        numbers[_FITTED] = held
        times = np.cumsum(window[1]).astype(np.int64) - int(window[1, 0])
        x = np.full(times[-1] + 1, np.nan)
        x[times] = window[0]
        return x

    def _learn(self, c: int, x: Floats) -> None:
        numbers, stored = self._numbers[c], self._bowls[c]
        windows, count = int(numbers[_WINDOWS]), numbers[_FITTED]
        if not numbers[_SCALE] or not (windows or numbers[_SEARCHED]):
            numbers[_CENTRE], numbers[_SCALE], stored[0, -1] = np.nanmean(x), np.nanstd(x), 0.0
        surface = Surface((x - numbers[_CENTRE]) / numbers[_SCALE])
        point = stored[0].copy()
        if self._search_is_due(c, surface.share):
            numbers[_SEARCHED], other = True, self._search(surface)
            if not windows or _is_deeper(surface, other, point):
                point, windows = other, 0
        # The first windows were expanded about poor points, so they fade even without forgetting.
        keep = self._forgetting**count * windows / (windows + 1)
        past = _Bowl(keep * stored[2:], keep * stored[1])
        before = surface.survey(point)
        place, point = _descend(surface, past, before, max(1, _STEPS // (windows + 1)))
        bowl = past.plus(place)
        stored[0], stored[1], stored[2:] = point, bowl.pull, bowl.curvature
        numbers[_ORDER] = _order_of(point)
        # The past fixes the error across gaps, which another model shares out differently.
        numbers[_VARIANCE] *= (windows > 0) * _widening(before, count) / _widening(place, count)
        numbers[_WEIGHT] = count + (windows > 0) * self._forgetting**count * numbers[_WEIGHT]
        numbers[_VARIANCE] += count / numbers[_WEIGHT] * (place.variance - numbers[_VARIANCE])
        numbers[_WINDOWS] = windows + (not numbers[_HELD])
        sound = numbers[_VARIANCE] * numbers[_SCALE] ** 2 > 0
        if not (sound and np.isfinite(stored).all() and np.isfinite(numbers).all()):
            self.forget(c)

    def _search_is_due(self, c: int, share: float) -> bool:
        """Steps from the last model can end in the wrong valley, the likelier the more is lost."""
        windows, count = self._numbers[c, [_WINDOWS, _FITTED]].astype(int)
        if not windows:
            return (
                bool(share < _SPARSE or not self._numbers[c, _SEARCHED]) and count >= _FIRST_SEARCH
            )
        return bool(windows % _SECOND_OPINION == 0 or (share < _SPARSE and windows in (1, 3, 7)))

    def _search(self, surface: Surface) -> Floats:
        # With few adjacent samples, a high order finds deep valleys in noise.
        pairs = int(len(surface.values) * surface.share)
        model = fit_ml(surface.x, max_order=min(self._order, _SEARCHED_ORDER, 2 + pairs // 25))
        k = np.zeros(self._order)
        if not step_down(model.coefficients.copy(), k):
            k[:] = 0.0
        return np.append(np.arctanh(k), model.mean)

    def _compare(self, c: int, x: Floats, rival: ARModel | None) -> None:
        """Score both models on the window. Burg stays unless it is clearly the worse.

        When few samples are adjacent the likelihood is slow to expose Burg's errors, so then it is
        Burg that has to be clearly the better.
        """
        numbers, lead = self._numbers[c], _CLEAR_GAIN
        if not numbers[_VARIANCE]:
            return
        if rival is not None:
            both = np.column_stack([x, x])
            means, variances = predict(both, [rival, ARModel(*self._model(c))])
            costs = np.nansum((both - means) ** 2 / variances + np.log(variances), axis=0)
            shattered = np.isfinite(x[1:] - x[:-1]).sum() < SHATTERED * numbers[_FITTED]
            lead = costs[0] - costs[1] + (_CLEAR_GAIN if shattered else -_CLEAR_GAIN)
        lead = np.clip(np.nan_to_num(lead), -5 * _CLEAR_GAIN, 5 * _CLEAR_GAIN)
        numbers[_LEAD] = lead + (numbers[_WINDOWS] > 1) * numbers[_LEAD] / 2

    def _model(self, c: int) -> tuple[Floats, float, float]:
        numbers, point = self._numbers[c], self._bowls[c, 0]
        k = np.tanh(point[: int(numbers[_ORDER])])
        a, scale = np.empty(len(k)), numbers[_SCALE]
        order = sound_coefficients(k, a, np.empty(len(k)))[0]
        variance = numbers[_VARIANCE] / np.prod(1 - k[order:] ** 2)
        return a[:order], variance * scale**2, numbers[_CENTRE] + scale * point[-1]


def _order_of(point: Floats) -> int:
    return len(np.trim_zeros(point[:-1], "b"))


def _is_deeper(surface: Surface, other: Floats, point: Floats) -> bool:
    """Whether `other` lies clearly lower than the bottom of the valley that `point` is in."""
    own = surface.descend(np.append(point[: _order_of(point)], point[-1]), 0.1, 20)
    gain = own.cost - surface.costs(other[None])[0]
    return bool(gain > _CLEAR_GAIN + _PENALTY * max(0, _order_of(other) - own.order))


def _widening(place: Place, count: float) -> float:
    """The geometric mean of the measured samples' prediction variances, over the innovation's."""
    return float(np.exp(place.cost / count) / place.variance)


def _descend(surface: Surface, past: _Bowl, place: Place, steps: int) -> tuple[Place, Floats]:
    """A few steps of Fisher's scoring on the window and the past together.

    Returns the last place surveyed, and the point to adopt, which is close to it.
    """

    def height(at: Floats) -> float:
        return past.height(at) + _PENALTY * _order_of(at)

    for _ in range(steps):
        try:
            move = past.plus(place).bottom(place.point) - place.point
        except np.linalg.LinAlgError:
            break
        if move @ place.curvature @ move < 4.0:
            return place, place.point + move
        trials = place.point + np.outer(0.5 ** np.arange(8), move)
        heights = surface.costs(trials) + [height(trial) for trial in trials]
        if not heights.min() < place.cost + height(place.point):
            break
        place = surface.survey(trials[np.argmin(heights)])
    return place, place.point
