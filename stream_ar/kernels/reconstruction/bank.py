"""Every channel's filter in one array: how it starts and runs, and what can be read off it."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from stream_ar.kernels.lanes import WIDTH, aligned_zeros, group_count
from stream_ar.kernels.levinson import autocovariance, step_down
from stream_ar.kernels.reconstruction import layout as at
from stream_ar.kernels.reconstruction.classic import FIRST_G
from stream_ar.kernels.reconstruction.learning import WIND_UP, change_alarm, prior_root
from stream_ar.kernels.reconstruction.loop import fill_kernel
from stream_ar.kernels.rows import padded
from stream_ar.kernels.threads import spread

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Filled = tuple[Floats, Floats, Flags]  # values, their standard deviations, and which are fills

# The default order has a kernel of its own. The others share one, so that trying orders does not
# mean compiling again and again; only the classic method's small orders compile quickly enough.
_UNROLLED_ORDER = 8
_FEWEST_FOR_LANES = 3


def state_bytes(channels: int, p: int, lag: int) -> int:
    """The size of a bank's memory."""
    return 8 * math.prod(_shape(channels, p, lag))


def _shape(channels: int, p: int, lag: int) -> tuple[int, ...]:
    if channels < _FEWEST_FOR_LANES:
        return channels, at.slot_start(lag, p, False)
    return group_count(channels), at.slot_start(lag, p, True), WIDTH


class Bank:
    """What all methods share. `memory` is the whole state, and `kernel` advances it."""

    kernel: Callable[..., None]

    def __init__(self, channels: int, p: int, lag: int, max_gap: int | None) -> None:
        self.channels, self.p, self.lag = channels, p, lag
        self.memory = aligned_zeros(*_shape(channels, p, lag))
        self._wide = self.memory.ndim == 3
        self._cells[..., at.MAX_GAP] = math.inf if max_gap is None else max_gap

    def run(self, y: Floats, out: Filled, clock: int) -> None:
        """Take in `y`, which follows `clock` samples, and write the samples `lag` earlier."""
        work = y.size * (self.p + self.lag + 8) * self.p
        spread(self.kernel, len(self.memory), work, self.memory, y, *out, clock, self.p, self.lag)

    def forget_samples(self) -> None:
        """Keep the model, and forget what the signal has just done."""
        self._cells[..., at.LOST] = 0
        self._row(at.X)[...] = 0
        self._matrix(at.P)[...] = 0

    def pending(self, count: int, clock: int) -> Filled:
        """The last `count` of `clock` samples, as they stand."""
        starts = np.array(
            [at.slot_start(n % self.lag, self.p, self._wide) for n in range(clock - count, clock)],
            int,
        )
        values, flags, variance, unit = (
            np.ascontiguousarray(self._by_channel(self._cells[..., starts + field]).T)
            for field in (at.VALUE, at.FILLED, at.VARIANCE, at.UNIT)
        )
        filled, std = flags > 0, np.where(np.isnan(values), np.nan, 0.0)
        std[filled] = np.sqrt(np.maximum(variance[filled], 0) * unit[filled])
        return values, std, filled

    def models(self) -> tuple[Floats, Floats, Floats]:
        """Each channel's coefficients, innovation variance and mean."""
        variances, means = self._by_channel(self._cells[..., [at.NOISE, at.MEAN]]).T
        return self._by_channel(self._row(at.A)), variances, means

    @property
    def _cells(self) -> Floats:
        """The memory as (groups, lanes, cells), so that one channel's numbers broadcast to all."""
        return self.memory.reshape(*self.memory.shape[:2], -1).swapaxes(1, 2)

    def _by_channel(self, cells: Floats) -> Floats:
        groups, lanes, count = cells.shape
        return cells.reshape(groups * lanes, count)[: self.channels]

    def _row(self, index: int) -> Floats:
        return self._cells[..., at.row_start(index, self.p, self._wide) :][..., : self.p]

    def _matrix(self, index: int) -> Floats:
        width = padded(self.p, self._wide)
        cells = self._cells[..., at.matrix_start(index, self.p, self._wide) :]
        rows = cells[..., : self.p * width].reshape(*cells.shape[:2], self.p, width)
        return rows[..., : self.p]


class RobustBank(Bank):
    """Filters that learn with every guard. They hold the last value until they know better."""

    def __init__(
        self, channels: int, p: int, lag: int, max_gap: int | None, forgetting: float
    ) -> None:
        super().__init__(channels, p, lag, max_gap)
        self.kernel = fill_kernel(p if p == _UNROLLED_ORDER else 0, robust=True, learning=True)
        root = prior_root(p)
        self._row(at.A)[..., 0] = 1
        self._matrix(at.S)[...] = root
        self._cells[..., at.GROWTH] = 1 / forgetting
        self._cells[..., at.ALARM] = change_alarm(p, forgetting)
        self._cells[..., at.CEILING] = WIND_UP * np.sum(root**2)
        self._cells[..., at.TIE_ODDS] = 1
        self.forget_samples()

    def forget_samples(self) -> None:
        """Fill nothing until a sample comes, and restart the filter from that one."""
        self._cells[..., at.LOST] = 0
        self._cells[..., [at.WAITING, at.ADRIFT]] = 1
        self._cells[..., at.OLD_MEAN] = np.nan


class ClassicBank(Bank):
    """Filters that learn as the paper's does."""

    def __init__(
        self, channels: int, p: int, lag: int, max_gap: int | None, forgetting: float
    ) -> None:
        super().__init__(channels, p, lag, max_gap)
        self.kernel = fill_kernel(p if p <= _UNROLLED_ORDER else 0, robust=False, learning=True)
        self._matrix(at.G)[...] = FIRST_G * np.eye(p)
        self._cells[..., at.GROWTH] = 1 / forgetting


class FixedBank(Bank):
    """Filters for one stationary model, with coefficients `a`."""

    def __init__(
        self, channels: int, lag: int, max_gap: int | None, a: Floats, variance: float, mean: float
    ) -> None:
        super().__init__(channels, max(1, len(a)), lag, max_gap)
        self.kernel = fill_kernel(0, robust=False, learning=False)
        self._row(at.A)[..., : len(a)] = a
        self._cells[..., at.NOISE], self._cells[..., at.MEAN] = variance, mean
        reflections, self._autocovariance = np.empty(len(a)), np.empty(self.p)
        step_down(a.copy(), reflections)
        autocovariance(reflections, np.zeros(len(a)), self._autocovariance)
        self.forget_samples()

    def forget_samples(self) -> None:
        """Start again from the model's stationary distribution."""
        super().forget_samples()
        lags = np.arange(self.p)
        self._matrix(at.P)[...] = self._autocovariance[np.abs(lags - lags[:, None])]
