"""What time it is at each sample index, and how that time is written."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from stream_ar.codec import storable
from stream_ar.errors import InputError
from stream_ar.samples import Floats

DAY = 86_400
YEAR = 31_556_952  # the Gregorian mean, in seconds
MONTH = YEAR // 12
FARTHEST = 2**63  # ticks from zero

_KINDS = ("number", "count", "time", "epoch", "datetime", "date", "month")
_ZONE = re.compile(r"|Z|[+-]([01][0-9]|2[0-3]):[0-5][0-9]")
_RESOLUTIONS = {0: "s", 3: "ms", 6: "us", 9: "ns"}
_EPOCH_SECONDS = (3e8, 4.2e9)  # 1979 to 2103
_TIMEBASES_KEPT = 1024


@storable
@dataclass(frozen=True)
class Clock:
    """How a source counts time, in ticks of `unit` seconds, and how its times are written.

    A "number", a "count" and a "time" of day have no date. The other kinds count from 1970-01-01
    UTC: an "epoch" is written as a number, and a "datetime" or a "date" as ISO 8601, in `zone`,
    with `separator` before the hour and `digits` decimals of a second. A tick of "month" is a
    calendar month, and stands for its `day`, or its last day if it is shorter.
    """

    kind: str = "number"
    unit: float = 1.0
    zone: str = ""
    digits: int = 0
    separator: str = "T"
    day: int = 1

    def __post_init__(self) -> None:
        _check(
            self,
            kind=self.kind in _KINDS,
            unit=_within(self.unit, math.inf) and self.unit > 0,
            zone=isinstance(self.zone, str) and _ZONE.fullmatch(self.zone) is not None,
            digits=type(self.digits) is int and self.digits in _RESOLUTIONS,
            separator=self.separator in ("T", " "),
            day=type(self.day) is int and 1 <= self.day <= 31,
        )
        if self.textual:
            _check(self, unit=1e-9 <= self.unit <= YEAR)

    @property
    def dated(self) -> bool:
        """Whether ticks count from 1970-01-01 UTC."""
        return self.kind not in ("number", "count", "time")

    @property
    def calendar(self) -> bool:
        """Whether times are written as dates."""
        return self.kind in ("datetime", "date", "month")

    @property
    def textual(self) -> bool:
        """Whether times are written as text and not as numbers."""
        return self.calendar or self.kind == "time"

    @property
    def offset(self) -> int:
        """The seconds by which the zone is ahead of UTC."""
        if len(self.zone) < 2:
            return 0
        return int(self.zone[0] + "1") * (3600 * int(self.zone[1:3]) + 60 * int(self.zone[4:]))


def clock_of_number(time: float) -> Clock:
    """The clock behind a bare number: Unix time from seconds to nanoseconds, or plain seconds."""
    for unit in (1.0, 1e-3, 1e-6, 1e-9):
        if _EPOCH_SECONDS[0] <= time * unit <= _EPOCH_SECONDS[1]:
            return Clock("epoch", unit)
    return Clock()


@storable
@dataclass(frozen=True)
class Timebase:
    """From sample `index` on, sample `i` is at `origin + fraction + (i - index) * step` ticks.

    A whole `origin` is kept exactly, so nanoseconds since 1970 lose nothing. A source sends one
    before its first block, and another when its clock drifts or breaks. In a stream without one,
    sample `i` is at `i / rate` seconds.

    >>> Timebase(0, 0, 7, Clock("date", DAY)).text(2)
    '1970-01-15'
    """

    index: int
    origin: float
    step: float
    clock: Clock = field(default_factory=Clock)
    fraction: float = 0.0

    def __post_init__(self) -> None:
        _check(
            self,
            index=isinstance(self.index, Integral) and 0 <= self.index < 2**62,
            origin=_within(self.origin, FARTHEST),
            step=_within(self.step, FARTHEST) and self.step > 0,
            clock=isinstance(self.clock, Clock),
            fraction=_within(self.fraction, FARTHEST),
        )

    @property
    def dated(self) -> bool:
        """Whether `seconds` counts from 1970-01-01 UTC."""
        return self.clock.dated

    def seconds(self, start: int, count: int) -> Floats:
        """The times of `count` samples from index `start`, in seconds."""
        if self.clock.kind == "month":
            return self.dates(start, count).astype("M8[s]").astype(np.float64)
        return _scaled(self.ticks(start, count).astype(np.float64), self.clock.unit)

    def ticks(self, start: int, count: int) -> NDArray[Any]:
        """The same times in the clock's own unit: integers where the source's were."""
        elapsed = self._elapsed(start, count)
        whole = self._decimals == 0 or (abs(self.origin) > 2**53 and self.step >= 1)
        if whole and count and abs(self.origin + float(elapsed[-1])) < FARTHEST - 4096:
            rest = self.origin - int(self.origin)
            return int(self.origin) + _rounded(elapsed + rest)
        ticks: Floats = self.origin + elapsed
        # Three steps of 0.1 end at 0.3, and not at the float beside it.
        return ticks if self._decimals is None else ticks.round(self._decimals)

    def dates(self, start: int, count: int) -> NDArray[np.datetime64]:
        """The same times as `datetime64`, in UTC if the clock has a zone."""
        clock = self.clock
        if clock.kind == "month":
            months = _rounded(self.origin + self._elapsed(start, count)).astype("M8[M]")
            last = (months + 1).astype("M8[D]") - 1
            days: NDArray[np.datetime64] = np.minimum(months.astype("M8[D]") + clock.day - 1, last)
            return days
        if clock.unit < 1:
            whole, rest = divmod(self.origin, round(1 / clock.unit))
        else:
            whole, rest = divmod(self.origin * clock.unit, 1)
            rest /= clock.unit
        seconds = _scaled(rest + self._elapsed(start, count), clock.unit)
        if clock.kind == "date":
            return _rounded((whole + seconds) / DAY).astype("M8[D]")
        digits = clock.digits if clock.textual else 9 if clock.unit < 1e-6 else 6
        origin = _rounded(np.array([whole], np.float64)) * 10**digits
        ticks: NDArray[np.int64] = origin + _rounded(seconds * 10**digits)
        return ticks.astype(f"M8[{_RESOLUTIONS[digits]}]")

    def texts(self, start: int, count: int) -> list[bytes]:
        """The same times as ASCII, in the form that the source wrote them."""
        clock = self.clock
        if not count:
            return []
        if not clock.textual:
            numbers = orjson.dumps(self.ticks(start, count), option=orjson.OPT_SERIALIZE_NUMPY)
            return numbers[1:-1].split(b",")
        dates = self.dates(start, count)
        if clock.kind == "time":
            return [text.partition(b"T")[2] for text in dates.astype("S").tolist()]
        if clock.kind != "datetime":
            return list(dates.astype("S").tolist())
        local = (dates + np.timedelta64(clock.offset, "s")).astype("S").tolist()
        zone = clock.zone.encode()
        joined = (zone + b",").join(local) + zone
        return joined.replace(b"T", clock.separator.encode()).split(b",")

    def text(self, index: int) -> str:
        """The time of one sample, in the form that the source wrote it."""
        return self.texts(index, 1)[0].decode()

    def _elapsed(self, start: int, count: int) -> Floats:
        steps = start - self.index + np.arange(count, dtype=np.float64)
        return self.fraction + _scaled(steps, self.step)

    @cached_property
    def _decimals(self) -> int | None:
        """The decimals that hold every time exactly, if a few do."""
        parts = (self.origin, self.fraction, self.step)
        for decimals in range(13):
            if all(round(part, decimals) == part for part in parts):
                return decimals if not decimals or abs(self.origin) * 10**decimals < 2**51 else None
        return None


class Timeline:
    """The recent timebases of a stream, so that any recent index finds its time."""

    def __init__(self, timebases: Iterable[Timebase] = (), keep: int = _TIMEBASES_KEPT) -> None:
        self.timebases = list(timebases)
        self._keep = keep

    def add(self, timebase: Timebase) -> None:
        """Take the next timebase. It replaces any that begin at its index or later."""
        while self.timebases and self.timebases[-1].index >= timebase.index:
            self.timebases.pop()
        self.timebases.append(timebase)
        del self.timebases[: -self._keep]

    def pieces(self, start: int, count: int, rate: float) -> Iterator[tuple[Timebase, int, int]]:
        """Split a run of samples by timebase, as (timebase, start, count)."""
        timebases = self.timebases or [Timebase(0, 0, 1 / rate)]
        number = max(0, bisect_right(timebases, start, key=lambda each: each.index) - 1)
        stop = start + count
        while number + 1 < len(timebases) and (change := timebases[number + 1].index) < stop:
            yield timebases[number], start, change - start
            number, start = number + 1, change
        yield timebases[number], start, stop - start

    def seconds(self, start: int, count: int, rate: float) -> Floats:
        """The times of `count` samples from index `start`, in seconds."""
        return np.concatenate(
            [base.seconds(*run) for base, *run in self.pieces(start, count, rate)]
        )

    def times(self, start: int, count: int, rate: float) -> NDArray[Any]:
        """The same times as `datetime64` if they are written as dates, and else as numbers."""
        pieces = list(self.pieces(start, count, rate))
        if all(base.clock.calendar for base, _, _ in pieces):
            return np.concatenate([base.dates(*run) for base, *run in pieces])
        if any(base.clock.textual for base, _, _ in pieces):
            return self.seconds(start, count, rate)
        return np.concatenate([base.ticks(*run) for base, *run in pieces])

    def text(self, index: int, rate: float) -> str:
        """The time of one sample, in the form that the source wrote it."""
        return next(self.pieces(index, 1, rate))[0].text(index)


def _scaled(values: Floats, factor: float) -> Floats:
    """The product, by dividing where that is exact: 3 / 10 is 0.3, and 3 * 0.1 is not."""
    divisor = round(1 / factor) if 1e-15 < factor < 1 else 0
    return values / divisor if divisor and 1 / divisor == factor else values * factor


def _rounded(values: Floats) -> NDArray[np.int64]:
    return np.rint(values).clip(-9e18, 9e18).astype(np.int64)


def _within(value: object, bound: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < bound


def _check(owner: object, **sound: bool) -> None:
    for name, holds in sound.items():
        if not holds:
            value = getattr(owner, name)
            raise InputError(f"{type(owner).__name__}.{name} cannot be {value!r:.80}")
