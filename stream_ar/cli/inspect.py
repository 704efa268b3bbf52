"""`stream-ar inspect`: says how a file was understood."""

import json
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import click

from stream_ar.cli.arguments import flags
from stream_ar.cli.console import printable
from stream_ar.options.source import FileOptions
from stream_ar.options.table import TIME_UNITS

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}


@click.command()
@click.argument("file")
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
@flags("reading", FileOptions)
def inspect(file: str, as_json: bool, reading: FileOptions) -> None:
    """Say how FILE was understood: its time grid, its channels, and what was lost."""
    from stream_ar.formats.files import read_file
    from stream_ar.formats.summary import summarise

    with read_file(file, reading) as source:
        report = getattr(source, "survey", dict)() or summarise(source)
    if as_json:
        print(json.dumps(report, indent=2))
        return
    encoding = sys.stdout.encoding or "utf-8"
    for line in _packet_lines(report) if "apids" in report else _lines(report):
        print(line.encode(encoding, "backslashreplace").decode(encoding))


def _lines(report: dict[str, Any]) -> Iterator[str]:
    counts = [
        f"{report[name]:,} {name}" for name in ("duplicates", "late", "breaks") if name in report
    ]
    rows = f" from {report['rows']:,} rows" if "rows" in report else ""
    ignored = [f"{name} ({why})" for name, why in report.get("ignored", {}).items()]
    facts = [
        ("format", _format(report)),
        ("time", _time(report)),
        ("rate", f"{report['rate']:.9g} Hz, a sample every {_duration(1 / report['rate'])}"),
        ("span", f"{report['start']} to {report['end']}"),
        ("samples", f"{report['samples']:,} slots{rows}; {', '.join(counts)}"),
        ("left out", ", ".join(ignored[:12]) + (", ..." if len(ignored) > 12 else "")),
    ]
    yield from (printable(f"{name:<9} {text}") for name, text in facts if text)
    yield ""
    yield from _table(
        ["channel", "unit", "lost", "%", "longest gap", "mean", "min", "max"],
        [
            [
                name,
                each["unit"],
                f"{each['lost']:,}",
                f"{100 * each['lost'] / report['samples']:.1f}",
            ]
            + [f"{each['longest_gap']:,}"]
            + ["" if each[key] is None else f"{each[key]:.6g}" for key in ("mean", "min", "max")]
            for name, each in report["channels"].items()
        ],
    )


def _format(report: dict[str, Any]) -> str:
    parts = [report.get("format", "")]
    if separator := report.get("separator"):
        parts += [report["encoding"], f"parted by {_SEPARATORS.get(separator, repr(separator))}"]
        parts.append(
            f"names on line {report['header_line']}" if report["header_line"] else "no names"
        )
        parts.append(f"rows from line {report['first_line']}")
    return ", ".join(parts)


def _time(report: dict[str, Any]) -> str:
    if not report.get("time"):
        return "no column; the rows follow one another" if "time" in report else ""
    unit = next((word for word, size in TIME_UNITS.items() if size == report["time_unit"]), "")
    forms = {
        "number": f"in {unit}; see --time-unit",
        "epoch": f"in {unit} since 1970",
        "count": "a counter",
    }
    forms |= {"time": "times of day", "month": "calendar months"}
    order = ", newest first" if report.get("newest_first") else ""
    return f"{', '.join(report['time'])} ({forms.get(report['clock'], 'dates')}{order})"


def _duration(seconds: float) -> str:
    fitting = [word for word, size in TIME_UNITS.items() if seconds >= 0.9999 * size] or ["ns"]
    return f"{seconds / TIME_UNITS[fitting[-1]]:.6g} {fitting[-1]}"


def _packet_lines(report: dict[str, Any]) -> Iterator[str]:
    yield f"CCSDS packets, {report['malformed']:,} malformed; --xtce or --fields decodes them"
    yield ""
    keys = ["packets", "count_step", "lost", "duplicates", "late", "breaks"]
    yield from _table(
        ["APID", "bytes", *(key.replace("_", " ") for key in keys)],
        [
            [apid, " to ".join(map(str, sorted({*each["bytes"]}))), *(str(each[k]) for k in keys)]
            for apid, each in report["apids"].items()
        ],
    )


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Aligned columns: two of text, and then numbers."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [min(60, max(map(len, column))) for column in zip(*cells, strict=True)]
    for row in cells:
        aligned = (
            cell.ljust(width) if place < 2 else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        yield "  ".join(aligned).rstrip()
