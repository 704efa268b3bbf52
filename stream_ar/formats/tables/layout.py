"""Finds the table in the first lines of a text: its separator, its header and its first row."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import TypeVar

from stream_ar import limits
from stream_ar.errors import FormatError, InputError
from stream_ar.formats.tables.columns import from_cell
from stream_ar.formats.tables.heading import find_first_row, find_heading
from stream_ar.formats.tables.rows import Notes
from stream_ar.formats.tables.shape import Line, Shape
from stream_ar.formats.tables.splitting import SPACE, records
from stream_ar.formats.tables.units import without_brackets
from stream_ar.options.table import TableOptions

# A separator that seldom appears by chance wins over one that often does.
_SEPARATORS = {"\t": 1.6, ";": 1.5, "|": 1.4, ",": 1.3, SPACE: 1.0}
_SEARCHED_LINES, _JUDGED_LINES = 3000, 64
_RULE = re.compile(r"[-=_+|:\s]*[-=_]{3}[-=_+|:\s]*")

T = TypeVar("T")


@dataclass
class Layout:
    """Where a text's rows begin and how they are split. Lines count from 0."""

    separator: str
    start: int
    width: int  # the cells of a usual row
    names: list[str]
    units: list[str] = field(default_factory=list)
    header: int | None = None
    headings: set[str] = field(default_factory=set)  # lines that may come again among the rows


def find_layout(lines: list[str], options: TableOptions, notes: Notes) -> Layout:
    """Understand a table by its first lines."""
    lines = lines[: _SEARCHED_LINES + (options.header or 0) + _count_comments(lines)]
    below = lines[options.header or 0 :]
    separator = options.separator or _find_separator(below, options.decimal)
    rows = [Line(n, text, separator) for n, text in records(lines, separator) if text.strip()]
    rows = [row for row in rows if not _RULE.fullmatch(row.text[:200])]
    body = _body([row for row in rows if row.number >= (options.header or 0)])
    if not body:
        raise FormatError("it holds no rows of numbers")
    width = Counter(len(row.cells) for row in reversed(body)).most_common(1)[0][0]
    if width > 4 * limits.CHANNELS + 1:
        raise InputError(
            f"a row has {width:,} cells, and the limit is {limits.CHANNELS:,} channels; "
            "time must run down the lines"
        )
    shape = Shape(width, [row for row in body if len(row.cells) == width])
    first = find_first_row(rows, shape, options.header or 0)
    above = rows[:first]
    if options.header is not None:
        heading = [row for row in above if row.number >= options.header - 1 >= 0]
    else:
        heading = find_heading(above, shape)
    layout = Layout(separator, rows[first].number, width, [])
    if heading:
        layout.header, layout.headings = heading[0].number, {row.text for row in above}
        layout.names = [from_cell(name) for name in shape.fitted(heading[0]) or heading[0].cells]
        layout.units = [
            without_brackets(unit) for row in heading[1:2] for unit in shape.fitted(row) or []
        ]
    for row in heading[1:]:
        if 2 * row.kinds.count("number") > len(row.kinds):
            notes.warn(f"line {row.number + 1} is read as part of the header; see --header")
    if separator == "," and not options.separator and _one_column_of_commas(layout, above, body):
        notes.warn("its commas are read as decimal marks; if they part columns, say --separator ,")
        return find_layout(lines, replace(options, separator=";"), notes)
    if not heading and above and above[-1].comment is None and options.header is None:
        _refuse_split_numbers(above[-1], shape)
        notes.warn(
            f"line {above[-1].number + 1} does not name the {width} columns, so they go by number; "
            "see --header and --separator"
        )
    return layout


def _count_comments(lines: list[str]) -> int:
    return next((n for n, line in enumerate(lines) if line[:1] not in "#%!;"), 0)


def _spread(rows: list[T], size: int) -> list[T]:
    """A few lines from all over the sample, and fewer if they are long: `size` in all."""
    return rows[:: 1 + max(len(rows) // _JUDGED_LINES, min(size // 50_000, len(rows) // 4))]


def _body(rows: list[Line]) -> list[Line]:
    """Some lines that are surely rows: those with values, from the later part of the sample."""
    size = sum(len(row.text) for row in rows)
    spread = [row for row in _spread(rows, size) if row.values]
    spread = spread or _spread([row for row in rows if row.values], size)
    spread = spread or _spread([row for row in rows if {*row.kinds} == {"missing"}], size)
    rich = [row for row in spread if 2 * row.values > len(row.kinds) - row.kinds.count("missing")]
    spread = rich if len(rich) > len(spread) / 4 else spread
    return spread[len(spread) // 4 :]


def _find_separator(lines: list[str], decimal: str | None) -> str:
    scores = {",": 0.0}
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    lines = _spread(lines, sum(map(len, lines)))
    for separator, weight in _SEPARATORS.items():
        rows = [Line(0, text, separator) for text in lines]
        shares = [
            row.values / (len(row.kinds) - row.kinds.count("missing"))
            for row in rows
            if row.values and len(row.cells) > 1
        ]
        alone = sum(row.values for row in rows if len(row.cells) == 1)
        if len(shares) > (alone / 3 if separator == "," else alone):
            # A line counts for having values at all, since text columns are no fault.
            scores[separator] = weight * sum(0.5 + share for share in shares)
    best = max(scores, key=lambda separator: scores[separator])
    if best == "," and decimal == "," and not any('"' in line for line in lines):
        return ";"
    return best


def _one_column_of_commas(layout: Layout, above: list[Line], body: list[Line]) -> bool:
    """Whether lines such as 2,5 are one number each, and not two."""
    if not all(re.fullmatch(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?", row.text.strip()) for row in body):
        return False
    if not any("," in row.text for row in body) or len(layout.names) > 1:
        return False
    one_name = bool(above) and above[-1].comment is None and len(above[-1].cells) == 1
    return one_name or any(re.search(r",0\d|^-0,", row.text) for row in body)


def _refuse_split_numbers(names: Line, shape: Shape) -> None:
    """More cells than names, all of them bare digits, are decimal commas between commas."""
    tail = shape.example.cells[1:]
    digits = all(cell.lstrip("-").isdigit() for cell in tail if cell)
    if names.separator == "," and 1 < len(names.cells) < shape.used and digits and not names.values:
        raise FormatError(
            f"line {names.number + 1} names {len(names.cells)} columns, and line "
            f"{shape.example.number + 1} has {shape.used} cells, as if commas were both separators "
            "and decimal marks; export it with another separator, or say --header 0"
        )
