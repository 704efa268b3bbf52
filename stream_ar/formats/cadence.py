"""Finds the grid that a few timestamps lie on, through jitter, loss and disorder."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stream_ar.samples import Flags, Floats

_NEAR = 0.2  # of a step: an interval this close to whole steps is on the grid
_MOSTLY = 0.8  # the share of intervals that must be
_LONG = 64  # steps: across a longer gap, an uncertain step no longer counts slots
_FEW = range(6, 24)  # times: fewer fit a line by chance, and more show their phase
_SCANNED = 384  # times in the search for a period under heavy jitter
_UNIFORM = 0.26  # residuals that spread this much, of 0.289 for chance, follow no grid


@dataclass(frozen=True)
class Cadence:
    """A grid: its `step` and that step's standard `error`, in the times' unit.

    The earliest time's slot is `phase` after that time, and `spread` is the jitter, in steps.
    """

    step: float
    error: float
    phase: float
    spread: float


def find_cadence(times: Floats, expected: float | None = None) -> Cadence | None:
    """The grid of the times, or None if they have none. `expected` is a step to try first."""
    times = distinct_times(times)
    intervals = np.diff(times)
    if not len(intervals):
        return None
    if rounded := through_rounding(times):
        # Intervals of one and two ticks may as well show a loss, unless most are two.
        likely = rounded.step > 1.55 * _resolution(intervals)
        if abs(rounded.step / expected - 1) < 0.02 if expected else likely:
            return rounded
    for step in _candidates(intervals, expected):
        steps = np.rint(intervals / step)
        near = (np.abs(intervals / step - steps) < _NEAR) & (steps > 0)
        judged = steps <= _LONG
        if judged.any() and near[judged].mean() >= (0.98 if len(steps) < 10 else _MOSTLY):
            found = _fit(times, steps, near & judged)
            # A few odd intervals are changes of phase. Amid jitter they are its tail instead.
            if found.spread < 0.05 or near[judged].all():
                return found
            return _through_jitter(times, found.step) or found
    if len(times) in _FEW and (few := _through_few(times, expected)):
        return few
    return _through_jitter(times, expected) or _through_jitter(times, _period(times))


def _through_few(times: Floats, expected: float | None) -> Cadence | None:
    """Too few for a test of phase: the step whose line passes nearest to the times."""
    intervals = np.diff(times)
    usual = float(np.median(intervals))
    guesses = [expected] if expected else usual * np.linspace(0.7, 1.25, 23)
    fits = [
        _fit(times, steps, steps <= _LONG)
        for steps in (np.rint(intervals / guess) for guess in guesses)
        if steps.all() and np.mean(steps == 1) > 0.6
    ]
    best = min(fits, key=lambda each: each.spread, default=None)
    return best if best and best.spread < 0.14 else None


def distinct_times(times: Floats) -> Floats:
    """The times in order, without those that only rounding parts from the one before."""
    times = np.unique(times)
    moves = np.diff(times)
    least = max(1e-15, 1e-9 * float(np.median(moves))) if len(moves) else 0.0
    return np.delete(times, 1 + np.flatnonzero(moves <= least))


def _candidates(intervals: Floats, expected: float | None) -> Iterator[float]:
    if expected:
        yield expected
    for guess in np.quantile(intervals, [0.5, 0.25, 0.1, 0.03], method="lower"):
        yield float(intervals[np.abs(intervals / guess - 1) < 0.3].mean())


def _fit(times: Floats, steps: Floats, joined: Flags) -> Cadence:
    """One slope through all runs of `joined` intervals, each run at a phase of its own."""
    runs = np.concatenate([[0], np.cumsum(~joined)])
    slots = np.concatenate([[0.0], np.cumsum(np.where(joined, steps, 0))])
    elapsed = np.concatenate([[0.0], np.cumsum(np.where(joined, np.diff(times), 0))])
    sizes = np.bincount(runs)
    x, y = (each - (np.bincount(runs, each) / sizes)[runs] for each in (slots, elapsed))
    step = float(x @ y / (x @ x))
    residuals = y - step * x
    spread = math.sqrt(residuals @ residuals / max(1, len(times) - len(sizes) - 1))
    return Cadence(step, spread / math.sqrt(x @ x), -float(residuals[0]), spread / step)


def _resolution(intervals: Floats) -> float:
    """The shortest interval's distance from the next longer one, or 0 if there is none."""
    longer = intervals[intervals > 1.001 * intervals.min()]
    return float(longer.min() - intervals.min()) if len(longer) else 0.0


def through_rounding(times: Floats) -> Cadence | None:
    """The grid of distinct times that are written coarsely, as 256 Hz is in whole milliseconds.

    Most intervals are then 4 ms, and those of 3 ms would pass for changes of phase.
    """
    intervals = np.diff(times)
    if len(intervals) < 32 or not (tick := _resolution(intervals)):
        return None
    ticks = intervals / tick
    least = float(ticks.min())
    single = ticks < least + 1.1
    longer = int((ticks[single] > least + 0.5).sum())
    if min(longer, single.sum() - longer) < 3 or abs(least - round(least)) > 0.05:
        return None
    if single.mean() < 0.7:  # among many gaps, some line or other would fit
        return None
    steps = np.where(single, 1, np.rint(ticks / ticks[single].mean()))
    found = _fit(times, steps, steps <= _LONG)
    return found if found.spread * found.step < 0.37 * tick else None


def wanders(phases: Floats) -> bool:
    """Whether phases, in steps, add up their small errors, as those of a loop that sleeps do.

    Jitter, rounding and one jump all stay within about the largest single move.
    """
    moves = np.abs(np.diff(phases))
    if len(moves) < 12 or np.ptp(phases) < max(0.3, 2.5 * moves.max()):
        return False
    return bool(np.quantile(moves, 0.99) < 0.35 and np.median(moves) > 0.002)


def phases_of(times: Floats, step: float) -> Floats:
    """How far the times have strayed from a grid, in steps, if each interval is whole steps."""
    intervals = np.diff(distinct_times(times)) / step
    intervals = intervals[intervals < _LONG]
    errors = intervals - np.rint(intervals)
    return np.cumsum(errors - errors.mean()) if len(errors) else errors


def _period(times: Floats) -> float | None:
    """The period at which the times gather most at one phase (Rayleigh's test)."""
    intervals = np.diff(times[:_SCANNED])
    if len(intervals) < 12:
        return None
    typical, short = np.quantile(intervals, [0.5, 0.1])
    # Each stretch between long gaps is scanned alone, since a gap may change the phase.
    stretches = np.split(times[:_SCANNED], np.flatnonzero(intervals > _LONG * typical) + 1)
    span = max(each[-1] - each[0] for each in stretches)
    lowest, highest = 0.7 / typical, min(1.2 / short, 8 / typical)
    count = int(min(4 * span * (highest - lowest) + 2, 20_000))
    frequencies = np.linspace(lowest, highest, count)
    power = np.zeros(count)
    for stretch in stretches:
        total = np.zeros(count, complex)
        for time in stretch - stretch[0]:
            total += np.exp(2j * np.pi * time * frequencies)
        power += np.abs(total) ** 2 / len(stretch)
    return float(1 / frequencies[np.argmax(power)])


def _through_jitter(times: Floats, step: float | None) -> Cadence | None:
    """Slot the times against their local mean phase, which single intervals are too noisy for."""
    if step is None or len(times) < 12:
        return None
    turns = (times - times[0]) / step
    width = min(len(times), 48)
    pull = np.convolve(np.exp(2j * np.pi * turns), np.ones(width), "same")
    steps = np.diff(np.rint(turns - np.unwrap(np.angle(pull)) / (2 * np.pi)))
    if np.mean(steps < 1) > 0.05 or np.min(steps) > _LONG:
        return None
    found = _fit(times, steps, steps <= _LONG)
    return found if found.spread < _UNIFORM else None


def simplest_step(cadence: Cadence, unit: float) -> float:
    """The step with the fewest digits, in seconds or in Hz, that the times cannot tell from theirs.

    People choose 0.1 s or 360 Hz, and never 0.100002 s.
    """
    seconds = cadence.step * unit
    margin = max(3.5 * cadence.error / cadence.step, 1e-13)
    for digits in range(13):
        period, rate = (float(f"{each:.{digits}e}") for each in (seconds, 1 / seconds))
        fits = [each for each in (period, 1 / rate) if abs(each / seconds - 1) <= margin]
        if fits:
            return tidy(min(fits, key=lambda each: abs(each - seconds)) / unit)
    return cadence.step


def tidy(value: float) -> float:
    """The value without the rounding error of a division, if it is otherwise a short decimal."""
    short = float(f"{value:.10e}")
    return short if abs(short - value) <= 4 * math.ulp(value) else value
