"""Which fields of a packet are its time, and what time they make."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from stream_ar.errors import InputError
from stream_ar.formats.ccsds.layout import Layout
from stream_ar.options.base import check_keys
from stream_ar.options.table import TIME_UNITS, TableOptions
from stream_ar.samples import Floats
from stream_ar.timebase import DAY, MONTH, YEAR, clock_of_number

_WORDS = {
    YEAR: "year years yr",
    MONTH: "month months",
    7 * DAY: "week weeks wk",
    DAY: "d day days doy",
    3600: "h hr hour hours",
    60: "min minute minutes",
    1: "s sec secs second seconds coarse shcoarse",
    1e-3: "ms msec msecs millis millisec milliseconds millisecond",
    1e-6: "us µs usec usecs micros microsec microseconds microsecond",
    1e-9: "ns nsec nanos nanoseconds nanosecond",
}
_SECONDS = {word: seconds for seconds, words in _WORDS.items() for word in words.split()}
_FINE = {"fine", "shfine", "subsec", "subsecs", "subsecond", "subseconds", "fraction"}
_VAGUE = {"time", "timestamp", "met", "sclk", "obt"}  # seconds, unless another word says more
_EPOCHS = {
    "ccsds": "1958-01-01",
    "tai": "1958-01-01",
    "unix": "1970-01-01",
    "gps": "1980-01-06",
    "j2000": "2000-01-01T12:00",
}
_LEADING_FIELDS = 3  # a secondary header's time begins among the first few


def time_fields(layout: Layout, options: TableOptions) -> dict[str, float]:
    """The seconds in one count of each time field: of those named, or of those that look it."""
    given = options.time
    if not given:
        return _recognised(layout)
    if options.time_unit == "count" or (given == ("none",) and "none" not in layout.units):
        return {}
    scales = {}
    for entry in given:
        name, _, unit = (entry, "", "") if entry in layout.units else entry.partition(":")
        try:
            check_keys({name: None}, list(layout.units))
        except InputError as error:
            raise InputError(f"--time must name fields of the packet: {error!s:.400}") from None
        scale = _stated(layout, name, unit) if unit else _implied(layout, name)
        if options.time_unit and len(given) == 1 and not unit:
            scale = TIME_UNITS[options.time_unit]
        if not scale and (unit or len(given) > 1):
            raise InputError(
                f"--time {entry}: its unit is not known; write {name}:UNIT, with year, month, "
                "week, day, h, min, s, ms, us, ns, fine or a number of seconds"
            )
        scales[name] = scale or 1.0
    return scales


def by_size(scales: dict[str, float], columns: Floats) -> dict[str, float]:
    """The same, unless one field of supposed seconds is Unix time in a finer unit."""
    if list(scales.values()) != [1] or not len(columns):
        return scales
    return dict.fromkeys(scales, clock_of_number(float(columns[0, 0])).unit)


def zero_of(scales: dict[str, float], epoch: str | None) -> float | None:
    """When the clock was zero, in seconds since 1970, or None if nothing says."""
    if YEAR in scales.values():
        return 0.0
    if epoch is None and max(scales.values(), default=0) < DAY:
        return None
    epoch = epoch or ("ccsds" if max(scales.values()) == DAY else "gps")
    try:
        zero = datetime.fromisoformat(_EPOCHS.get(epoch.strip().lower(), epoch.strip()))
    except ValueError:
        raise InputError(
            f"--epoch {epoch} must be an ISO 8601 date or time, or one of {', '.join(_EPOCHS)}"
        ) from None
    return zero.replace(tzinfo=zero.tzinfo or UTC).timestamp()


def seconds_of(columns: Floats, scales: Sequence[float], zero: float | None) -> Floats:
    """Each row's time, or NaN if it has none. Beside a year, months and days count from 1."""
    parts = np.where(np.abs(columns) < 2.0**64, columns, np.nan)
    weights = np.array(scales, np.float64)
    seconds = np.full(len(parts), (zero or 0.0) if len(scales) else np.nan)
    if YEAR in scales:
        months = 12 * (parts[:, scales.index(YEAR)] - 1970)
        months += parts[:, scales.index(MONTH)] - 1 if MONTH in scales else 0
        known = np.abs(months) < 1e5
        days = np.where(known, months, 0).astype("M8[M]").astype("M8[D]").astype(np.float64)
        seconds = np.where(known, DAY * (days - (DAY in scales)), np.nan)
        weights[np.isin(weights, (YEAR, MONTH))] = 0
    seconds = seconds + (parts * weights).sum(axis=1)
    return np.where(np.abs(seconds) < 1e12, seconds, np.nan)


def _recognised(layout: Layout) -> dict[str, float]:
    """The first run of fields in ever smaller units of time."""
    scales: dict[str, float] = {}
    for place, name in enumerate(layout.units):
        scale = _implied(layout, name)
        if scale and scale < min(scales.values(), default=math.inf):
            scales[name] = scale
        elif scales or place + 1 >= _LEADING_FIELDS:
            break
    return scales


def _stated(layout: Layout, name: str, unit: str) -> float | None:
    if unit.lower() in _FINE:
        return math.ldexp(1.0, -layout.bits[name])
    try:
        return float(unit) if 0 < float(unit) < math.inf else None
    except ValueError:
        return _SECONDS.get(unit.lower())


def _implied(layout: Layout, name: str) -> float | None:
    if layout.units[name].lower() in _SECONDS:
        return _SECONDS[layout.units[name].lower()]
    spaced = re.sub(r"([a-z])([A-Z])", r"\1 \2", name).lower()
    words = re.findall(r"[^\W\d_]+", re.sub(r"(sub|milli|micro|nano)[ _]", r"\1", spaced))
    if _FINE.intersection(words):
        return _stated(layout, name, "fine")
    # As in MS_OF_DAY, the unit comes before "of". Otherwise it comes last.
    word = words[words.index("of") - 1] if "of" in words else "".join(words[-1:])
    if len(word) == 1 and not _VAGUE.intersection(words):
        return None
    return _SECONDS.get(word, 1.0 if word in _VAGUE else None)
