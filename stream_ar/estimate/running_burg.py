"""Burg on segments for streams: lays out the kernels' state, and runs them on threads."""

import math
import threading
from typing import Any

import numpy as np

from stream_ar import limits
from stream_ar.estimate.running_likelihood import SHATTERED, RunningLikelihood, likelihood_cells
from stream_ar.kernels import running_burg as cell
from stream_ar.kernels import screening
from stream_ar.kernels.lanes import WIDTH, aligned_zeros, group_count
from stream_ar.kernels.orders import FEWEST_TERMS
from stream_ar.kernels.refit import SCRATCH_ROWS, refit
from stream_ar.kernels.threads import spread
from stream_ar.model import ARModel
from stream_ar.options.spectrum import CRITERIA, SpectrumOptions
from stream_ar.samples import Flags, Floats

BATCH = 1024  # samples that wait before they are added, which is what makes small blocks cheap

# Segments starve when few samples follow a measured one, and few stretches are left at the top.
_BROKEN_UP = 0.6
_ENOUGH_TERMS = 300
_ENOUGH_FOR_GIVEN_ORDER = 100


class RunningBurg:
    """Every channel's model so far. All state is in the arrays that this puts in `state`.

    Results depend on where `settle` is called, to rounding or through the steps of forgetting, and
    not on how the samples were cut up for `add`.
    """

    def __init__(self, options: SpectrumOptions, channels: int, state: dict[str, Any]) -> None:
        self._options, self._channels, self._state = options, channels, state
        self._p = p = options.max_order if options.order is None else options.order
        self._offsets = cell.table_offsets(p)
        self._scratch = threading.local()
        groups, slots = group_count(channels), cell.slots_shape(p)
        # Rows an odd number of cache lines apart do not fight over the same few cache sets.
        width = channels if channels < WIDTH else WIDTH * (groups | 1)
        each = self._offsets[-1] + math.prod(slots) + BATCH + likelihood_cells()
        limits.check_state(8.0 * each * channels, f"order {p:,} on {channels:,} channels")
        state.update(
            waiting=aligned_zeros(BATCH, width),
            held=0,
            screens=aligned_zeros(groups, screening.CELLS, WIDTH),
            sums=aligned_zeros(channels, int(self._offsets[-1])),
            slots=np.zeros((channels, *slots)),
            fits=np.zeros((channels, cell.COEFFICIENTS + p)),
        )
        state["waiting"][...] = state["screens"][:, screening.REFERENCE] = np.nan
        state["screens"][:, screening.STRIDE] = state["sums"][:, cell.WEIGHT] = 1.0
        state["fits"][:, cell.VARIANCE] = np.nan
        self._waiting = state["waiting"][:, :channels]
        self._likelihood = RunningLikelihood(channels, p, options.forgetting, state)

    @property
    def rejected(self) -> Floats:
        """How many samples of each channel were left out as corrupt."""
        return self._screened(screening.REJECTED)

    def add(self, samples: Floats) -> None:
        """Take the next (n, channels) samples."""
        held = self._state["held"]
        while held + len(samples) >= BATCH:
            self._waiting[held:], samples = samples[: BATCH - held], samples[BATCH - held :]
            self._state["held"], held = BATCH, 0
            self.settle()
        self._state["held"] = stop = held + len(samples)
        self._waiting[held:stop] = samples

    def interrupt(self) -> None:
        """End every open segment: the next sample does not follow the last."""
        self.add(np.full((1, self._channels), np.nan))
        self.settle()
        self._state["screens"][:, screening.STRIDE] = screening.LONGEST_STRIDE
        self._likelihood.interrupt()

    def settle(self) -> None:
        """Move the waiting samples into the sums."""
        held, self._state["held"] = self._state["held"], 0
        if not held:
            return
        work = held * self._channels * (32 + self._p)
        spread(self._take, len(self._state["screens"]), work, self._state["waiting"][:held])
        restarts = self._screened(screening.RESTART)
        if restarts.max() >= 0:
            for c in np.flatnonzero(restarts >= 0):
                self._waiting[: int(restarts[c]), c] = np.nan
                self._likelihood.forget(c)
        starved = self._starved()
        self._likelihood.add(self._waiting[:held], starved, self._burg_model)

    def fit(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The coefficients, variances, means and effective counts, as a `Spectrum` has them."""
        self.settle()
        spread(self._refit, self._channels, self._channels * (self._p + 16) ** 3)
        fits = self._state["fits"].copy()
        for c, a, variance, mean in self._likelihood.better_models(self._starved):
            fits[c, cell.ORDER], fits[c, cell.VARIANCE], fits[c, cell.MEAN] = len(a), variance, mean
            fits[c, cell.COEFFICIENTS :] = np.pad(a, (0, self._p - len(a)))
        orders, variances, means, counts = fits[:, : cell.TERMS].T.copy()
        means += self._screened(screening.REFERENCE)
        means[np.isnan(variances)] = np.nan
        a = fits[:, cell.COEFFICIENTS : cell.COEFFICIENTS + int(orders.max())]
        return np.ascontiguousarray(a), variances, means, counts

    def copy(self) -> "RunningBurg":
        """Another, which can settle without changing this one."""
        twin = RunningBurg(self._options, self._channels, {})
        for name, made in twin._state.items():
            if isinstance(made, np.ndarray):
                made[...] = self._state[name]
            else:
                twin._state[name] = self._state[name]
        return twin

    def _screened(self, which: int) -> Floats:
        column: Floats = self._state["screens"][:, which].ravel()[: self._channels]
        return column

    def _starved(self) -> Flags | None:
        """Which channels have too few segments for Burg, or None if none has."""
        recent, seconds, sevenths = self._state["sums"][:, cell.RECENT : cell.SEVENTHS + 1].T
        # Loss at regular intervals leaves many pairs, but never a longer run.
        regular = (sevenths < 1) & (recent >= 256)
        broken = regular | (seconds + np.sqrt(recent) < _BROKEN_UP * recent)
        if not broken.any():
            return None
        terms = self._state["fits"][:, cell.TERMS]
        if self._options.order is None:
            return np.asarray(broken & (terms < _ENOUGH_TERMS))
        enough = np.where(seconds < SHATTERED * recent, _ENOUGH_FOR_GIVEN_ORDER, FEWEST_TERMS)
        return np.asarray(broken & (terms < enough))

    def _burg_model(self, c: int) -> ARModel | None:
        self._refit(c, c + 1)
        order, variance, mean, _, _, *a = self._state["fits"][c]
        return ARModel(a[: int(order)], variance, mean) if variance > 0 else None

    def _own_scratch(self) -> Any:
        """Space for the thread that calls."""
        scratch = self._scratch
        if not hasattr(scratch, "lines"):
            scratch.lines = np.zeros((2, self._p + BATCH + 2 * WIDTH))
            scratch.table = aligned_zeros(1, int(self._offsets[1] - self._offsets[0]))
            scratch.rows = np.zeros((SCRATCH_ROWS, self._p + 2 * WIDTH))
        return scratch

    def _tables(self) -> tuple[Any, ...]:
        return self._state["sums"], self._state["slots"], self._offsets, self._state["fits"]

    def _take(self, first: int, last: int, samples: Floats) -> None:
        decay, lines = -math.log(self._options.forgetting), self._own_scratch().lines
        screens = self._state["screens"]
        cell.take_samples(first, last, samples, screens, *self._tables(), decay, lines)

    def _refit(self, first: int, last: int) -> None:
        options, scratch = self._options, self._own_scratch()
        rule = options.order is not None, CRITERIA.index(options.criterion)
        refit(first, last, *self._tables(), *rule, scratch.table, scratch.rows)
