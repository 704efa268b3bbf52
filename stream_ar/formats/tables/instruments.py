"""What loggers and oscilloscopes say about their samples, above or beside the rows."""

import re

from stream_ar.formats.tables.cells import number_in
from stream_ar.formats.tables.rows import Header
from stream_ar.formats.tables.splitting import split

_STATED_RATE = re.compile(
    r"\W*(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|rate|fs)\W*?(?:[(\[](k?hz)[)\]])?"
    r"[\s:=,;\"]+(\d+(?:\.\d+)?(?:e[+-]?\d+)?)\s*(k?hz)?[\s,;\"]*",
    re.IGNORECASE,
)
_LABVIEW_HEADING = re.compile(r"^(?!NaN|Inf)([A-Za-z*].*|[\t,]*)(?=\n)", re.MULTILINE)
_TEKTRONIX_ROW = re.compile(r'"?Record Length"?,[^,]*,[^,]*, *-?\d[^,]*, *-?\d')
_TEKTRONIX_SETTINGS = 20  # lines


def has_settings_beside_rows(lines: list[str]) -> bool:
    """Whether a Tektronix oscilloscope wrote these, with its settings in the first columns."""
    return _TEKTRONIX_ROW.match(lines[0]) is not None


def without_settings(lines: list[str]) -> list[str]:
    """Such lines with those columns emptied, so that they are rows like the others."""
    first = lines[:_TEKTRONIX_SETTINGS]
    return [",,," + line.split(",", 3)[-1] for line in first] + lines[len(first) :]


def without_segment_headings(text: str) -> str:
    """LabVIEW's rows, with the headings among them made comments."""
    return _LABVIEW_HEADING.sub("#", text)


def read_settings(header: Header, lines: list[str], start: int, separator: str) -> None:
    """Add to a header what the instrument states. The rows begin at line `start`."""
    if has_settings_beside_rows(lines):
        _read_tektronix(header, _settings(lines[:_TEKTRONIX_SETTINGS], separator))
    elif start and lines[0].startswith("LabVIEW Measurement"):
        _read_labview(header, _settings(lines[:start], separator))
    elif header.names[0] == "X" and "Increment" in header.names:
        _read_rigol(header)
    else:
        for line in lines[:start]:
            found = _STATED_RATE.fullmatch(line[:200])
            if found and (unit := found[1] or found[3]) and 0 < float(found[2]) < 1e15:
                header.rate = float(found[2]) * (1000 if unit[0] in "kK" else 1)


def _settings(lines: list[str], separator: str) -> dict[str, list[str]]:
    return {cells[0]: cells[1:] for line in lines if (cells := split(line, separator))}


def _rate(step: list[str]) -> float | None:
    seconds = number_in("".join(step[:1]).replace(",", ".")) or 0.0
    return 1 / seconds if 1e-15 < seconds < 1e15 else None


def _read_labview(header: Header, settings: dict[str, list[str]]) -> None:
    header.format, header.rate = "LabVIEW", _rate(settings.get("Delta_X", []))
    several = settings.get("X_Columns", [])[:1] == ["Multi"]
    header.units = ["", *settings.get("Y_Unit_Label", [])]
    header.names = ["" if name == "Comment" else name for name in header.names]
    header.skipped = [
        n for n, name in enumerate(header.names) if several and n and name == "X_Value"
    ]
    if settings.get("X_Columns", [])[:1] == ["No"]:
        header.names[0] = ""


def _read_tektronix(header: Header, settings: dict[str, list[str]]) -> None:
    source, unit = ("".join(settings.get(key, [])[:1]) for key in ("Source", "Vertical Units"))
    header.names[3:5], header.units = ["time", source or "value"], ["", "", "", "s", unit]


def _read_rigol(header: Header) -> None:
    """`X` numbers the samples, and the step stands among the units, under `Increment`."""
    place = header.names.index("Increment")
    header.rate, header.names[0] = _rate(header.units[place:]), "sample"
    header.skipped = [n for n, name in enumerate(header.names) if name in ("Start", "Increment")]
