"""Dates and clock times in text, a column at a time.

Cells are grouped by their shape, which is the text with every digit turned to 0. A pattern says
where each field of a shape stands, and the digits of all its cells are then read at once.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_ar.errors import FormatError
from stream_ar.samples import Flags
from stream_ar.timebase import DAY, Clock

Integers = NDArray[np.int64]

_LONGEST = 80
_SHAPE = str.maketrans("123456789\u00a0\u202f\u2212", "000000000  -")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Hours ahead of UTC. Those in DOUBTFUL_ZONES mean other zones elsewhere.
ZONES = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2}
ZONES |= {"eest": 3, "jst": 9, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8}
ZONES |= {"pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "msk": 3, "kst": 9, "aest": 10, "aedt": 11}
DOUBTFUL_ZONES = {"cst": -6, "bst": 1}
ZONES |= {"nzst": 12, "nzdt": 13} | DOUBTFUL_ZONES

_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR, _ANY_YEAR = "(?P<year>0000)", "(?P<year>0000|00)"
_DAY = "(?P<day>00?)(?:st|nd|rd|th)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_FRACTION = "(?:[.,:](?P<fraction>0+))?"
_ZONE = (
    rf" *(?:\(?(?P<zone>{'|'.join(ZONES)})\)?|tai|gps|tt|tdb)?"
    r"(?: *(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?(?: utc| ?\[.*\])?"
)
_HALF = r"(?: *(?P<half>[ap])\.?m\.?)?"
_CLOCKS = (
    rf"(?P<hour>00?)[:.h_-](?P<minute>00?)(?:[:._-](?P<second>00?){_FRACTION})?{_HALF}{_ZONE}",
    rf"(?P<hour>00)(?P<minute>00)(?:(?P<second>00){_FRACTION})?{_ZONE}",
    rf"(?P<hour>00?){_HALF}{_ZONE}",
)
_DATES = (
    rf"{_YEAR}[-/.](?P<month>00?)[-/.](?P<day>00?)",
    rf"{_YEAR}[-/:](?P<doy>000)",
    rf"(?P<doy>000)/{_YEAR}",
    rf"{_YEAR}[年년] ?(?P<month>00?)[月월] ?(?P<day>00?)[日일]",
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<middle>00?)(?P=mark) ?(?P<last>0000|00)",
    rf"{_DAY}\.?[-/ ]?{_NAME}[-/, ]*{_ANY_YEAR}",
    rf"{_NAME}[-/ ]{_DAY}[-/, ]+{_ANY_YEAR}(?!:00(?!:00:))",  # Mar 14 22:00 has no year
    rf"{_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}",
)
_COMPACT_DATES = (rf"{_YEAR}(?P<month>00)(?P<day>00)", rf"{_YEAR} ?(?P<doy>000)")
# Without a clock time after them, these could be numbers or ranges.
_TIMED_DATES = (rf"{_YEAR}\.(?P<doy>000)", "(?P<year>00)[-/](?P<doy>000)")
_BETWEEN = r"(?P<between>t|,? +(?:at |[-@] )?|[_:/-]|(?<=[-./]000)\.)"
_FORMS = (
    *(rf"{_WEEKDAY}{date}z?" for date in _DATES),
    *(
        rf"{_WEEKDAY}{date}{_BETWEEN}{clock}"
        for date in _DATES + _COMPACT_DATES + _TIMED_DATES
        for clock in _CLOCKS
    ),
    *(rf"(?=00?:){_CLOCKS[0]},? +{date}" for date in _DATES),
    rf"{_WEEKDAY}{_NAME} +{_DAY} +{_CLOCKS[0]} +{_YEAR}",
    rf"{_YEAR}[-/m](?P<month>00)",
    rf"(?P<month>00?)/{_YEAR}",
    rf"{_NAME}[-/ ]{_YEAR}",
)
_CLOCK_FORMS = (
    rf"(?P<days>000)[:/ -](?P<hour>00):(?P<minute>00):(?P<second>00){_FRACTION}",
    r"(?P<minute>00?):(?P<second>00)\.(?P<fraction>0+)",
    rf"(?P<hour>0{{1,4}}):(?P<minute>00)(?::(?P<second>00){_FRACTION})?{_HALF}{_ZONE}",
    rf"(?P<hour>00?)\.(?P<minute>00)\.(?P<second>00){_FRACTION}{_HALF}",
    r"(?P<hour>00?) *(?P<half>[ap])\.?m\.?",
    rf"(?P<days>0+) days?,? (?P<hour>00?):(?P<minute>00):(?P<second>00){_FRACTION}",
)
# These could as well be numbers, so they are tried only on a column that is taken for dates.
_NUMERIC_FORMS = (
    rf"{_COMPACT_DATES[0]}(?:\.(?P<day_fraction>0+))?",
    rf"{_COMPACT_DATES[0]}(?P<hour>00)(?:(?P<minute>00)(?:(?P<second>00){_FRACTION})?)?",
    rf"{_YEAR}(?P<doy>000)(?:\.(?P<day_fraction>0+))?",
    rf"{_YEAR}(?P<doy>000)(?P<hour>00)(?P<minute>00)(?P<second>00){_FRACTION}",
    rf"{_YEAR}(?P<month>00)",
)
# What a column is expected to hold settles 10.11.12, which is a date or a clock time.
_EXPECTED = {
    "date": _FORMS + _CLOCK_FORMS,
    "clock": _CLOCK_FORMS + _FORMS,
    "digits": _NUMERIC_FORMS,
}
_WORDS = ("name", "half", "zone", "sign", "mark", "between")


@dataclass
class Moments:
    """Times as whole seconds and nanoseconds: since 1970 UTC, or since midnight if not `dated`."""

    seconds: Integers
    nanos: Integers
    valid: Flags
    dated: bool = False
    timed: bool = False  # whether there is a time of day
    digits: int = 0
    zone: str = ""
    separator: str = "T"


@lru_cache(maxsize=1024)
def _match(shape: str, expected: str) -> re.Match[str] | None:
    if len(shape) <= _LONGEST and "0" in shape:
        for form in _EXPECTED[expected]:
            if found := re.fullmatch(
                rf" *['\[]?(?:utc=)?{form}['\]]? *", shape, re.IGNORECASE | re.ASCII
            ):
                return found
    return None


def fields_of(cell: str) -> dict[str, str]:
    """The fields of a date or a clock time, by name. Empty if the cell is neither."""
    found = _match(cell.translate(_SHAPE), "date") if len(cell) <= _LONGEST else None
    if found is None:
        return {}
    return {name: cell[slice(*found.span(name))] for name, x in found.groupdict().items() if x}


def parse_dates(cells: Sequence[str], order: str = "dmy", expected: str = "date") -> Moments:
    """Read a column of "date", "clock" or "digits" (20240131). `order` is that of 01/02/03."""
    count = len(cells)
    moments = Moments(np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count, bool))
    groups = [(m, rows) for shape, rows in _by_shape(cells) if (m := _match(shape, expected))]
    moments.dated = any({"year", "last"} & {*found.groupdict()} for found, _ in groups)
    for found, rows in reversed(groups):  # so that the first row has the last word on the form
        if moments.dated != bool({"year", "last"} & {*found.groupdict()}):
            continue
        chosen = cells if len(rows) == count else [cells[row] for row in rows]
        text = "".join(chosen).encode("ascii", "replace")
        digits = np.frombuffer(text, np.uint8).reshape(len(rows), -1)
        _read_group(found, digits, order, moments, slice(None) if len(rows) == count else rows)
    return moments


def _by_shape(cells: Sequence[str]) -> list[tuple[str, Sequence[int]]]:
    text = "\n".join(cells).translate(_SHAPE) + "\n"
    first = text[: text.index("\n") + 1]
    if len(text) == len(first) * len(cells) and text == first * len(cells):
        return [(first[:-1], range(len(cells)))]
    shapes = text[:-1].split("\n")
    if len(shapes) != len(cells):
        shapes = [cell.translate(_SHAPE) for cell in cells]
    groups: dict[str, list[int]] = {}
    for row, shape in enumerate(shapes):
        groups.setdefault(shape, []).append(row)
    return [(shape, rows) for shape, rows in groups.items() if len(shape) <= _LONGEST]


def _read_group(
    found: re.Match[str], digits: NDArray[np.uint8], order: str, moments: Moments, rows: Any
) -> None:
    present = {name: text.lower() for name, text in found.groupdict().items() if text}
    parts: dict[str, Any] = {}
    for name in present.keys() - _WORDS:
        start, stop = found.span(name)
        width = min(stop - start, 9)
        parts[name] = (digits[:, start : start + width] - 48) @ 10 ** np.arange(width)[::-1]
        if name.endswith("fraction"):
            parts[name] *= 10 ** (9 - width)
    if "last" in present:
        order = "dmy" if order == "ymd" and len(present["last"]) == 4 else order
        for letter, name in zip(order, ("first", "middle", "last"), strict=True):
            role = {"d": "day", "m": "month", "y": "year"}[letter]
            parts[role], present[role] = parts[name], present[name]
    if "name" in present:
        parts["month"] = _MONTHS.index(present["name"]) + 1
    if len(present.get("year", "")) in (1, 2):
        parts["year"] = full_year(parts["year"])
    valid = np.ones(len(digits), bool)
    if "half" in present:
        valid &= parts["hour"] <= 12
        parts["hour"] = parts["hour"] % 12 + 12 * (present["half"] == "p")
    seconds, sound = seconds_of(parts)
    offset = 3600 * parts.get("zone_hour", 0) + 60 * parts.get("zone_minute", 0)
    offset = offset * (-1 if present.get("sign") == "-" else 1)
    offset = offset + 3600 * ZONES.get(present.get("zone", ""), 0) + np.zeros_like(seconds)
    carry, nanos = divmod(parts.get("fraction", 0) + parts.get("day_fraction", 0) * DAY, 10**9)
    moments.seconds[rows], moments.nanos[rows] = seconds - offset + carry, nanos
    moments.valid[rows] = valid & sound & (np.abs(offset) < DAY)
    moments.timed |= bool({"hour", "minute", "day_fraction"} & present.keys())
    moments.digits = max(moments.digits, min(9, 3 * -(-len(present.get("fraction", "")) // 3)))
    moments.separator = " " if " " in present.get("between", "") else "T"
    if ("sign" in present or "zone" in present) and abs(offset[0]) < DAY:
        hours, minutes = divmod(abs(int(offset[0])) // 60, 60)
        moments.zone = f"{'-' if offset[0] < 0 else '+'}{hours:02}:{minutes:02}"
        if not offset[0] and "sign" not in present:
            moments.zone = "Z"


def full_year(year: Any) -> Any:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    return np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))


def seconds_of(parts: Mapping[str, Any]) -> tuple[Integers, Flags]:
    """The seconds that whole calendar fields stand for, and whether there is such a time."""
    hour, minute, second = (parts.get(name, 0) for name in ("hour", "minute", "second"))
    valid = (minute < 60) & (second <= 60)
    days = parts.get("days", 0)
    if "year" in parts:
        year, month = parts["year"], parts.get("month", 1)
        day, span = (parts["doy"], 12) if "doy" in parts else (parts.get("day", 1), 1)
        months = np.asarray((year - 1970) * 12 + month - 1).astype("M8[M]")
        first, after = (each.astype("M8[D]").astype(np.int64) for each in (months, months + span))
        days = first + day - 1
        valid = valid & (year > 0) & (month >= 1) & (month <= 12) & (day >= 1) & (days < after)
        valid = valid & (3600 * hour + 60 * minute <= DAY)
    return days * DAY + 3600 * hour + 60 * minute + second, valid


def clock_of(moments: Moments) -> Clock:
    """The clock that holds these times exactly, and writes them as they were written."""
    kind = "time" if not moments.dated else "datetime" if moments.timed else "date"
    fine = moments.digits > 6 and bool((np.abs(moments.seconds[moments.valid]) < 4e9).all())
    zone = moments.zone if kind == "datetime" else ""
    return Clock(kind, 1e-9 if fine else 1e-6, zone, moments.digits, moments.separator)


def ticks_of(moments: Moments, clock: Clock) -> tuple[Integers, Flags]:
    """The times in a clock's ticks, and which of them are valid."""
    if clock.kind == "month":
        return moments.seconds.astype("M8[s]").astype("M8[M]").astype(np.int64), moments.valid
    per_second = round(1 / clock.unit)
    valid = moments.valid & (np.abs(moments.seconds) < 4e18 / per_second)
    return moments.seconds * per_second + moments.nanos // (10**9 // per_second), valid


def parse_iso(text: str) -> tuple[int, Clock]:
    """One date whose order is not in doubt, as microseconds since 1970, and its clock.

    >>> ticks, clock = parse_iso("1970-01-01T01:00:01.5+01:00")
    >>> ticks, clock.zone, clock.digits
    (1500000, '+01:00', 3)
    """
    moments = parse_dates([text])
    if "year" not in fields_of(text) or not moments.valid[0]:
        raise FormatError(f"{text!r:.80} is not an ISO 8601 date")
    moments.digits = min(moments.digits, 6)
    clock = clock_of(moments)
    return int(ticks_of(moments, clock)[0][0]), clock
