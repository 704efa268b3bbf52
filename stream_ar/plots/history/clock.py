"""The time at each sample of a run, and round times to mark on an axis of samples.

Plots run along the sample index, which never jumps or goes back as a clock can.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from stream_ar.samples import Floats
from stream_ar.timebase import Timebase

_MOST_PIECES = 4096
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MINUTE, _HOUR, _DAY, _MONTH = 60, 3600, 86_400, 2_629_746
_CALENDAR_STEPS = [
    unit * count
    for unit, counts in (
        (1, (1, 2, 5, 10, 15, 30)),
        (_MINUTE, (1, 2, 5, 10, 15, 30)),
        (_HOUR, (1, 2, 3, 6, 12)),
        (_DAY, (1, 2, 4, 7, 14)),
        (_MONTH, (1, 2, 3, 6)),
    )
    for count in counts
]
_CALENDAR = (-62_135_596_800, 253_402_300_799)  # the years 1 to 9999


@dataclass(frozen=True)
class Tick:
    """A mark at a sample index, which need not be whole. Its label may have two lines."""

    index: float
    label: str


class Clock:
    """Remembers a run's timebases. Without one, sample `i` is at `i / rate` seconds."""

    def __init__(self) -> None:
        self.rate = 1.0
        self._given: list[Timebase] = []

    @property
    def dated(self) -> bool:
        """Whether times count from 1970-01-01 UTC."""
        return self._pieces[-1].dated

    @property
    def label(self) -> str:
        """What to write beside an axis of these times."""
        return "time (UTC)" if self.dated else "time (s)"

    @property
    def _pieces(self) -> list[Timebase]:
        return self._given or [Timebase(0, 0.0, 1 / self.rate)]

    def add(self, timebase: Timebase) -> None:
        """Take the timebase that holds from its index on."""
        if not (math.isfinite(timebase.origin) and 0 < timebase.step < math.inf):
            return
        del self._given[bisect_left(self._given, timebase.index, key=lambda piece: piece.index) :]
        self._given.append(timebase)
        if len(self._given) > _MOST_PIECES:
            self._thin()

    def times(self, indices: ArrayLike) -> Floats:
        """The time at each of some sample indices."""
        at = np.asarray(indices, np.float64)
        first, origin, step = np.array([(p.index, p.origin, p.step) for p in self._pieces]).T
        piece = (np.searchsorted(first, at, "right") - 1).clip(min=0)
        times: Floats = origin[piece] + (at - first[piece]) * step[piece]
        return times

    def texts(self, indices: ArrayLike) -> list[str]:
        """Each index's time in full, precise enough to tell neighbouring samples apart."""
        step = self._pieces[-1].step
        times = self.times(indices).tolist()
        if not self.dated:
            return [f"{time:.{_decimals(step)}f} s" for time in times]
        return [" ".join(filter(None, _date_and_time(time, step))) for time in times]

    def ticks(self, start: float, stop: float, letters: float) -> list[Tick]:
        """Round times between two indices, whose labels fit on an axis `letters` long."""
        spans = list(self._spans(start, stop))
        duration = sum((last - first) * piece.step for piece, first, last in spans)
        if not 0 < duration < math.inf:
            return []
        ends = self.times([start, stop]).tolist()
        dated = self.dated and all(_CALENDAR[0] < time < _CALENDAR[1] for time in ends)
        fine = _decimals(_round_step(duration / 8))
        room = 4 + max(10, 9 + fine) if dated else 5 + max(len(f"{t:.{fine}f}") for t in ends)
        count = max(2.0, min(letters / room, 12.0))
        step = (_calendar_step if dated else _round_step)(duration / count)
        ticks: list[Tick] = []
        day = ""
        for piece, first, last in spans:
            early, late = (piece.origin + (i - piece.index) * piece.step for i in (first, last))
            for time in _round_times(early, late, step, dated):
                index = piece.index + (time - piece.origin) / piece.step
                if ticks and index - ticks[-1].index < 0.8 * (stop - start) / count:
                    continue
                if dated:
                    date, hour = _date_and_time(time, step)
                    label = date if not hour else hour if date == day else f"{hour}\n{date}"
                    day = date
                else:
                    label = f"{time:.{_decimals(step)}f}"
                ticks.append(Tick(index, label))
        return ticks

    def _spans(self, start: float, stop: float) -> Iterator[tuple[Timebase, float, float]]:
        pieces = self._pieces
        cuts = [-math.inf, *(piece.index for piece in pieces[1:]), math.inf]
        for piece, first, last in zip(pieces, cuts, cuts[1:], strict=False):
            if max(first, start) < min(last, stop):
                yield piece, max(first, start), min(last, stop)

    def _thin(self) -> None:
        """Drop, from the older half, the timebases that corrected their forerunners least."""
        old = self._given[: _MOST_PIECES // 2]
        jumps = [
            abs(later.origin - earlier.seconds(later.index, 1)[0])
            for earlier, later in zip(old[::2], old[1::2], strict=True)
        ]
        dropped = set(2 * np.argsort(jumps)[: len(jumps) // 2] + 1)
        self._given = [piece for n, piece in enumerate(self._given) if n not in dropped]


def _round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(factor * decade for factor in (1, 2, 5, 10, 20) if factor * decade >= least)


def _calendar_step(least: float) -> float:
    if least < 0.5:
        return _round_step(least)
    if least > _CALENDAR_STEPS[-1]:
        return 12 * _MONTH * max(1.0, _round_step(least / (12 * _MONTH)))
    return next(step for step in _CALENDAR_STEPS if step >= least)


def _round_times(early: float, late: float, step: float, dated: bool) -> list[float]:
    if not dated or step < _MONTH:
        return [n * step for n in range(math.ceil(early / step), math.floor(late / step) + 1)][:99]
    months = round(step / _MONTH)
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
    if step >= _DAY:
        return text[: 4 if step >= 12 * _MONTH else 7 if step >= _MONTH else 10], ""
    return text[:10], text[11 : 20 + decimals if decimals else 19 if step < _MINUTE else 16]
