"""Burg on segments for streams: lays out the kernels' state, and runs them on threads."""

import math
import threading
from typing import Any

import numpy as np

from stream_ar import limits
from stream_ar.estimate.running_likelihood import SHATTERED, RunningLikelihood, likelihood_cells
from stream_ar.kernels.burg import refit, screening
from stream_ar.kernels.burg import running as cell
from stream_ar.kernels.burg.orders import FEWEST_TERMS
from stream_ar.kernels.lanes import WIDTH, aligned_zeros, group_count
from stream_ar.kernels.threads import spread
from stream_ar.model import ARModel
from stream_ar.options.spectrum import CRITERIA, SpectrumOptions
from stream_ar.samples import Flags, Floats

BATCH = 1024  # samples that wait before they are added, which is what makes small blocks cheap

_FASTEST_DECAY = 0.1  # a memory of ten samples; a batch's weights then still fit in a float
_HEAVIEST = 1e8
_NEGLIGIBLE = 1e-30  # a table's weight, flushed to zero before it turns denormal and slow
_STUCK = 64.0  # repeats of a value after which, with forgetting, they would wear the model away
# Segments starve when the samples are broken up, and fewer stretches than this are left at the top.
_ENOUGH_TERMS, _ENOUGH_FOR_GIVEN_ORDER = 300, 100


class RunningBurg:
    """Every channel's model so far. All state is in the arrays that this puts in `state`.

    Results depend on where `settle` is called, to rounding or through the steps of forgetting, and
    not on how the samples were cut up for `add`.
    """

    def __init__(self, options: SpectrumOptions, channels: int, state: dict[str, Any]) -> None:
        self._options, self._channels, self._state = options, channels, state
        self._p = p = options.max_order if options.order is None else options.order
        self._decay = min(-math.log(options.forgetting), _FASTEST_DECAY)
        self._rule = options.order is not None, CRITERIA.index(options.criterion)
        self._offsets = offsets = cell.table_offsets(p)
        groups, slots = group_count(channels), math.prod(cell.slots_shape(p))
        each = int(offsets[-1]) + slots + BATCH + likelihood_cells()
        limits.check_state(8 * each * channels, f"order {p:,} on {channels:,} channels")

        # Rows an odd number of cache lines apart do not fight over the same few cache sets.
        state["waiting"] = aligned_zeros(BATCH, WIDTH * (groups | 1) if groups > 1 else channels)
        state["waiting"][...], state["held"] = np.nan, 0
        self._waiting = state["waiting"][:, :channels]
        self._screens = state["screens"] = aligned_zeros(groups, screening.CELLS, WIDTH)
        self._screens[:, screening.REFERENCE], self._screens[:, screening.STRIDE] = np.nan, 1.0
        self._sums = state["sums"] = aligned_zeros(channels, int(offsets[-1]))
        self._slots = state["slots"] = np.zeros((channels, slots))
        self._fits = state["fits"] = np.zeros((channels, refit.COEFFICIENTS + p))
        self._sums[:, cell.WEIGHT], self._fits[:, [refit.VARIANCE, refit.MEAN]] = 1.0, np.nan
        self._likelihood = RunningLikelihood(channels, p, options.forgetting, state)

        self._tables: tuple[Floats, Floats, cell.Indices, int] = self._sums, self._slots, offsets, p
        self._paths = np.zeros((channels, 3, p))
        self._scratch = _Scratch(p, int(offsets[1] - offsets[0]))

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
        self._screens[:, screening.STRIDE] = screening.LONGEST_STRIDE
        self._likelihood.interrupt()

    def settle(self) -> None:
        """Move the waiting samples into the sums."""
        held, self._state["held"] = self._state["held"], 0
        if not held:
            return
        work = held * self._channels * (32 + self._p)
        spread(self._take, len(self._screens), work, self._state["waiting"][:held])
        if self._decay:
            for c in np.flatnonzero(self._sums[:, cell.WEIGHT] > _HEAVIEST).tolist():
                self._lighten(c)
        self._likelihood.add(self._waiting[:held], self._starved(), self._burg_model)

    def fit(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The coefficients, variances, means and effective counts, as a `Spectrum` has them."""
        self.settle()
        spread(self._refit, self._channels, self._channels * (self._p + 16) ** 3)
        fits = self._fits
        if (starved := self._starved()) is not None:
            fits = fits.copy()
            for c, a, variance, mean in self._likelihood.better_models(starved):
                fits[c, : refit.COUNT], fits[c, refit.COEFFICIENTS :] = (len(a), variance, mean), 0
                fits[c, refit.COEFFICIENTS :][: len(a)] = a
        numbers = fits[:, : refit.TERMS].T.copy()
        a = fits[:, refit.COEFFICIENTS : refit.COEFFICIENTS + int(numbers[refit.ORDER].max())]
        means = numbers[refit.MEAN] + self._screened(screening.REFERENCE)
        numbers[refit.VARIANCE, np.isnan(means)] = np.nan  # given up, and about to start again
        return a.copy(), numbers[refit.VARIANCE], means, numbers[refit.COUNT]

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
        return self._screens[:, which].ravel()[: self._channels]

    def _starved(self) -> Flags | None:
        """Which channels have too few segments for Burg, or None if none is even broken up."""
        broken, terms = self._sums[:, cell.BROKEN], self._fits[:, refit.TERMS]
        if not np.count_nonzero(broken):
            return None
        if self._options.order is None:
            return (broken > 0) & (terms < _ENOUGH_TERMS)
        shattered = self._sums[:, cell.SECONDS] < SHATTERED * self._sums[:, cell.RECENT]
        return (broken > 0) & (terms < np.where(shattered, _ENOUGH_FOR_GIVEN_ORDER, FEWEST_TERMS))

    def _burg_model(self, c: int) -> ARModel | None:
        self._refit(c, c + 1)
        order, variance, mean, _, _, *a = self._fits[c]
        return ARModel(a[: int(order)], variance, mean) if variance > 0 else None

    def _start_again(self, c: int) -> None:
        self._sums[c] = self._slots[c] = self._fits[c] = 0.0
        self._sums[c, cell.WEIGHT], self._fits[c, [refit.VARIANCE, refit.MEAN]] = 1.0, np.nan
        self._likelihood.forget(c)

    def _lighten(self, c: int) -> None:
        """Divide all of a channel's weights by the newest."""
        sums, offsets = self._sums[c], self._offsets
        scale = 1 / sums[cell.WEIGHT]
        scales = np.where(scale * sums[offsets[:-1]] > _NEGLIGIBLE, scale, 0.0)
        sums[offsets[0] :] *= scales.repeat(np.diff(offsets))
        self._slots[c, cell.SLOT_WEIGHT :: cell.slots_shape(self._p)[1]] *= scale
        sums[cell.SQUARED_WEIGHTS] *= scale * scale
        sums[cell.WEIGHT] = 1.0

    def _take(self, first: int, last: int, samples: Floats) -> None:
        """Screen some groups of channels, and add them to their sums."""
        screening.screen(first, last, self._screens, samples, _STUCK if self._decay else math.inf)
        restarts = self._screens[first:last, screening.RESTART]
        if np.count_nonzero(restarts):
            for at in np.flatnonzero(restarts).tolist():
                samples[: int(restarts.flat[at]) - 1, first * WIDTH + at] = np.nan
                self._start_again(first * WIDTH + at)
            restarts[...] = 0.0
        first, last = first * WIDTH, min(last * WIDTH, self._channels)
        cell.take_samples(first, last, samples, *self._tables, self._decay, self._scratch.lines)

    def _refit(self, first: int, last: int) -> None:
        fits, paths, scratch = self._fits, self._paths, self._scratch
        refit.find_reflections(first, last, *self._tables, fits, paths, scratch.table, scratch.rows)
        refit.choose_models(first, last, self._sums, fits, paths, *self._rule, scratch.rows[0])


class _Scratch(threading.local):
    """Working space, of which each thread has its own."""

    def __init__(self, p: int, table: int) -> None:
        self.lines = np.zeros((2, p + BATCH + 2 * WIDTH))
        self.table = aligned_zeros(1, table)
        self.rows = np.zeros((refit.SCRATCH_ROWS, p + 2 * WIDTH))
