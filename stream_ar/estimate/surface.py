"""The likelihood of one channel with lost samples, as a surface to descend.

A point is `arctanh` of each reflection coefficient, then the mean, so every point is a stationary
model. The innovation variance has a closed form, and is not among the coordinates.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_ar.estimate.filters import Filters
from stream_ar.kernels.arfil import run_arfil, scratch_size
from stream_ar.kernels.lanes import WIDTH, aligned_zeros
from stream_ar.kernels.levinson import step_up
from stream_ar.samples import Floats

_ARFIL_SHARE = 0.15  # with fewer samples remaining, ARFIL is the faster
_EDGE = 15.0  # of arctanh(k): 1 - k is 2e-13 there
_NUDGE = 1e-6
_MEAN_REACH = 3.0
_PIECE_VALUES = 65_536  # innovations held at once, so that they stay in the cache
_LONGEST_INTERVAL = 2**20
# A trial point at the edge can overflow on a noiseless record. It then simply fails to gain.
_QUIET: dict[str, Any] = {"over": "ignore", "invalid": "ignore"}


@dataclass(frozen=True)
class Place:
    """A point, with -2 log L there (less a constant), its gradient and its expected Hessian."""

    point: Floats
    cost: float
    variance: float
    gradient: Floats
    curvature: Floats

    @property
    def order(self) -> int:
        return len(self.point) - 1


class Surface:
    """The likelihood of `x`, which has NaN for lost samples and a variance near 1.

    `method` is "kalman" or "arfil"; by default the faster, given the share of samples that remain.
    """

    def __init__(self, x: Floats, method: str | None = None) -> None:
        times = np.flatnonzero(~np.isnan(x))
        self.x, self.values = x[times[0] : times[-1] + 1], x[times]
        self.times = times - times[0]
        self.share = len(times) / len(self.x)
        # Dense passes between long silences suit the Kalman filter, which skips what it forgets.
        sparse = self.share < _ARFIL_SHARE and 2 * np.count_nonzero(np.diff(times) == 1) < len(
            times
        )
        self.method = method or ("arfil" if sparse else "kalman")

    @np.errstate(**_QUIET)
    def costs(self, points: Floats) -> Floats:
        """-2 log L, less a constant, at each row of `points`."""
        squares, logs = np.zeros(len(points)), np.zeros(len(points))
        for e, s in self._innovations(points):
            squares += np.einsum("nk,nk->k", e, e)
            logs += np.log(s).sum(axis=0)
        count = len(self.values)
        return np.asarray(count * np.log(np.maximum(squares / count, 1e-300)) + logs)

    def survey(self, point: Floats, restricted: bool = False) -> Place:
        """The cost and its derivatives, from the point and its neighbours run side by side.

        `restricted` adds the cost of not knowing the mean, without which a short record seems to
        forget faster than it does.
        """
        count, size = len(self.values), len(point)
        points = point + _NUDGE * np.eye(size + 1, size, -1)
        squares = logs = 0.0
        pull, drift, weights = np.zeros(size), np.zeros(size), np.zeros((2, size, size))
        for e, s in self._innovations(points):
            e, log_s = np.ascontiguousarray(e.T), np.log(s.T, order="C")
            de, dlog = e[1:] - e[0], log_s[1:] - log_s[0]
            squares, logs = squares + e[0] @ e[0], logs + log_s[0].sum()
            pull += de @ e[0]
            drift += dlog.sum(axis=1)
            de += dlog * (e[0] / 2)  # what is left is the change of the prediction alone
            weights += de @ de.T, dlog @ dlog.T
        variance = max(squares / count, 1e-300)
        curvature = 2 * weights[0] / variance + weights[1] - np.outer(drift, drift) / count
        gradient = (2 * pull / variance + drift) / _NUDGE
        cost = count * np.log(variance) + logs
        if restricted:
            added = self._cost_of_mean(points, variance + np.append(0, 2 * pull / count))
            cost, gradient = cost + added[0], gradient + (added[1:] - added[0]) / _NUDGE
            variance *= count / (count - 1)
        return Place(point, float(cost), float(variance), gradient, curvature / _NUDGE**2)

    @np.errstate(**_QUIET)
    def descend(
        self, start: Floats, tolerance: float = 1e-5, steps: int = 100, restricted: bool = False
    ) -> Place:
        """The nearest minimum, by Fisher's scoring with a secant correction near the bottom."""
        here = self.survey(_inside(start), restricted)
        secants: list[tuple[Floats, Floats]] = []
        reach = 1.0
        for _ in range(steps):
            move = _newton_move(here, secants)
            promised = -float(move @ here.gradient) / 2
            if not promised > tolerance:
                break
            move *= min(1.0, reach / np.abs(move).max())
            there = self.survey(_inside(here.point + move), restricted)
            gained = here.cost - there.cost
            if gained > 0:
                secants.append((there.point - here.point, there.gradient - here.gradient))
                secants = secants[-len(move) :] if gained < 2 else []
                here, reach = there, min(1.0, 2 * reach)
                if gained < tolerance:
                    break
            else:
                secants, reach = [], np.abs(move).max() / 4
                if reach < 1e-7:
                    break
        return here

    def _cost_of_mean(self, points: Floats, variances: Floats) -> Floats:
        """What integrating the mean out adds, with its information as on an unbroken record.

        The mean is taken to lie within a few of the record's standard deviations. With no such
        bound, a pole could settle on the unit circle.
        """
        k = np.tanh(points[:, :-1])
        information = (1 - k * k).prod(axis=1) + (len(self.x) - 1) * (1 - k).prod(axis=1) ** 2
        return np.asarray(np.log(_MEAN_REACH**-2 + information / np.maximum(variances, 1e-300)))

    def _innovations(self, points: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Normalised innovations and their variances as (measured samples, points), in pieces."""
        k, means = np.tanh(points[:, :-1]), points[:, -1].copy()
        run = self._finite_interval if self.method == "arfil" else self._kalman
        return run(k, means, max(64, _PIECE_VALUES // max(WIDTH, len(points))))

    def _kalman(self, k: Floats, means: Floats, rows: int) -> Iterator[tuple[Floats, Floats]]:
        count = len(k)
        padded = np.minimum(
            np.arange(count + -count % WIDTH), count - 1
        )  # whole vectors are faster
        k, filters = k[padded], Filters(exact=True)
        orders = np.full(len(k), k.shape[1])
        filters.load_stationary(coefficients_of(k), k, 1.0, means[padded], orders, alike=True)
        for first in range(0, len(self.x), rows):
            x = self.x[first : first + rows]
            s, kept = np.empty((len(x), len(k))), np.flatnonzero(x == x)
            e = filters.run(x.repeat(len(k)).reshape(s.shape), s)
            yield e.take(kept, axis=0)[:, :count], s.take(kept, axis=0)[:, :count]

    def _finite_interval(
        self, k: Floats, means: Floats, rows: int
    ) -> Iterator[tuple[Floats, Floats]]:
        # The paper's interval (6) holds 2p samples on average, and by chance often none at a low
        # order. So take that many, and at least 8, from an interval twice as long.
        most = 2 * max(k.shape[1], 4)
        interval = min(int(2 * most / self.share), len(self.x), _LONGEST_INTERVAL)
        scratch = aligned_zeros(1, scratch_size(most, interval), WIDTH)
        for first in range(0, len(self.values), rows):
            e, s = np.empty((2, min(rows, len(self.values) - first), len(k)))
            models = np.ascontiguousarray(k.T), means[None]
            run_arfil(*models, self.times, self.values, first, most, interval, scratch, e, s)
            yield e, s


def coefficients_of(k: Floats) -> Floats:
    """The coefficients for each row of reflection coefficients."""
    a = np.empty(k.shape)
    for row, out in zip(k, a, strict=True):
        step_up(row, out)
    return a


def _inside(point: Floats) -> Floats:
    return np.clip(point, -_EDGE, _EDGE)


def _newton_move(here: Place, secants: list[tuple[Floats, Floats]]) -> Floats:
    """The step to the bottom of the local bowl, whose shape recent steps correct by BFGS."""
    bowl = here.curvature + np.diag(1e-10 * here.curvature.diagonal() + 1e-6)
    for moved, turned in secants:
        pushed = bowl @ moved
        expected, found = moved @ pushed, moved @ turned
        if found > 0.02 * expected > 0:
            bowl = bowl + np.outer(turned, turned / found) - np.outer(pushed, pushed / expected)
    return np.asarray(-np.linalg.solve(bowl, here.gradient), np.float64)
