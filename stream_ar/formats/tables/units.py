"""Knows a unit when it sees one, so that a row of units is not taken for the names."""

import re

_SYMBOL = (
    "G(?:Hz|W|Pa|B|eV)"
    "|[pnuµμmcdhkM]?(?:m|s|g|V|A|W|Wh|Ah|Hz|Pa|N|Nm|J|T|F|K|L|l|S|bar|mol|rad|ohm|Ohm|Ω|eV|B|bit)"
)
_WORD = (
    r"[°º]\s?[CFK]?|%(?: ?rh)?|‰|deg(?:rees?)?[ _]?[CFKTNE]?|celsius|kelvin|c|psi|atm|torr|mmhg"
    r"|pp[mbt]v?|rpm|db[a-z]{0,2}|counts?|adu|dn|lux|lx|kts?|knots|mph|nmi|ft|in|lbs?|psu|ntu|cfs"
    r"|[mun]?sec(?:ond)?s?|(?:milli|micro|nano)seconds?|min(?:ute)?s?|h|hrs?|hours?|d|dy|days|mo|mn"
    r"|yrs?|years|volts?|amps?|watts?|met(?:er|re)s?|percent|unitless|a\.u\.|utc|ts|rn|hh:mm[:s.f]*"
    r"|[ymd]{2,4}[-/.][ymd]{2}[-/.][ymd]{2,4}.*"
)
_FACTOR = rf"(?:{_SYMBOL}|(?i:{_WORD}))(?:\^-?\d|-[1-3]|[²³]|(?<=[ms])[23])?"
_UNIT = re.compile(rf"(?:1/)?{_FACTOR}(?:[/·*. ]{_FACTOR}){{0,3}}")
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")


def is_unit(text: str) -> bool:
    """Whether the text is a usual unit, such as "m/s^2" or "Deg C"."""
    return len(text) < 32 and _UNIT.fullmatch(text) is not None


def split_unit(name: str) -> tuple[str, str]:
    """A name without the brackets at its end, and what they held.

    >>> split_unit("Time [ms]")
    ('Time', 'ms')
    """
    found = _BRACKETED.fullmatch(name) if len(name) < 256 else None
    return (found[1], found[2].strip()) if found else (name, "")


def without_brackets(unit: str) -> str:
    """A unit such as [m/s] without its brackets."""
    name, inside = split_unit(unit)
    return unit if name else inside
