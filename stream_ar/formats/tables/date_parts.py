"""Finds the columns that together make a date and a time of day."""

import re

import numpy as np

from stream_ar.errors import InputError
from stream_ar.formats.tables.dates import parse_dates
from stream_ar.formats.tables.evidence import (
    RANGES,
    Evidence,
    runs_one_way,
)
from stream_ar.formats.tables.numbers import Columns, listed
from stream_ar.formats.tables.times import CalendarTimes
from stream_ar.options.table import TableOptions
from stream_ar.timebase import DAY, Clock, clock_of_number

_FIELDS = ("year", "month", "day", "hour", "minute", "second")
_DOY_FIELDS = ("year", "doy", "hour", "minute", "second")
_TIMES_OF_DAY = {"clock", "minute", "hhmm", "hhmmss"}
_LIKE_YEAR = re.compile("year|yr|^y$", re.IGNORECASE)
_WRITTEN = {"date", "digits", "clock", "suffix"}


class PartFinder:
    """Gives columns their roles, as `CalendarTimes` takes them."""

    def __init__(self, columns: Columns, evidence: Evidence, options: TableOptions) -> None:
        self._columns, self._sample = columns, columns.sample
        self._evidence, self._options = evidence, options

    def search(self, places: list[int]) -> tuple[float, dict[str, int]] | None:
        """The parts that best tell the rows apart, after the share of rows for which they do."""
        ranked = sorted(
            places, key=lambda place: self._evidence.roles[place] not in ("time", "date")
        )
        dated = [place for place in ranked if self._columns.styles[place].kind == "date"][:8]
        clocks = [place for place in dated if self._evidence.text_role(place) == "clock"]
        starts = [{"date": place} for place in dated if place not in clocks]
        numeric = [
            p
            for p in ranked
            if p < 4 or self._evidence.roles[p] in ("time", "date", "t", "day", "month")
        ]
        starts += [{"digits": place} for place in numeric[:8] if self._evidence.is_digits(place)]
        starts += [
            {},
            *self._unnamed_fields(places, _FIELDS),
            *self._unnamed_fields(places, _DOY_FIELDS),
            *({"clock": place} for place in clocks),
        ]
        tried: list[tuple[float, int, dict[str, int]]] = []
        for start in starts:
            full = self._completed(start, places, clocks)
            # A field counts only if it tells rows apart: "hr" beside a date may be a pulse.
            written = {role: place for role, place in full.items() if role in _WRITTEN}
            coarse = {role: place for role, place in full.items() if role not in ("ms", "us", "ns")}
            for parts in (written, coarse, full) if start.keys() & _WRITTEN else (coarse, full):
                enough = _is_whole(parts) and (
                    len(parts) > 1 or parts.keys() & {*_WRITTEN, "hhmmss"}
                )
                if enough and all(parts != other for _, _, other in tried):
                    tried.append((self._moving(parts), -len(tried), parts))
        if not tried:
            return None
        moving, _, parts = max(tried)
        return moving, parts

    def _moving(self, parts: dict[str, int]) -> float:
        """Roughly the share of rows whose time is not that of the row before."""
        orders = ("dmy", "mdy") if "date" in parts else ("dmy",)
        readings = (
            CalendarTimes(self._columns, parts, each).ticks(self._sample) for each in orders
        )
        ticks = max((ticks[valid] for ticks, valid in readings), key=len)
        return round(float(np.mean(np.diff(ticks) != 0)), 1) if len(ticks) > 1 else len(ticks)

    def _completed(
        self, start: dict[str, int], places: list[int], clocks: list[int]
    ) -> dict[str, int]:
        """With the columns that make a date finer: a clock time, or fields by their names."""
        parts = dict(start)
        first = parts.get("date", parts.get("digits"))
        timed = False
        if first is not None:
            moments = parse_dates(self._evidence.cells(first), expected=next(iter(parts)))
            timed = bool((moments.seconds[moments.valid] % DAY).any())
            if clocks and not timed:
                parts["clock"] = min(clocks, key=lambda place: abs(place - first - 0.5))
        for place in places:
            last = max(parts.values(), default=place)
            if place in parts.values() or not (self._evidence.roles[place] or place == last + 1):
                continue
            role = self._evidence.text_role(place) if place == last + 1 else ""
            role = role if role == "suffix" else self._field_role(place, parts)
            # A column called "min" or "ms" is part of the time only beside the other parts.
            near = abs(place - last) <= 2 or role in ("year", "month", "day", "doy")
            if role and near and _may_follow(role, parts, timed):
                parts[role] = place
        if first is None and "year" in parts and clocks and "hour" not in parts:
            parts["clock"] = clocks[0]
        return parts

    def _unnamed_fields(self, places: list[int], fields: tuple[str, ...]) -> list[dict[str, int]]:
        """Year, month, day and so on in the first columns, with no names or unusual ones."""
        names = self._columns.header.names
        if any(names) and (self._evidence.roles[0] == "year" or not _LIKE_YEAR.search(names[0])):
            return []
        best: list[dict[str, int]] = []
        for count, role in enumerate(fields[: len(self._evidence.roles) - 1], 1):
            values = self._evidence.values(count - 1)
            low, high = (1700, 2100) if role == "year" else RANGES[role]
            if count - 1 not in places or not len(values) or (values % 1).any():
                break
            if values.min() < low or values.max() > high:
                break
            parts = dict(zip(fields, range(count), strict=False))
            ticks, valid = CalendarTimes(self._columns, parts).ticks(self._sample)
            steps = np.diff(ticks[valid])
            if count > 1 and len(steps) > 4 and valid.all() and runs_one_way(ticks, 0.95):
                if best and not (values == values[0]).all():
                    break  # past the fields that tell rows apart, only a fixed one is time
                best = [parts] if steps.all() else []
        return best

    def as_told(self, places: list[int]) -> dict[str, int]:
        """The part that each of the columns in `--time` plays."""
        parts: dict[str, int] = {}
        for place in places:
            role = self._evidence.text_role(place) or (
                "digits" if self._evidence.is_digits(place) else ""
            )
            if not role and not len(self._evidence.values(place)):
                cell = next((cell for cell in self._evidence.cells(place) if cell.strip()), "")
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
        return parts

    def _field_role(self, place: int, parts: dict[str, int]) -> str:
        """The field that a column of numbers is, by its name and its range."""
        role, values = self._evidence.roles[place], self._evidence.values(place)
        if not len(values):
            return ""
        since_1970 = clock_of_number(values[0]) == Clock("epoch")
        if role in ("second", "time", "t") and not parts and since_1970:
            return "epoch"
        finer = self._evidence.roles[place + 1 : place + 2] in (["ms"], ["us"], ["ns"])
        if role == "second" and not parts and finer and not (values % 1).any():
            return "elapsed"
        if role == "time" and self._evidence.spells_clock(place):
            return "hhmmss"
        if role == "month" and "hour" in parts:
            role = "minute"  # MM, and then mm
        if role == "day" and "month" not in parts and "month" not in self._evidence.roles:
            role = "doy"
        if role == "time" and not self._options.time and not self._evidence.restarts(place):
            return ""
        if role in ("time", "hour") and values.max() > 24 and not (values % 100 >= 60).any():
            role = "hhmm"
        elif role == "time" and parts:
            role = "hour" if values.max() <= 24 else ""
        low, high = RANGES.get(role, (1, 0))
        if role == "second" and not parts.keys() & {"minute", "hhmm"}:  # of the day
            high = (
                DAY
                if "doy" in parts or self._options.time or self._evidence.restarts(place)
                else -1
            )
        fits = np.mean((values >= low) & (values <= high)) > 0.98
        return role if fits and role not in parts else ""

    def _next_field(self, parts: dict[str, int], place: int) -> str:
        """The field of a column whose name does not say, by those before it."""
        values = self._evidence.values(place)
        if not parts and clock_of_number(values[0]) == Clock("epoch"):
            return "epoch"
        if parts.keys() & {"epoch", "elapsed", "second", "clock"}:
            return next((role for role in ("ms", "us") if values.max() <= RANGES[role][1]), "ns")
        if list(parts) == ["year"] and values.max() > 12:
            return "doy"
        dated = {"date", "digits", "doy"} & parts.keys()
        if dated and "hour" not in parts and values.max() > 24:
            if self._evidence.spells_clock(place):
                return "hhmmss"
            return "hhmm" if values.max() <= 2400 and not (values % 100 >= 60).any() else "second"
        return next((role for role in _FIELDS[3 * bool(dated) :] if role not in parts), "")


def _may_follow(role: str, parts: dict[str, int], timed: bool) -> bool:
    """Whether a field adds to the parts of a time, without saying again what they say."""
    have = set(parts)
    written = bool(have & {"date", "digits", "epoch"})
    if role in ("year", "month", "day", "doy"):
        return not written and "clock" not in have and not (role == "doy" and "day" in have)
    if role in ("hour", "hhmm", "hhmmss", "sod"):
        return not timed and not have & {"clock", "epoch", "hour", "hhmm", "hhmmss", "sod"}
    if role == "minute":
        return "hour" in have
    if role == "second":
        whole_days = bool(have & {"date", "digits", "doy", "day"}) and not have & {"clock", "hour"}
        return bool(have & {"minute", "hhmm"}) or (whole_days and not timed)
    if role == "suffix":
        return timed or "clock" in have
    whole_seconds = {"second", "clock", "epoch", "elapsed", "hhmmss", "sod"}
    return role in ("epoch", "elapsed") or timed or bool(have & whole_seconds)


def _is_whole(parts: dict[str, int]) -> bool:
    """Whether the parts make a time, with no field missing between the others."""
    have = set(parts)
    if have & {"date", "digits", "epoch", "elapsed"}:
        return True
    if "year" not in have:
        return not have & {"month", "day", "doy"} and bool(have & _TIMES_OF_DAY)
    finer = have - {"year", "month"}
    return "doy" in have or ("month" in have and ("day" in have or not finer))
