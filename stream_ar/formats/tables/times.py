"""Turns the columns that tell the time into ticks of one clock."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_ar.errors import InputError
from stream_ar.formats.tables import dates
from stream_ar.formats.tables.dates import Moments, fields_of, parse_dates
from stream_ar.formats.tables.numbers import Columns
from stream_ar.formats.tables.rows import Rows
from stream_ar.samples import Flags, Floats
from stream_ar.timebase import DAY, MONTH, Clock

Ticks = tuple[NDArray[Any], Flags]  # and which rows have a time

SECONDS_IN = {"hour": 3600, "minute": 60, "second": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
SECONDS_IN |= {"sod": 1, "elapsed": 1}  # of the day, and since any start
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_DAYS_TO_DECIDE = 40
_COUNTER_WRAPS = (2**8, 2**12, 2**14, 2**16, 2**24, 2**32)
_WRAP_STEPS = 64  # a fall that would hide a longer gap is a reset


class NumberTimes:
    """One column of numbers. A register that overflows is counted on."""

    def __init__(self, columns: Columns, place: int, clock: Clock) -> None:
        self.places, self.clock, self._columns = [place], clock, columns
        first = columns.numbers(columns.sample, self.places, quiet=True)
        self._exact = bool((np.abs(first) > 2**52).any())
        first = first[np.abs(first) < 2**62]
        moves = np.abs(np.diff(first))
        self._step = float(np.median(moves)) if len(moves) and not (first % 1).any() else 0.0
        self._wraps = _COUNTER_WRAPS if clock.kind == "count" else (2**16, 2**32)
        self._last, self._turns = np.empty(0), 0.0  # as written, and what the wraps have added

    def ticks(self, rows: Rows) -> Ticks:
        """The time of each row. Batches must come in the file's order."""
        if self._exact:
            return self._columns.integers(rows, self.places[0])
        numbers = self._columns.numbers(rows, self.places, quiet=True)[:, 0]
        valid = np.abs(numbers) < 2**62
        if self._step and valid.any():
            numbers[valid] = self._unwrapped(numbers[valid])
        return numbers, valid

    def _unwrapped(self, numbers: Floats) -> Floats:
        before = np.concatenate([self._last if len(self._last) else numbers[:1], numbers[:-1]])
        low, high = np.minimum(before, numbers), np.maximum(before, numbers)
        turns = np.zeros(len(numbers))
        for wrap in self._wraps:
            near = min(_WRAP_STEPS * self._step, wrap / 16)
            over = (low >= 0) & (high < wrap) & (low + wrap - high <= near)
            turns[over] = wrap * np.sign(before - numbers)[over]
        turns = self._turns + np.cumsum(turns)
        self._last, self._turns = numbers[-1:], float(turns[-1])
        return numbers + turns


class CalendarTimes:
    """Dates and times of day, in one column or split over several.

    `parts` gives each column's role: "date" or "clock" for text, "digits" for such as 20240131,
    "epoch" for seconds since 1970, "suffix" for PM or a zone, or a field such as "minute".
    """

    def __init__(self, columns: Columns, parts: dict[str, int], order: str = "dmy") -> None:
        self.places, self._columns = sorted(parts.values()), columns
        self._parts, self._order = parts, order
        self._before: int | None = None  # the last time of day, counted on over midnights
        first = self._moments(columns.sample)
        self.clock = dates.clock_of(first)
        within_a_day = bool((first.seconds[first.valid] <= DAY).all())
        self._wraps = not first.dated and within_a_day and "elapsed" not in parts
        if self.clock.kind == "time" and not self._wraps:
            self.clock = replace(self.clock, kind="number")
        elif day := _day_of_monthly(first):
            self.clock = Clock("month", MONTH, day=day)
        elif first.dated and not first.zone and not first.digits and len(first.seconds) > 8:
            midnights = not (first.seconds[first.valid] % DAY).any()
            if midnights and not {"date", "clock"} & parts.keys():
                self.clock = replace(self.clock, kind="date")
        self._in_seconds = self.clock.kind == "number"
        if self._in_seconds:
            self.clock = Clock()

    def ticks(self, rows: Rows) -> Ticks:
        """The time of each row. Batches must come in the file's order."""
        moments = self._moments(rows)
        if self._in_seconds:
            return moments.seconds + moments.nanos / 1e9, moments.valid
        moments.valid &= moments.dated == self.clock.dated
        if self._wraps and moments.valid.any():
            seconds = moments.seconds[moments.valid]
            before = int(seconds[0]) if self._before is None else self._before
            # Only a small step back is taken as one, since a night's pause is likelier.
            moves = (np.diff(seconds, prepend=before) + DAY // 6) % DAY - DAY // 6
            moments.seconds[moments.valid] = seconds = before + np.cumsum(moves)
            self._before = int(seconds[-1])
        return dates.ticks_of(moments, self.clock)

    def _moments(self, rows: Rows) -> Moments:
        parts, count = self._parts, len(rows)
        moments = Moments(
            np.zeros(count, np.int64), np.zeros(count, np.int64), np.ones(count, bool)
        )
        for role in ("date", "digits", "clock"):
            if role in parts:
                cells = self._columns.texts(rows, parts[role])
                if "suffix" in parts and (role == "clock" or "clock" not in parts):
                    suffixes = self._columns.texts(rows, parts["suffix"])
                    cells = [
                        f"{cell} {suffix}" for cell, suffix in zip(cells, suffixes, strict=True)
                    ]
                if role == "digits":
                    cells = [cell.replace(",", ".") for cell in cells]
                _add(moments, parse_dates(cells, self._order, role), role == "clock")
        roles = [role for role in parts if role not in ("date", "digits", "clock", "suffix")]
        if roles:
            numbers = self._columns.numbers(rows, [parts[role] for role in roles], quiet=True)
            _add(moments, _from_fields(dict(zip(roles, numbers.T, strict=True))), False)
        return moments


def _add(total: Moments, part: Moments, time_of_day: bool) -> None:
    if time_of_day and part.dated:  # a spreadsheet gives a bare time a date of its own
        part.seconds, part.dated = part.seconds % DAY, False
    if time_of_day and total.dated and not total.zone:
        total.seconds -= total.seconds % DAY
    total.seconds += part.seconds
    total.nanos += part.nanos
    total.valid &= part.valid
    total.dated, total.timed = total.dated or part.dated, total.timed or part.timed
    total.digits, total.zone = max(total.digits, part.digits), total.zone or part.zone
    if part.dated:
        total.separator = part.separator


def _from_fields(fields: dict[str, NDArray[np.float64]]) -> Moments:
    valid = np.logical_and.reduce([(each >= 0) & (each < 1e10) for each in fields.values()])
    fields = {role: np.where(valid, each, 1.0) for role, each in fields.items()}
    if "hhmm" in fields:
        fields["hour"], fields["minute"] = divmod(fields.pop("hhmm"), 100)
    if "hhmmss" in fields:
        hhmm, fields["second"] = divmod(fields.pop("hhmmss"), 100)
        fields["hour"], fields["minute"] = divmod(hhmm, 100)
    seconds, nanos = np.zeros((2, len(valid)), np.int64)
    if "year" in fields:
        whole = {
            r: fields[r].astype(np.int64) for r in ("year", "month", "day", "doy") if r in fields
        }
        valid &= whole["year"] < 10_000
        seconds, sound = dates.seconds_of(whole | {"year": dates.full_year(whole["year"])})
        valid &= sound
    for role, size in (SECONDS_IN | {"epoch": 1, "doy": DAY, "day": DAY}).items():
        if role in fields:
            rest, amount = np.modf((fields[role] % 1 if size == DAY else fields[role]) * size)
            seconds += amount.astype(np.int64)
            nanos += np.rint(rest * 1e9).astype(np.int64)
    digits = next(d for d in (0, 3, 6, 9) if not (nanos[valid] % 10 ** (9 - d)).any())
    dated = "year" in fields or "epoch" in fields
    timed = not dated or bool(fields.keys() & {"epoch", *SECONDS_IN}) or (seconds % DAY).any()
    return Moments(seconds, nanos, valid, dated, bool(timed), digits, "Z" * ("epoch" in fields))


def _day_of_monthly(moments: Moments) -> int | None:
    """The day of the month, if the times are whole months apart, and so on no grid of seconds."""
    seconds = np.unique(moments.seconds[moments.valid])
    if not moments.dated or len(seconds) < 3 or (seconds % DAY).any():
        return None
    days = (seconds // DAY).astype("M8[D]")
    months = days.astype("M8[M]")
    numbers = (days - months).astype(np.int64) + 1
    last = (days + 1).astype("M8[M]") != months
    if last.all():
        return 31
    same_day = (last | (numbers == numbers.max())).all() and len(np.unique(months)) == len(months)
    return int(numbers.max()) if same_day else None


def find_date_order(cells: list[str], later: Iterable[list[str]], name: str) -> str:
    """Whether 01/02/03 has the day, the month or the year first.

    The order must give real dates, and of those the most even steps. `later` is read only for as
    long as the first cells leave it open.
    """
    examples = [
        fields for cell in cells[:: 1 + len(cells) // 50] if "last" in (fields := fields_of(cell))
    ]
    if not examples:
        return "dmy"
    example = examples[0]
    orders = ["dmy", "mdy", "ymd"] if len(example["last"]) == 2 else ["dmy", "mdy"]
    # A year comes first only by evidence, unless hyphens suggest it. With dots, the day is first.
    usual = {".": ["dmy"], "/": ["dmy", "mdy"]}.get(example["mark"], orders)
    evidence: list[str] = []
    for batch in chain([cells], later):
        days = parse_dates(batch, "dmy").seconds // DAY
        changes = np.flatnonzero(np.diff(days, prepend=days[0] - 1, append=days[-1] + 1))
        around = np.unique(np.clip([changes - 1, changes], 0, len(batch) - 1))
        if batch is cells or len(changes) > 2 or _day(batch[0]) != _day(evidence[-1]):
            evidence += [batch[row] for row in around]
        else:
            evidence[-1] = batch[-1]
        orders = _likeliest(evidence, orders)
        likely = [order for order in orders if order in usual] or orders
        if len(likely) == 1:
            return likely[0]
        if len(evidence) > max(len(cells), 1000) + 4 * _DAYS_TO_DECIDE:
            break
    cell = next(cell for cell in cells if "last" in fields_of(cell))
    raise InputError(
        f"{cell.strip()!r} in column {name!r:.60} may be "
        + " or ".join(_ORDERS[order] for order in likely)
        + ", and the other dates do not settle it; say "
        + " or ".join(f"--date-order {order}" for order in likely)
    )


def _day(cell: str) -> list[str | None]:
    return [fields_of(cell).get(name) for name in ("first", "middle", "last")]


def _likeliest(cells: list[str], orders: list[str]) -> list[str]:
    readings = {order: parse_dates(cells, order) for order in orders}
    most = max(int(each.valid.sum()) for each in readings.values())
    # One slip of the pen does not outvote the steps between the others.
    orders = [order for order in orders if readings[order].valid.sum() >= most - most // 50]
    roughness = {}
    for order in orders:
        moments = readings[order]
        steps = np.abs(np.diff(moments.seconds[moments.valid]))
        if moments.timed and (steps % DAY).any():  # the clock times give the scale
            roughness[order] = float(steps.sum())
        elif (steps := steps[steps > 0]).size:
            roughness[order] = float(steps.max() / np.median(steps))
    least = min(roughness.values(), default=0.0)
    return [order for order in orders if roughness.get(order, least) <= 4 * least]
