"""The time at each sample of a run, and round times to mark on an axis of samples.

Plots run along the sample index, which never jumps or goes back as a clock can.
"""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_ar.samples import Floats
from stream_ar.timebase import DAY, MONTH, YEAR, Timebase, Timeline

_MOST_PIECES = 4096
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MINUTE, _HOUR = 60, 3600
_UNITS = {
    1e-9: "ns",
    1e-6: "µs",
    1e-3: "ms",
    1: "s",
    _MINUTE: "min",
    _HOUR: "h",
    DAY: "d",
    YEAR: "yr",
}
_CALENDAR_STEPS = [
    unit * count
    for unit, counts in (
        (1, (1, 2, 5, 10, 15, 30)),
        (_MINUTE, (1, 2, 5, 10, 15, 30)),
        (_HOUR, (1, 2, 3, 6, 12)),
        (DAY, (1, 2, 4, 7, 14)),
        (MONTH, (1, 2, 3, 6)),
    )
    for count in counts
]
_CALENDAR = (-62_135_596_800, 253_402_300_799)  # the years 1 to 9999


@dataclass(frozen=True)
class Tick:
    """A mark at a sample index, which need not be whole. Its label may have two lines."""

    index: float
    label: str


class TimeAxis:
    """A run's times as they are shown: dates in the source's zone, or numbers in its own unit.

    A date is held as the seconds since 1970 on the source's wall clock.
    """

    def __init__(self) -> None:
        self.rate = 1.0
        self._timeline = Timeline(keep=_MOST_PIECES + 1)

    @property
    def dated(self) -> bool:
        """Whether times are dates."""
        return self._newest.dated

    @property
    def unit(self) -> str:
        """The unit of times that are numbers, if it has a name."""
        clock = self._newest.clock
        return _UNITS.get(clock.unit, f"× {clock.unit:g} s") if clock.kind == "number" else ""

    @property
    def label(self) -> str:
        """What to write beside the axis."""
        clock = self._newest.clock
        if not clock.dated:
            return f"time ({self.unit})" if self.unit else "count"
        if clock.kind == "epoch" or clock.zone:
            return f"time (UTC{clock.zone if clock.offset else ''})"
        return "time" if clock.kind == "datetime" else "date"

    @property
    def step(self) -> float:
        """The time from one sample to the next."""
        return _step(self._newest)

    @property
    def _newest(self) -> Timebase:
        return (self._timeline.timebases or [Timebase(0, 0, 1 / self._usable_rate)])[-1]

    @property
    def _usable_rate(self) -> float:
        return min(max(self.rate, 1e-15), 1e30)  # a Timebase refuses an absurd step

    def add(self, timebase: Timebase) -> None:
        """Take the timebase that holds from its index on."""
        self._timeline.add(timebase)
        if len(self._timeline.timebases) > _MOST_PIECES:
            self._thin()

    def times(self, indices: ArrayLike) -> Floats:
        """The time at each of some sample indices."""
        at = np.asarray(indices, np.int64)
        pieces = self._timeline.timebases or [self._newest]
        numbers = (np.searchsorted([each.index for each in pieces], at, "right") - 1).clip(min=0)
        times = np.empty(len(at))
        for number in np.unique(numbers):
            piece, own = pieces[number], numbers == number
            times[own] = _time(piece, at[own])
        return times

    def texts(self, indices: ArrayLike) -> list[str]:
        """Each index's time in full, precise enough to tell neighbouring samples apart."""
        step, times = self.step, self.times(indices).tolist()
        if not self.dated:
            return [f"{time:.{_decimals(step)}f} {self.unit}".rstrip() for time in times]
        # A step of an hour may well fall at half past, so only the clock's kind drops the hour.
        step = DAY if self._newest.clock.kind in ("date", "month") else min(step, 1)
        return [" ".join(filter(None, _date_and_time(time, step))) for time in times]

    def ticks(self, start: int, stop: int, letters: float) -> list[Tick]:
        """Round times from `start` to `stop`, whose labels fit on an axis `letters` long."""
        pieces = [
            (first, count - (first + count == stop), _time(piece, first), _step(piece))
            for piece, first, count in self._timeline.pieces(start, stop - start, self._usable_rate)
        ]
        duration = sum(steps * step for _, steps, _, step in pieces)
        ends = [early + n * step for _, steps, early, step in pieces for n in (0, steps)]
        if not 0 < duration < math.inf:
            return [Tick(start, self.texts([start])[0])]
        dated = self.dated and _CALENDAR[0] < min(ends) and max(ends) < _CALENDAR[1]
        fine = _decimals(_round_step(duration / 8))
        room = 4 + max(10, 9 + fine) if dated else 5 + len(f"{max(ends, key=abs):.{fine}f}")
        count = max(2.0, min(letters / room, 12.0))
        apart = (_calendar_step if dated else _round_step)(duration / count)
        ticks: list[Tick] = []
        day = ""
        for first, steps, early, step in pieces:
            for time in _round_times(early, early + steps * step, apart, dated):
                index = first + (time - early) / step
                if ticks and index - ticks[-1].index < 0.8 * (stop - start - 1) / count:
                    continue
                if dated:
                    date, hour = _date_and_time(time, apart)
                    label = date if not hour else hour if date == day else f"{hour}\n{date}"
                    day = date
                else:
                    label = f"{time:.{_decimals(apart)}f}"
                ticks.append(Tick(index, label))
        return ticks

    def _thin(self) -> None:
        """Drop, from the older half, the timebases that corrected their forerunners least."""
        pieces = self._timeline.timebases
        old = pieces[: _MOST_PIECES // 2]
        jumps = [
            abs(_time(later, later.index) - _time(earlier, later.index))
            for earlier, later in zip(old[::2], old[1::2], strict=True)
        ]
        dropped = set(2 * np.argsort(jumps)[: len(jumps) // 2] + 1)
        pieces[:] = [piece for number, piece in enumerate(pieces) if number not in dropped]


def _step(piece: Timebase) -> float:
    """The shown time between samples, kept within what any index can be multiplied by."""
    return min(max(piece.step * (piece.clock.unit if piece.dated else 1), 1e-30), 1e30)


def _time(piece: Timebase, index: Any) -> Any:
    """The shown time of one index or of an array of them."""
    if piece.clock.kind == "month":  # months are uneven
        return np.vectorize(lambda one: piece.seconds(one, 1)[0], [float])(index)[()]
    origin = (piece.origin + piece.fraction) * (piece.clock.unit if piece.dated else 1)
    return origin + piece.clock.offset + (index - piece.index) * _step(piece)


def _round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(factor * decade for factor in (1, 2, 5, 10, 20) if factor * decade >= least)


def _calendar_step(least: float) -> float:
    if least < 0.5:
        return _round_step(least)
    if least > _CALENDAR_STEPS[-1]:
        return YEAR * max(1.0, _round_step(least / YEAR))
    return next(step for step in _CALENDAR_STEPS if step >= least)


def _round_times(early: float, late: float, step: float, dated: bool) -> list[float]:
    if not dated or step < MONTH:
        return [n * step for n in range(math.ceil(early / step), math.floor(late / step) + 1)[:99]]
    months = round(step / MONTH)
    first, last = (12 * date.year + date.month - 1 for date in map(_datetime, (early, late)))
    times = [
        (datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC) - _EPOCH).total_seconds()
        for month in range(first + -first % months, last + 1, months)
    ]
    return [time for time in times if time >= early]


def _decimals(step: float) -> int:
    return min(12, max(0, math.ceil(-math.log10(step) - 1e-9)))


def _datetime(time: float) -> datetime:
    return _EPOCH + timedelta(seconds=min(max(time, _CALENDAR[0]), _CALENDAR[1]))


def _date_and_time(time: float, step: float) -> tuple[str, str]:
    """A time as two texts, without the parts that `step` is too coarse to change."""
    decimals = min(6, _decimals(step))
    text = _datetime(round(time, decimals)).isoformat(timespec="microseconds")
    if step >= DAY:
        return text[: 4 if step >= YEAR else 7 if step >= MONTH else 10], ""
    return text[:10], text[11 : 20 + decimals if decimals else 19 if step < _MINUTE else 16]
