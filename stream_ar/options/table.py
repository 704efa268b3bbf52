"""How to read samples and their times."""

import codecs
from dataclasses import dataclass
from numbers import Real

from stream_ar.options.base import Options, Rule, choice, option, positive, several, text, whole

TIME_UNITS = {
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "d": 86_400.0,
    "yr": 31_556_952.0,
}


def _is_encoding(name: object) -> bool:
    try:
        return isinstance(name, str) and isinstance(codecs.decode(b"", name), str)
    except (LookupError, TypeError, ValueError):
        return False


_WORD = Rule("text or a number", lambda value: isinstance(value, str | Real), str, str)
_ENCODING = Rule("a text encoding, such as 'cp1251'", _is_encoding, str, str, "NAME")
_SEPARATOR = Rule(
    "one character, 'tab' or 'space'",
    lambda v: isinstance(v, str) and (v in ("tab", "space") or (len(v) == 1 and v not in '"\r\n')),
    lambda value: {"tab": "\t", "space": " "}.get(value, value),
    str,
    "CHAR",
)


@dataclass(kw_only=True, eq=False)
class TableOptions(Options):
    """What a file or a link may not say about itself."""

    rate: float | None = option(None, positive("HZ"), "Samples a second.")
    time: tuple[str, ...] = option(
        (), several(_WORD, "COLUMN"), "The time column or columns, by name or number; or none."
    )
    channels: tuple[str, ...] = option((), several(_WORD), "The channels to read; all by default.")
    missing: tuple[str, ...] = option((), several(_WORD, "VALUE"), "Values that mean lost.")
    format: str | None = option(None, text("NAME"), "The input's format; recognised by default.")
    time_unit: str | None = option(
        None, choice(*TIME_UNITS, "count"), "What a time column of plain numbers counts."
    )
    date_order: str | None = option(
        None, choice("dmy", "mdy", "ymd"), "How to read a date such as 01/02/03."
    )
    separator: str | None = option(None, _SEPARATOR, "What parts a table's cells.")
    decimal: str | None = option(None, choice(".", ","), "A table's decimal mark.")
    encoding: str | None = option(None, _ENCODING, "A table's text encoding.")
    header: int | None = option(None, whole(0), "The line of a table's column names; 0 for none.")
