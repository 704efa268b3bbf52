"""Which keys of a link's records are its time and its channels, and how to read their values."""

import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from stream_ar import limits
from stream_ar.errors import FormatError, InputError
from stream_ar.formats.keyed.payloads import Record
from stream_ar.formats.tables.cells import is_missing
from stream_ar.formats.tables.columns import companions
from stream_ar.formats.tables.dates import parse_iso
from stream_ar.formats.tables.names import role_of, time_unit_of
from stream_ar.options.table import TableOptions
from stream_ar.timebase import FARTHEST, Clock, clock_of_number

log = logging.getLogger(__name__)

TIME_KEYS = tuple(
    spelling
    for key in ("timestamp", "time", "datetime", "ts")
    for spelling in (key, key.title(), key.upper())
)

_UNIT_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "min": 60.0, "h": 3600.0}
_FINEST = 1e-30  # a time nearer to zero is zero: no step may be too small to divide by
_RISES = 8  # in a row, that show a key called "t" to be the time and no temperature

# A record, and the topic that it came under.
Entry = tuple[str, Record]


class Schema:
    """Learnt once from a link's first records, by `learn`, or restored from `state()`."""

    def __init__(self, state: dict[str, Any], options: TableOptions) -> None:
        self._state = state
        self.channels: tuple[str, ...] = tuple(state["channels"])
        self.time_keys: tuple[str, ...] = tuple(state["time_keys"])
        self.clock: Clock = state["clock"]
        self.parted: bool = state["parted"]  # whether one sample comes in several messages
        self._columns = {name: column for column, name in enumerate(self.channels)}
        self._flags = {flag: self._columns[name] for name, flag in state["flags"]}
        self._ignored = {*state["ignored"], *self.time_keys}
        self._missing = options.missing
        self._sentinels = {x for word in options.missing if (x := _number(word)) is not None}

    def state(self) -> dict[str, Any]:
        """What makes this schema again."""
        return self._state

    def time(self, record: Record) -> float:
        """A record's time, in the clock's ticks."""
        ticks, clock = _read_time(record, self.time_keys)
        if (clock is not None) != self.clock.calendar:
            raise FormatError("its time is not of the same kind as the stream's")
        if clock is None or clock.unit == self.clock.unit:
            return ticks
        return round(ticks * (clock.unit / self.clock.unit))

    def cells(self, topic: str, record: Record) -> tuple[dict[int, float], list[str], list[str]]:
        """A record's values by column; its unknown keys; and the keys whose values are junk."""
        cells, unknown, junk = {}, [], []
        for key, value in record.items():
            column = self._columns.get(key)
            if column is None:
                column = self._columns.get(f"{topic}.{key}")
            if column is None:
                if key not in self._ignored and type(value) is not str:
                    unknown.append(key)
                continue
            if type(value) is not float:
                value = _number(value)
                if value is None and not _means_lost(record[key], self._missing):
                    junk.append(key)
            if value is None or value in self._sentinels or math.isinf(value):
                value = math.nan
            cells[column] = value
        for flag, column in self._flags.items():
            if column in cells and record.get(flag):  # a fill is never evidence
                cells[column] = math.nan
        return cells, unknown, junk


def learn(entries: Sequence[Entry], options: TableOptions) -> Schema | None:
    """The schema of some records, or None if they hold no number to make a channel of."""
    time_keys = _find_time(entries, options.time)
    entries = [entry for entry in entries if all(key in entry[1] for key in time_keys)]
    clock = _find_clock(entries, time_keys)
    topics_of = _numeric_keys(entries, time_keys, options)
    derived = companions(list(topics_of))
    spare = {key for _, keys in derived.values() for key in keys}
    found = [name for key in topics_of if key not in spare for name in _names(key, topics_of[key])]
    channels = list(dict.fromkeys(options.channels or found))
    if clock is None or not channels:
        return None
    if len(channels) > limits.CHANNELS:
        raise InputError(
            f"the stream has {len(channels):,} keys, and the limit is {limits.CHANNELS:,}; "
            "pick some with --channels"
        )
    named = set(channels)
    state = {
        "channels": channels,
        "time_keys": time_keys,
        "clock": clock,
        "parted": _is_parted(entries, time_keys),
        "flags": [(name, flag) for name, (flag, _) in derived.items() if name in named],
        "ignored": list(spare),
    }
    return Schema(state, options)


def _names(key: str, topics: Counter[str]) -> list[str]:
    """The key itself, or a name for each topic if several keep sending it."""
    regular = [topic for topic in topics if topic and topics[topic] >= min(2, max(topics.values()))]
    return [f"{topic}.{key}" for topic in regular] if len(regular) > 1 else [key]


def _find_time(entries: Sequence[Entry], given: tuple[str, ...]) -> tuple[str, ...]:
    present = dict.fromkeys(key for _, record in entries for key in record)
    for key in given:
        if key not in present:
            raise InputError(
                f"--time {key} is in none of the first messages, whose keys are "
                f"{', '.join(present):.300}"
            )
    if given:
        return given
    named = [key for key in TIME_KEYS if key in present]
    named = named or [key for key in present if role_of(key) == "time"]
    return tuple(named[:1]) or (("t",) if _rises([r.get("t") for _, r in entries]) else ())


def _rises(values: list[Any]) -> bool:
    numbers = [value for value in values if type(value) in (int, float)]
    if numbers and clock_of_number(numbers[0]).dated:
        return True
    return len(numbers) > _RISES and all(one < other for one, other in pairwise(numbers))


def _find_clock(entries: Sequence[Entry], keys: tuple[str, ...]) -> Clock | None:
    """The clock of the record with the middle time, which one stray record cannot mislead."""
    if not keys:
        return Clock()
    times = []
    for _, record in entries:
        try:
            times.append(_read_time(record, keys))
        except FormatError:
            continue
    if not times:
        return None
    dates = [clock for _, clock in times if clock is not None]
    if 2 * len(dates) > len(times):
        return min(dates, key=lambda clock: (clock.unit, -clock.digits))
    if role_of(keys[0]) == "count":
        return Clock("count")
    numbers = sorted(ticks for ticks, clock in times if clock is None)
    clock = clock_of_number(numbers[len(numbers) // 2])
    return clock if clock.dated else Clock(unit=_UNIT_SECONDS.get(time_unit_of(keys[0]) or "", 1.0))


def _numeric_keys(
    entries: Sequence[Entry], time_keys: tuple[str, ...], options: TableOptions
) -> dict[str, Counter[str]]:
    """The keys that hold numbers, or so far nothing, each with the topics that it came under."""
    topics_of: dict[str, Counter[str]] = defaultdict(Counter)
    numeric, worded = set(), set()
    for topic, record in entries:
        for key, value in record.items():
            topics_of[key][topic] += 1
            if _number(value) is not None:
                numeric.add(key)
            elif not _means_lost(value, options.missing):
                worded.add(key)
    return {
        key: topics
        for key, topics in topics_of.items()
        if key not in time_keys and (key in numeric or key not in worded)
        if not _stands_in_for_a_number(key, numeric, entries)
    }


def _stands_in_for_a_number(key: str, numeric: set[str], entries: Sequence[Entry]) -> bool:
    """Whether it is part of a list or a map that came where other records have a number."""
    stem = re.split(r"[.\[]", key)[0]
    if stem == key or stem not in numeric:
        return False
    return not any(stem in record and key in record for _, record in entries)


def _is_parted(entries: Sequence[Entry], time_keys: tuple[str, ...]) -> bool:
    if len({topic for topic, _ in entries}) > 1:
        return True
    return bool(time_keys) and any(
        all(one[key] == other[key] for key in time_keys) and one.keys() != other.keys()
        for (_, one), (_, other) in pairwise(entries)
    )


def _read_time(record: Record, keys: tuple[str, ...]) -> tuple[float, Clock | None]:
    """A time in ticks, and its clock if it is a date."""
    value: Any = record.get(keys[0])
    if len(keys) > 1:
        value = " ".join(str(record.get(key)) for key in keys)
    if type(value) is str:
        if (number := _number(value)) is None:
            return parse_iso(value)
        value = int(value) if value.isdecimal() and len(value) < 20 else number
    if type(value) not in (int, float) or not abs(value) < FARTHEST / 2:
        raise FormatError(f"its {keys[0]} is {value!r:.40}, and must be a number or ISO 8601")
    return (0.0 if 0 < abs(value) < _FINEST else value), None


def _means_lost(value: Any, missing: tuple[str, ...]) -> bool:
    word = str(value).strip().lower()
    return is_missing(word) or any(word == each.strip().lower() for each in missing)


def _number(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError):
        return None
