"""What a column's name says about whether, and how, it tells the time."""

import re
from itertools import pairwise

from stream_ar.formats.tables.units import split_unit

_ROLES = {
    "time": "time times timestamp timestamps datetime datetimes epoch unixtime unix posix utc gmt"
    " stamp elapsed zeit uhrzeit zeitstempel temps heure horodatage tiempo hora tempo ora tijd tid"
    " czas jd mjd bjd hjd bkjd btjd xvalue",
    "date": "date dates datum fecha yyyymmdd",
    "t": "t ts xaxis met scet sclk obt uptime clock millis micros week tow sow",
    "year": "year yr yy yyyy jahr année annee año ano anno",
    "month": "month mo mon mm monat mois mes mese",
    "day": "day dy dd da tag jour dia día giorno",
    "doy": "doy dayofyear yday jday julianday ddd",
    "hour": "hour hr hh stunde",
    "hhmm": "hhmm hrmn hourminute",
    "hhmmss": "hhmmss",
    "sod": "sod secofday secondofday secondsofday",
    "minute": "minute min mn mi",
    "second": "second sec ss secs seconds sekunde",
    "ms": "ms msec millisecond milliseconds",
    "us": "us usec usecs microsecond microseconds",
    "ns": "ns nsec nsecs nanosec nanosecond nanoseconds",
    "count": "index idx record recordno rec seq seqno sequence sequencenumber seqcount sample"
    " samples sampleno samplenumber sampleindex counter cadenceno cadence frame packet row no nr n"
    " i k id tick step scan unnamed0 pkt",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_UNITS = {
    "ns": "ns nsec nsecs nanos nanosec nanosecond nanoseconds",
    "us": "us µs μs usec usecs micros microsecond microseconds",
    "ms": "ms msec millis millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days doy jd mjd bjd hjd bkjd btjd",
    "yr": "yr yrs year years",
}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_SEARCHED = 64  # columns
_COUNTING = {"count", "cnt", "ctr", "num", "number", "src", "source", "msg", "message"}
_FILLERS = {"local", "since", "in", "of", "iso", "gps", "decimal", "lst", "z", "and"}


def _words(text: str) -> list[str]:
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", text[:200])
    spaced = re.sub("(?i)^(time|t)([mun]s|[mun]?sec)$", r"\1 \2", spaced)
    return re.findall(r"[^\W_]+", spaced.lower())


def role_of(name: str) -> str:
    """The part that a name claims in the time, or "". A role of "t" is only a hint.

    >>> role_of("Time (ms)"), role_of("DOY"), role_of("response_time"), role_of("volts")
    ('time', 'doy', 't', '')
    """
    words = _words(split_unit(name)[0])
    if role := _ROLE_OF.get("".join(words)):
        return role
    counting = [word in _COUNTING or _ROLE_OF.get(word) == "count" for word in words]
    if name == "#" or words[-1:] == ["seq"] or (len(words) > 1 and all(counting)):
        return "count"
    rest = [word for word in words if word not in _UNIT_OF and word not in _FILLERS]
    roles = {_ROLE_OF.get(word, "") for word in rest}
    if rest and roles <= {"time", "date", "t"}:
        return "t" if roles == {"t"} and len(words) == 1 else "time"
    if len(words) == 2 and words[1] in ("utc", "gmt", "lst", "local"):
        return _ROLE_OF.get(words[0], "")
    hinted = any(word.endswith("time") for word in words) or words == ["t", "rel"]
    return "t" if hinted or roles & {"time", "date"} or (words and not rest) else ""


def roles_of(names: list[str]) -> list[str]:
    """The same for a table, in which whole seconds and their fraction may share a prefix.

    >>> roles_of(["stamp.sec", "stamp.nanosec", "pulse_ms"])
    ['second', 'ns', '']
    """
    roles = [role_of(name) for name in names]
    for place, pair in enumerate(pairwise(map(_words, names[:_SEARCHED]))):
        whole, fraction = (_UNIT_OF.get(words[-1], "") if words else "" for words in pair)
        if whole == "s" and fraction in ("ms", "us", "ns") and pair[0][:-1] == pair[1][:-1]:
            roles[place : place + 2] = "second", fraction
    return roles


def time_unit_of(name: str, unit: str = "") -> str | None:
    """The unit of time that a column's name or its stated unit gives."""
    bare, inside = split_unit(name)
    bare = re.sub("(?i)[ _]?of[ _]?(day|week|year)$", "", bare)
    for words in (_words(unit)[:1], _words(inside)[:1], reversed(_words(bare))):
        for word in words:
            if word in _UNIT_OF:
                return _UNIT_OF[word]
    return None
