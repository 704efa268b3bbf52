"""Decides which columns tell the time. A column needs both the name and the values for it."""

from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_ar.errors import InputError
from stream_ar.formats.cadence import find_cadence
from stream_ar.formats.tables.dates import fields_of, parse_dates
from stream_ar.formats.tables.names import role_of, time_unit_of
from stream_ar.formats.tables.numbers import Columns, listed
from stream_ar.formats.tables.rows import SAMPLE_ROWS, Notes, Rows
from stream_ar.formats.tables.times import CalendarTimes, NumberTimes, find_date_order
from stream_ar.options.table import TIME_UNITS, TableOptions
from stream_ar.samples import Floats
from stream_ar.timebase import DAY, YEAR, Clock, clock_of_number

Times = NumberTimes | CalendarTimes

_FIELDS = ("year", "month", "day", "hour", "minute", "second")
_RANGES = {"year": (0, 2200), "month": (1, 12), "day": (1, 32), "doy": (1, 367), "hour": (0, 24)}
_RANGES |= {"hhmm": (0, 2400), "minute": (0, 60), "second": (0, 61)}
_RANGES |= {"ms": (0, 999), "us": (0, 10**6 - 1), "ns": (0, 10**9 - 1)}
_SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119


class TimeFinder:
    """Looks for the time among the columns. `later` reads the file again, from its start."""

    def __init__(
        self,
        columns: Columns,
        options: TableOptions,
        notes: Notes,
        later: Callable[[], Iterable[Rows]],
    ) -> None:
        self._columns, self._options, self._notes, self._later = columns, options, notes, later
        self._sample = columns.sample
        self._roles = [role_of(name) for name in columns.header.names]
        self._numbers: dict[int, Floats] = {}

    def find(self) -> Times | None:
        """The table's times, or None if its rows simply follow one another."""
        columns, wanted = self._columns, self._options.time
        if [word.lower() for word in wanted] == ["none"] and wanted[0] not in columns.names:
            return None
        if wanted:
            return self._as_told([columns.find(word, "--time") for word in wanted])
        if columns.header.bare:
            return None
        channels = {columns.find(word, "--channels") for word in self._options.channels}
        places = [place for place in range(len(columns.names)) if place not in channels]
        found = self._calendar(places) or self._numeric(places)
        if found is None:
            self._explain(places)
        return found

    def counters(self) -> list[int]:
        """The columns that only number the rows."""
        return [
            place
            for place, role in enumerate(self._roles)
            if (role == "count" or self._is_row_labels(place)) and _counts(self._values(place))
        ]

    def _is_row_labels(self, place: int) -> bool:
        names = self._columns.header.names
        return not names[place] and place in (0, len(names) - 1) and any(names)

    def _values(self, place: int) -> Floats:
        """A column's first numbers, without the lost ones."""
        if place not in self._numbers:
            values = np.empty(0)
            if self._columns.styles[place].kind == "number":
                values = self._columns.numbers(self._sample, [place], quiet=True)[:, 0]
            self._numbers[place] = values[~np.isnan(values)][: 2 * SAMPLE_ROWS]
        return self._numbers[place]

    def _cells(self, place: int) -> list[str]:
        return self._columns.texts(self._sample, place)[: 2 * SAMPLE_ROWS]

    def _text_role(self, place: int) -> str:
        """Whether a column's cells are a "date", a "clock" time, or AM and PM: "half"."""
        kind = self._columns.styles[place].kind
        if kind not in ("date", "text"):
            return ""
        cells = [cell for cell in self._cells(place) if cell]
        if kind == "text":
            return "half" if {cell.strip().upper() for cell in cells} <= {"AM", "PM"} else ""
        fields = [fields_of(cell) for cell in cells[:: 1 + len(cells) // 16]]
        dated = sum("year" in each or "last" in each for each in fields)
        if any(each.get("mark") == "." and len(each["last"]) == 2 for each in fields):
            clock = parse_dates(cells, expected="clock")
            as_clock = (clock.valid & (clock.seconds < DAY)).sum()
            as_date = parse_dates(cells).valid.sum()
            follows = place > 0 and self._columns.styles[place - 1].kind == "date"
            dated *= as_clock < as_date + follows
        return "date" if 2 * dated >= sum(map(bool, fields)) else "clock"

    def _is_digits(self, place: int) -> bool:
        """Whether a column of numbers spells dates, as 20240131 does."""
        values = self._values(place)
        if not len(values) or not 1e5 < np.median(values) < 3e13 or self._options.time_unit:
            return False
        cells = [cell.replace(",", ".") for cell in self._cells(place)]
        moments = parse_dates(cells, expected="digits")
        seconds = moments.seconds[moments.valid]
        years = 1970 + seconds / YEAR
        if len(seconds) < 0.98 * len(values) or years.min() < 1700 or years.max() > 2100:
            return False
        if self._roles[place] == "date":
            return True
        steps, jumps = np.abs(np.diff(seconds)), np.abs(np.diff(values))
        if not _runs_one_way(values, 0.9) or not steps.any():
            return False
        # It may be any large number, unless it skips what the calendar skips: 0131, then 0201.
        skips = _unevenness(jumps) > 2 * _unevenness(steps)
        named = self._options.time or self._roles[place] in ("time", "day", "month")
        unnamed = not self._columns.header.names[place] and years.min() > 1950
        if np.median(values) < 1e7:
            return bool(skips and (named or unnamed))
        return bool(skips or named or unnamed)

    def _as_told(self, places: list[int]) -> Times:
        parts: dict[str, int] = {}
        first = places[0]
        plain = self._columns.styles[first].kind == "number" and not self._is_digits(first)
        if len(places) == 1 and plain:
            return self._number_times(first)
        for place in places:
            role = self._text_role(place) or ("digits" if self._is_digits(place) else "")
            if not role and not len(self._values(place)):
                cell = next((cell for cell in self._cells(place) if cell.strip()), "")
                raise InputError(
                    f"--time names {self._columns.names[place]!r:.60}, whose {cell!r:.60} is no "
                    "date, time or number; write it as ISO 8601, or say --time none --rate HZ"
                )
            role = "clock" if role == "date" and role in parts else role
            parts[role or self._field_role(place, parts) or self._next_field(parts, place)] = place
        if len(parts) < len(places) or not _is_whole(parts):
            names = listed([self._columns.names[place] for place in places])
            raise InputError(
                f"--time names {names}, which make no one time; name a date and a clock time, "
                "or year, month, day, hour, minute and second in that order"
            )
        return self._calendar_times(parts)

    def _field_role(self, place: int, parts: dict[str, int]) -> str:
        """The field that a column of numbers is, by its name and its range."""
        role, values = self._roles[place], self._values(place)
        if not len(values):
            return ""
        since_1970 = clock_of_number(values[0]) == Clock("epoch")
        if role in ("second", "time", "t") and not parts and since_1970:
            return "epoch"
        if role == "month" and "hour" in parts:
            role = "minute"  # MM, and then mm
        if role == "day" and "month" not in parts and "month" not in self._roles:
            role = "doy"
        if role == "time" and not self._options.time and not self._restarts(place):
            return ""
        if role in ("time", "hour") and values.max() > 24 and not (values % 100 >= 60).any():
            role = "hhmm"
        elif role == "time" and parts:
            role = "hour" if values.max() <= 24 else ""
        low, high = _RANGES.get(role, (1, 0))
        fits = np.mean((values >= low) & (values <= high)) > 0.98
        return role if fits and role not in parts else ""

    def _restarts(self, place: int) -> bool:
        """Whether numbers are times of day, since they are padded as 0030 is, or begin again."""
        moves = np.diff(self._values(place))
        padded = any(
            len(cell) == 4 and cell[0] == "0" and cell.isdigit() for cell in self._cells(place)
        )
        return padded or bool((moves > 0).any() and (moves < 0).any())

    def _next_field(self, parts: dict[str, int], place: int) -> str:
        """The field of a column whose name does not say, by those before it."""
        values = self._values(place)
        if not parts and clock_of_number(values[0]) == Clock("epoch"):
            return "epoch"
        if "epoch" in parts or "second" in parts or "clock" in parts:
            return next((role for role in ("ms", "us") if values.max() <= _RANGES[role][1]), "ns")
        if list(parts) == ["year"] and values.max() > 12:
            return "doy"
        dated = {"date", "digits", "doy"} & parts.keys()
        if dated and "hour" not in parts and values.max() > 24:
            return "hhmm" if values.max() <= 2400 and not (values % 100 >= 60).any() else "second"
        return next((role for role in _FIELDS[3 * bool(dated) :] if role not in parts), "")

    def _calendar(self, places: list[int]) -> Times | None:
        """Dates, with whatever columns make them finer, if they move from row to row."""
        ranked = sorted(places, key=lambda place: self._roles[place] not in ("time", "date"))
        dated = [place for place in ranked if self._columns.styles[place].kind == "date"][:8]
        clocks = [place for place in dated if self._text_role(place) == "clock"]
        starts = [{"date": place} for place in dated if place not in clocks]
        numeric = [p for p in ranked if not p or self._roles[p] in ("time", "date", "day", "month")]
        starts += [{"digits": place} for place in numeric[:8] if self._is_digits(place)]
        starts += [{}, *self._unnamed_fields(places), *({"clock": place} for place in clocks)]
        tried: list[tuple[float, int, dict[str, int]]] = []
        for parts in starts:
            self._complete(parts, places, clocks)
            if _is_whole(parts) and (len(parts) > 1 or parts.keys() & {"date", "digits", "clock"}):
                ticks, valid = CalendarTimes(self._columns, parts).ticks(self._sample)
                other = CalendarTimes(self._columns, parts, "mdy").ticks(self._sample)
                ticks = ticks[valid] if valid.sum() >= other[1].sum() else other[0][other[1]]
                moving = np.mean(np.diff(ticks) != 0) if len(ticks) > 1 else len(ticks)
                tried.append((round(float(moving), 1), -len(tried), parts))
        if not tried:
            return None
        moving, _, parts = max(tried)
        # A date that labels a whole run yields to a column that counts the time within it.
        return (moving < 0.5 and self._numeric(places)) or self._calendar_times(parts)

    def _complete(self, parts: dict[str, int], places: list[int], clocks: list[int]) -> None:
        """Add the columns that make a date finer: a clock time, or fields by their names."""
        first = parts.get("date", parts.get("digits"))
        timed = False
        if first is not None:
            moments = parse_dates(self._cells(first), expected=next(iter(parts)))
            timed = bool((moments.seconds[moments.valid] % DAY).any())
            if clocks and not timed:
                parts["clock"] = min(clocks, key=lambda place: abs(place - first - 0.5))
        for place in places:
            last = max(parts.values(), default=place)
            if place in parts.values() or not (self._roles[place] or place == last + 1):
                continue
            role = self._text_role(place) if place == last + 1 else ""
            role = role if role == "half" else self._field_role(place, parts)
            # A column called "min" or "ms" is part of the time only beside the other parts.
            near = abs(place - last) <= 2 or role in ("year", "month", "day", "doy")
            if role and near and _may_follow(role, parts, timed):
                parts[role] = place
        if first is None and "year" in parts and clocks and "hour" not in parts:
            parts["clock"] = clocks[0]

    def _unnamed_fields(self, places: list[int]) -> list[dict[str, int]]:
        """Year, month, day and so on in the first columns of a table with no header."""
        if any(self._columns.header.names):
            return []
        best: list[dict[str, int]] = []
        for count, role in enumerate(_FIELDS[: len(self._roles) - 1], 1):
            values = self._values(count - 1)
            low, high = (1700, 2100) if role == "year" else _RANGES[role]
            if count - 1 not in places or not len(values) or (values % 1).any():
                break
            if values.min() < low or values.max() > high:
                break
            parts = dict(zip(_FIELDS, range(count), strict=False))
            ticks, valid = CalendarTimes(self._columns, parts).ticks(self._sample)
            steps = np.diff(ticks[valid])
            if count > 1 and len(steps) > 4 and valid.all() and _runs_one_way(ticks, 0.95):
                if best and not (values == values[0]).all():
                    break  # past the fields that tell rows apart, only a fixed one is time
                best = [parts] if steps.all() else []
        return best

    def _calendar_times(self, parts: dict[str, int]) -> CalendarTimes:
        order = self._options.date_order
        if not order and "date" in parts:
            place, clock = parts["date"], parts.get("clock")

            def cells(rows: Rows) -> list[str]:
                days = self._columns.texts(rows, place)
                if clock is None or "hour" in fields_of(days[0]):
                    return days
                return [*map(" ".join, zip(days, self._columns.texts(rows, clock), strict=True))]

            later = islice(map(cells, self._later()), 1, None)
            order = find_date_order(cells(self._sample), later, self._columns.names[place])
        return CalendarTimes(self._columns, parts, order or "dmy")

    def _numeric(self, places: list[int]) -> Times | None:
        """One column of numbers: named as a time, or a counter, or an unnamed first one."""
        roles, names = self._roles, self._columns.header.names
        if len(names) < 2:
            return None
        for place in (place for place in places if roles[place] in ("time", "date")):
            values = self._values(place)
            if len(values) == 1 or _runs_one_way(values, 0.75) or _is_shuffled_grid(values):
                return self._number_times(place)
        for place in (place for place in places if roles[place] not in ("", "count", "time")):
            values = self._values(place)
            moves = _runs_one_way(values, 0.9) and np.mean(np.diff(values[:1000]) != 0) > 0.9
            if names[place] == "T":  # a temperature, more often than not
                moves = moves and not place and np.ptp(np.diff(values[:20])) < np.ptp(values) / 1e9
            if moves and (not place or _is_grid(values)):
                return self._number_times(place)
        if counters := [place for place in self.counters() if place in places]:
            return self._number_times(counters[0])
        if 0 in places and not names[0] and len(values := self._values(0)) >= 4:
            rising = np.mean(np.diff(values) > 0) > 0.9 or clock_of_number(values[0]).dated
            if rising and _runs_one_way(values, 0.9) and _is_grid(values):
                self._notes.say("its first column is read as the time; if not, say --time none")
                return self._number_times(0)
        return None

    def _number_times(self, place: int) -> NumberTimes:
        return NumberTimes(self._columns, place, self._clock(place))

    def _clock(self, place: int) -> Clock:
        """What a column of numbers counts."""
        name, values, role = self._columns.names[place], self._values(place), self._roles[place]
        typical, rate = float(np.median(values)), self._options.rate or self._columns.header.rate
        word = self._options.time_unit or time_unit_of(name, self._columns.unit(place))
        epoch = clock_of_number(typical)
        if word == "count" or (not word and not epoch.dated and place in self.counters()):
            return Clock("count")
        if word:
            return epoch if epoch.unit == TIME_UNITS[word] else Clock(unit=TIME_UNITS[word])
        steps = np.abs(np.diff(values))
        step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
        if rate and step and not (epoch.dated and 0.01 < step * epoch.unit * rate < 100):
            for word, unit in TIME_UNITS.items():
                if abs(step * unit * rate - 1) < 0.1 or (unit < 1 and 0.9 < step * unit * rate < 4):
                    if unit != 1:
                        self._notes.say(f"{name!r:.60} is read in {word}, to agree with the rate")
                    return Clock(unit=unit)
            if _counts(values) and step == 1 and (rate > 1 or role not in ("time", "t")):
                return Clock("count")
        if epoch.dated:
            return epoch
        # Steps such as 0.041666 are whole minutes in days, and nothing anybody chose in seconds.
        minutes = 1440 * step
        in_days = minutes > 0.9 and abs(minutes - round(minutes)) < 1e-3 and round(minutes) % 9
        if _SPREADSHEET_DAYS[0] < typical < _SPREADSHEET_DAYS[1] and (role == "date" or in_days):
            self._notes.warn(f"{name!r:.60} is read as a spreadsheet's days; see --time-unit")
            return Clock(unit=DAY)
        return Clock()

    def _explain(self, places: list[int]) -> None:
        """Say why a column that could be taken for the time was not."""
        columns = self._columns
        for place in places[:64]:
            name, kind = columns.names[place], columns.styles[place].kind
            named = self._roles[place] in ("time", "date")
            if named and kind == "text":
                cell = next(cell for cell in self._cells(place) if cell.strip())
                raise InputError(
                    f"{cell!r:.60} in column {name!r:.60} is not a known form of time; write it as "
                    "ISO 8601, or say --time none --rate HZ to take the rows as evenly spaced"
                )
            if named and kind == "number" and len(columns.names) > 1:
                self._notes.warn(
                    f"{name!r:.60} does not run one way, so it is read as a channel; "
                    "if it is the time, say so with --time"
                )
        first = self._values(0) if len(columns.names) > 1 and 0 in places else np.empty(0)
        if len(first) >= 8 and (np.diff(first) > 0).mean() > 0.99:
            self._notes.warn(
                f"{columns.names[0]!r:.60} only rises, and is read as a channel; "
                "if it is the time, say so with --time"
            )


def _may_follow(role: str, parts: dict[str, int], timed: bool) -> bool:
    """Whether a field adds to the parts of a time, without saying again what they say."""
    have = set(parts)
    written = bool(have & {"date", "digits", "epoch"})
    if role in ("year", "month", "day", "doy"):
        return not written and "clock" not in have and not (role == "doy" and "day" in have)
    if role in ("hour", "hhmm"):
        return not timed and not have & {"clock", "epoch", "hour", "hhmm"}
    if role == "minute":
        return "hour" in have
    if role == "second":
        return bool(have & {"minute", "hhmm"})
    if role == "half":
        return timed or "clock" in have
    return role == "epoch" or timed or bool(have & {"second", "clock", "epoch"})


def _is_whole(parts: dict[str, int]) -> bool:
    """Whether the parts make a time, with no field missing between the others."""
    have = set(parts)
    if have & {"date", "digits", "epoch"}:
        return True
    if "year" not in have:
        return not have & {"month", "day", "doy"} and bool(have & {"clock", "minute", "hhmm"})
    finer = have - {"year", "month"}
    return "doy" in have or ("month" in have and ("day" in have or not finer))


def _runs_one_way(values: Floats, share: float) -> bool:
    """Whether that share of the moves have one direction. Among a few, one may differ."""
    moves = np.diff(values)
    up, down = int((moves > 0).sum()), int((moves < 0).sum())
    return max(up, down) >= max(1, min(share * (up + down), max(2, up + down - 1)))


def _unevenness(steps: NDArray[Any]) -> float:
    return float(steps.max() / np.median(steps[steps > 0]))


def _is_grid(values: Floats) -> bool:
    cadence = find_cadence(values) if len(values) > 2 else None
    return cadence is not None and cadence.spread < 0.2


def _is_shuffled_grid(values: Floats) -> bool:
    return len(np.unique(values)) > 0.9 * len(values) and _is_grid(values)


def _counts(values: Floats) -> bool:
    """Whether whole numbers rise, by the same step more often than not, as a counter's do."""
    moves = np.diff(values)
    if not len(moves) or (values % 1).any() or not (moves > 0).any():
        return False
    step = moves[moves > 0].min()
    rising = np.mean(moves > 0) >= (0.6 if len(moves) < 8 else 0.8)
    return bool(rising and np.mean(moves == step) >= 0.15 and np.mean(moves % step == 0) > 0.9)
