"""What the names and the first values of the columns suggest about time."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_ar.formats.cadence import find_cadence
from stream_ar.formats.tables.dates import ZONES, fields_of, parse_dates
from stream_ar.formats.tables.names import roles_of
from stream_ar.formats.tables.numbers import Columns
from stream_ar.formats.tables.rows import SAMPLE_ROWS
from stream_ar.options.table import TableOptions
from stream_ar.samples import Floats
from stream_ar.timebase import DAY, YEAR

RANGES = {"year": (0, 2200), "month": (1, 12), "day": (1, 32), "doy": (1, 367), "hour": (0, 24)}
RANGES |= {"hhmmss": (0, 240_000), "sod": (0, DAY + 1)}
RANGES |= {"hhmm": (0, 2400), "minute": (0, 60), "second": (0, 61)}
RANGES |= {"ms": (0, 999), "us": (0, 10**6 - 1), "ns": (0, 10**9 - 1)}


class Evidence:
    """The first rows, column by column. `roles` are what the names claim."""

    def __init__(self, columns: Columns, options: TableOptions) -> None:
        self._columns, self._sample, self._options = columns, columns.sample, options
        self.roles = roles_of(columns.header.names)
        self._numbers: dict[int, Floats] = {}

    def values(self, place: int) -> Floats:
        """A column's first numbers, without those that are lost or too large for a clock."""
        if place not in self._numbers:
            values = np.empty(0)
            if self._columns.styles[place].kind == "number":
                values = self._columns.numbers(self._sample, [place], quiet=True)[:, 0]
            self._numbers[place] = values[np.abs(values) < 2**62][: 2 * SAMPLE_ROWS]
        return self._numbers[place]

    def cells(self, place: int) -> list[str]:
        """A column's first cells."""
        return self._columns.texts(self._sample, place)[: 2 * SAMPLE_ROWS]

    def text_role(self, place: int) -> str:
        """Whether a column's cells are a "date", a "clock" time, or its "suffix": PM, or a zone."""
        kind = self._columns.styles[place].kind
        if kind not in ("date", "text"):
            return ""
        cells = [cell for cell in self.cells(place) if cell]
        if kind == "text":
            words = {cell.strip().lower() for cell in cells}
            return "suffix" if words <= {"am", "pm", *ZONES} else ""
        fields = [fields_of(cell) for cell in cells[:: 1 + len(cells) // 16]]
        dated = sum("year" in each or "last" in each for each in fields)
        if any(each.get("mark") == "." and len(each["last"]) == 2 for each in fields):
            clock = parse_dates(cells, expected="clock")
            as_clock = (clock.valid & (clock.seconds < DAY)).sum()
            as_date = parse_dates(cells).valid.sum()
            follows = place > 0 and self._columns.styles[place - 1].kind == "date"
            dated *= as_clock < as_date + follows
        return "date" if 2 * dated >= sum(map(bool, fields)) else "clock"

    def is_digits(self, place: int) -> bool:
        """Whether a column of numbers spells dates, as 20240131 does."""
        values = self.values(place)
        if not len(values) or not 1e5 < np.median(values) < 3e13 or self._options.time_unit:
            return False
        cells = [cell.replace(",", ".") for cell in self.cells(place)]
        moments = parse_dates(cells, expected="digits")
        seconds = moments.seconds[moments.valid]
        years = 1970 + seconds / YEAR
        if len(seconds) < 0.98 * len(values) or years.min() < 1700 or years.max() > 2100:
            return False
        if self.roles[place] == "date":
            return True
        steps, jumps = np.abs(np.diff(seconds)), np.abs(np.diff(values))
        if not runs_one_way(values, 0.9) or not steps.any():
            return False
        # It may be any large number, unless it skips what the calendar skips: 0131, then 0201.
        skips = _unevenness(jumps) > 2 * _unevenness(steps)
        named = self._options.time or self.roles[place] in ("time", "day", "month")
        recent = years.min() > 1950
        unnamed = not place and not self._columns.header.names[place] and recent
        if np.median(values) < 1e7:
            return bool(skips and (named or unnamed))
        return bool(skips or unnamed or (named and (recent or np.median(values) < 1e8)))

    def restarts(self, place: int) -> bool:
        """Whether numbers are times of day, since they are padded as 0030 is, or begin again."""
        moves = np.diff(self.values(place))
        padded = any(
            len(cell) == 4 and cell[0] == "0" and cell.isdigit() for cell in self.cells(place)
        )
        return padded or bool((moves > 0).any() and (moves < 0).any())

    def spells_clock(self, place: int) -> bool:
        """Whether numbers are hhmmss, since they are padded so, or skip from 59 to 100."""
        values = self.values(place)
        hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
        if not len(values) or values.min() < 0 or hours.max() > 24 or minutes.max() > 59:
            return False
        if seconds.max() >= 61:
            return False
        if any(re.fullmatch(r"0\d{5}(\.\d+)?", cell) for cell in self.cells(place)):
            return True
        as_clock = _even_steps(3600 * hours + 60 * minutes + seconds)
        return bool(values.max() > 2400 and as_clock > _even_steps(values) + 1)

    def counters(self) -> list[int]:
        """The columns that only number the rows."""
        return [
            place
            for place, role in enumerate(self.roles)
            if (role == "count" or self._is_row_labels(place) or self._is_first_count(place))
            and (not place or self._columns.names[place] != "I")  # a current, stepped up
            and counts(self.values(place))
        ]

    def bookkeeping(self) -> dict[int, str]:
        """The columns that count the rows or tell the time again, and so are no channels."""
        reasons = dict.fromkeys(self.counters(), "a counter")
        again = (
            place for place, role in enumerate(self.roles) if role and self._is_timelike(place)
        )
        return dict.fromkeys(again, "tells the time again") | reasons

    def _is_timelike(self, place: int) -> bool:
        role, values = self.roles[place], self.values(place)
        if len(values) < 8 or self._columns.names[place] == "T":
            return False
        moves = np.diff(values)
        if role in ("time", "date", "t"):
            return bool((moves > 0).all())
        low, high = RANGES[role] if role in ("year", "month", "day", "doy", "hour") else (1, 0)
        steady = np.mean((moves == 0) | (moves == np.median(moves))) > 0.8
        return bool(steady and low <= values.min() and values.max() <= high)

    def _is_first_count(self, place: int) -> bool:
        return not place and self._columns.names[0].lower() in ("count", "cnt")

    def _is_row_labels(self, place: int) -> bool:
        names = self._columns.header.names
        return not names[place] and place in (0, len(names) - 1) and any(names)


def runs_one_way(values: Floats, share: float) -> bool:
    """Whether that share of the moves have one direction. Among a few, one may differ."""
    moves = np.diff(values)
    up, down = int((moves > 0).sum()), int((moves < 0).sum())
    return max(up, down) >= max(1, min(share * (up + down), max(2, up + down - 1)))


def _even_steps(values: Floats) -> int:
    steps = np.diff(values)
    return int((np.abs(steps - np.median(steps)) < 0.01).sum()) if len(steps) else 0


def _unevenness(steps: NDArray[Any]) -> float:
    return float(steps.max() / np.median(steps[steps > 0]))


def is_grid(values: Floats) -> bool:
    """Whether the values lie on an even grid, give or take jitter and loss."""
    cadence = find_cadence(values) if len(values) > 2 else None
    return cadence is not None and cadence.spread < 0.2


def is_shuffled_grid(values: Floats) -> bool:
    """Whether they do so with hardly a repeat, in whatever order."""
    return len(np.unique(values)) > 0.9 * len(values) and is_grid(values)


def counts(values: Floats) -> bool:
    """Whether whole numbers rise, by the same step more often than not, as a counter's do."""
    moves = np.diff(values)
    if not len(moves) or (values % 1).any() or not (moves > 0).any():
        return False
    step = moves[moves > 0].min()
    rising = np.mean(moves > 0) >= (0.6 if len(moves) < 8 else 0.8)
    return bool(rising and np.mean(moves == step) >= 0.15 and np.mean(moves % step == 0) > 0.9)
