"""Decides which columns tell the time. A column needs both the name and the values for it."""

import re
from collections.abc import Callable, Iterable
from itertools import islice

import numpy as np

from stream_ar.errors import InputError
from stream_ar.formats.tables.date_parts import PartFinder
from stream_ar.formats.tables.dates import DOUBTFUL_ZONES, fields_of
from stream_ar.formats.tables.evidence import (
    Evidence,
    is_grid,
    is_shuffled_grid,
    runs_one_way,
)
from stream_ar.formats.tables.names import time_unit_of
from stream_ar.formats.tables.number_clock import clock_of_column
from stream_ar.formats.tables.numbers import Columns
from stream_ar.formats.tables.rows import Notes, Rows
from stream_ar.formats.tables.times import CalendarTimes, NumberTimes, find_date_order
from stream_ar.options.table import TableOptions
from stream_ar.timebase import clock_of_number

Times = NumberTimes | CalendarTimes

_WEEK = re.compile(r"gps.?week", re.IGNORECASE)
_ZONED = {"date", "clock", "suffix"}


class TimeFinder:
    """Looks for the time among the columns. `later` reads the file again, from its start."""

    def __init__(
        self,
        columns: Columns,
        evidence: Evidence,
        options: TableOptions,
        notes: Notes,
        later: Callable[[], Iterable[Rows]],
    ) -> None:
        self._columns, self._options, self._notes, self._later = columns, options, notes, later
        self._sample, self._evidence = columns.sample, evidence
        self._calendar = PartFinder(columns, evidence, options)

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
        moving, parts = self._calendar.search(places) or (0.0, None)
        # A date that labels a whole run yields to a column that counts the time within it.
        if moving < 0.5 and (numbers := self._numeric(places)):
            return numbers
        if parts:
            return self._calendar_times(parts)
        self._explain(places)
        return None

    def _as_told(self, places: list[int]) -> Times:
        first = places[0]
        plain = len(self._evidence.values(first)) and not self._evidence.is_digits(first)
        if len(places) == 1 and plain:
            return self._number_times(first)
        return self._calendar_times(self._calendar.as_told(places))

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
        self._warn_of_zones(parts)
        return CalendarTimes(self._columns, parts, order or "dmy")

    def _warn_of_zones(self, parts: dict[str, int]) -> None:
        texts = (self._evidence.cells(parts[role]) for role in parts.keys() & _ZONED)
        ends = {cell.strip(" )")[-3:].lower() for cells in texts for cell in cells}
        for zone in ends & DOUBTFUL_ZONES.keys():
            self._notes.warn(
                f"{zone.upper()} is read as UTC{DOUBTFUL_ZONES[zone]:+}; "
                "if it is another zone, write the times with their offsets"
            )

    def _numeric(self, places: list[int]) -> Times | None:
        """One column of numbers: named as a time, or a counter, or an unnamed first one."""
        roles, names = self._evidence.roles, self._columns.header.names
        if len(names) < 2:
            return None
        named = [place for place in places if roles[place] in ("time", "date")]
        # A GPS week stands still beside the time that runs within it.
        for place in (place for place in named if not _WEEK.fullmatch(names[place])):
            values = self._evidence.values(place)
            if len(values) == 1 or runs_one_way(values, 0.75) or is_shuffled_grid(values):
                return self._number_times(place)
        timed = {0} if time_unit_of("", self._columns.unit(0)) else set()  # by its unit alone
        for place in (p for p in places if roles[p] not in ("", "count", "time") or p in timed):
            values = self._evidence.values(place)
            moves = runs_one_way(values, 0.9) and np.mean(np.diff(values[:1000]) != 0) > 0.9
            if moves and names[place] == "T":  # a temperature, more often than not
                steps = np.diff(values[:20]) / np.abs(np.diff(values[:20])).max(initial=1e-300)
                moves = not place and np.mean(np.abs(steps - np.median(steps)) < 1e-6) > 0.7
            if moves and (not place or is_grid(values)):
                return self._number_times(place)
        if counters := [place for place in self._evidence.counters() if place in places]:
            return self._number_times(counters[0])
        if 0 in places and not names[0] and len(values := self._evidence.values(0)) >= 4:
            steady = abs(np.sign(np.diff(values)).mean()) > 0.8 or clock_of_number(values[0]).dated
            if steady and runs_one_way(values, 0.9) and is_grid(values):
                self._notes.say("its first column is read as the time; if not, say --time none")
                return self._number_times(0)
        return None

    def _number_times(self, place: int) -> NumberTimes:
        clock = clock_of_column(place, self._columns, self._evidence, self._options, self._notes)
        return NumberTimes(self._columns, place, clock)

    def _explain(self, places: list[int]) -> None:
        """Say why a column that could be taken for the time was not."""
        columns = self._columns
        for place in places[:64]:
            name, kind = columns.names[place], columns.styles[place].kind
            named = self._evidence.roles[place] in ("time", "date")
            if named and kind == "text":
                cell = next(cell for cell in self._evidence.cells(place) if cell.strip())
                raise InputError(
                    f"{cell!r:.60} in column {name!r:.60} is not a known form of time; write it as "
                    "ISO 8601, or say --time none --rate HZ to take the rows as evenly spaced"
                )
            if named and kind == "number" and len(columns.names) > 1:
                self._notes.warn(
                    f"{name!r:.60} does not run one way, so it is read as a channel; "
                    "if it is the time, say so with --time"
                )
        first = self._evidence.values(0) if len(columns.names) > 1 and 0 in places else np.empty(0)
        if len(first) >= 8 and (np.diff(first) > 0).mean() > 0.99:
            self._notes.warn(
                f"{columns.names[0]!r:.60} only rises, and is read as a channel; "
                "if it is the time, say so with --time"
            )
