"""Finds the table in the first lines of a text: its separator, its header and its first row."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TypeVar

from stream_ar import limits
from stream_ar.errors import FormatError, InputError
from stream_ar.formats.tables import cells as cell_rules
from stream_ar.formats.tables.columns import from_cell
from stream_ar.formats.tables.dates import fields_of
from stream_ar.formats.tables.names import role_of
from stream_ar.formats.tables.rows import Notes
from stream_ar.formats.tables.splitting import SPACE, comment_in, records, split
from stream_ar.formats.tables.units import is_unit, split_unit
from stream_ar.options.table import TableOptions

# A separator that seldom appears by chance wins over one that often does.
_SEPARATORS = {"\t": 1.6, ";": 1.5, "|": 1.4, ",": 1.3, SPACE: 1.0}
_JUDGED_LINES, _JUDGED_CELLS = 64, 64
_HEADER_ROWS = 4
_SEARCHED_LINES = 3000
_NO_UNIT = {"-", "--"}
_BAD_READING = re.compile(r"\d[.,]\d|^(err|fail|ovf|overflow|bad|invalid|timeout)", re.IGNORECASE)
_RULE = re.compile(r"[-=_+|:\s]*[-=_]{3}[-=_+|:\s]*")

T = TypeVar("T")

_kind_of = lru_cache(maxsize=4096)(cell_rules.kind_of)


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


@dataclass
class _Line:
    number: int
    text: str
    separator: str

    @cached_property
    def comment(self) -> str | None:
        return comment_in(self.text, self.separator)

    @cached_property
    def cells(self) -> list[str]:
        text = self.text if self.comment is None else self.comment
        return [cell.strip() for cell in split(text, self.separator)] or [""]

    @cached_property
    def kinds(self) -> list[str]:
        return [_kind_of(cell[:500]) for cell in self.cells[:_JUDGED_CELLS]]

    @property
    def values(self) -> int:
        return 0 if self.comment is not None else sum(k in ("number", "date") for k in self.kinds)

    @property
    def used(self) -> int:
        """The cells up to the last that holds something."""
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1]), 0)


def find_layout(lines: list[str], options: TableOptions, notes: Notes) -> Layout:
    """Understand a table by its first lines."""
    lines = lines[: _SEARCHED_LINES + (options.header or 0) + _count_comments(lines)]
    below = lines[options.header or 0 :]
    separator = options.separator or _find_separator(below, options.decimal)
    rows = [_Line(n, text, separator) for n, text in records(lines, separator) if text.strip()]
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
    shape = _Shape(width, [row for row in body if len(row.cells) == width])
    first = _first_row(rows, shape, options.header or 0)
    above = rows[:first]
    if options.header is not None:
        heading = [row for row in above if row.number >= options.header - 1 >= 0]
    else:
        heading = _heading(above, shape)
    layout = Layout(separator, rows[first].number, width, [])
    if heading:
        layout.header, layout.headings = heading[0].number, {row.text for row in above}
        layout.names = [from_cell(name) for name in shape.fitted(heading[0]) or heading[0].cells]
        layout.units = [_bare(unit) for row in heading[1:2] for unit in shape.fitted(row) or []]
    for row in heading[1:]:
        if row.values:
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


def _body(rows: list[_Line]) -> list[_Line]:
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
        rows = [_Line(0, text, separator) for text in lines]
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


class _Shape:
    """What the rows are like, column by column."""

    def __init__(self, width: int, body: list[_Line]) -> None:
        self.width, self.example = width, body[-1]
        self.used = max(row.used for row in body)
        self.kinds = []
        for kinds in zip(*(row.kinds for row in body), strict=True):
            counts = Counter(kind for kind in reversed(kinds) if kind != "missing")
            self.kinds.append(counts.most_common(1)[0][0] if counts else "missing")
        self.words = {cell for row in body for cell in row.cells[:_JUDGED_CELLS]}
        self.whole = all(cell.isdigit() for row in body for cell in row.cells[:_JUDGED_CELLS])

    def votes(self, row: _Line) -> tuple[int, int]:
        """How many of a line's cells are values as in the rows, and how many are out of place."""
        pairs = [pair for pair in zip(self.kinds, row.kinds, strict=False) if pair[0] != "text"]
        alike = sum(kind == found != "missing" for kind, found in pairs)
        odd = sum(
            found not in (kind, "missing") and (kind != "missing" or found == "text")
            for kind, found in pairs
        )
        return alike, odd

    def fitted(self, row: _Line) -> list[str] | None:
        """A line's cells, if they can be made to stand one above each column."""
        cells = row.cells
        if row.separator == SPACE and len(cells) != self.width:
            text = (row.comment or row.text).strip()
            ways = [
                cells,
                re.split(r"\s{2,}|\t", text),
                re.findall(r"\S+(?: [(\[].*?[)\]])?", text),
            ]
            ways += [self._over_dates(way) for way in ways]
            if ways := [way for way in ways if len(way) == self.width]:
                return ways[0]
        if len(cells) == self.width - 1 == self.used - 1 and self._numbered():
            return ["", *cells]  # R writes no name above its row labels
        loose = row.separator != SPACE and row.comment is None
        if self.used <= len(cells) and (loose or row.used <= self.width):
            return cells
        return None

    def _over_dates(self, names: list[str]) -> list[str]:
        """One name may stand over a date, its clock time and AM or PM."""
        names = list(names)
        for place, cell in enumerate(self.example.cells[:_JUDGED_CELLS]):
            follows = place and self.kinds[place - 1] == "date" and len(names) < self.width
            if follows and (cell.upper() in ("AM", "PM", "UTC") or "hour" in fields_of(cell)):
                names.insert(place, "")
        return names

    def _numbered(self) -> bool:
        return self.example.text.startswith('"') and self.width > 1

    def is_heading(self, row: _Line) -> bool:
        """Whether a line could be the names or the units."""
        cells = self.fitted(row)
        if cells is None or (row.comment is not None and re.search("=|: ", row.comment)):
            return False
        if row.comment is None and row.kinds[0] == self.kinds[0] in ("number", "date"):
            return False
        named = [cell for cell in cells[:_JUDGED_CELLS] if cell]
        if named and {*named} <= _NO_UNIT and not {*named} & self.words:
            return True
        words = sum(_kind_of(cell) in ("text", "missing") for cell in named)
        if row.comment is not None or not self.votes(row)[1]:
            return words == len(named) > 0 and (row.comment is not None or not self.is_row(row))
        return words > 0 and (2 * words > len(named) or bool(role_of(cells[0])))

    def is_row(self, row: _Line) -> bool:
        """Whether a line is a row with nothing out of place, though perhaps all lost."""
        return row.comment is None and not self.votes(row)[1]

    def counts_columns(self, row: _Line) -> bool:
        """Whether a line is the 0,1,2 that pandas writes above columns without names."""
        cells = row.cells[1:] if not row.cells[0] else row.cells
        counted = cells == [str(number) for number in range(len(cells))]
        if not counted or self.whole or len(row.cells) != self.width or self.width == 1:
            return False
        return all("." in cell for cell in self.example.cells[-len(cells) :] if cell)


def _first_row(rows: list[_Line], shape: _Shape, header: int) -> int:
    """The place of the first row. Lines of numbers in a preamble must not pass for it."""

    def is_full(row: _Line) -> bool:
        return row.number >= header and len(row.cells) >= shape.used and row.comment is None

    def is_sure(row: _Line) -> bool:
        alike, odd = shape.votes(row)
        return is_full(row) and alike > 0 and not odd

    first = next((place for place, row in enumerate(rows) if is_sure(row)), None)
    if first is None:
        first = next(place for place, row in enumerate(rows) if row is shape.example)
    if not header and shape.counts_columns(rows[first]) and not _heading(rows[:first], shape):
        return first + 1
    # A header further down, with none above, shows that those numbers were part of a preamble.
    if shape.width > 1 and not header:
        above, sure = _heading(rows[:first], shape), 0
        for place, row in enumerate(rows[first : first + 64], first):
            sure += is_sure(row)
            names = row.comment is None or bool(role_of(row.cells[0]))
            if sure <= 3 and names and _is_names(row, shape) and not _outranks(above, row):
                later = (n for n in range(place, len(rows)) if is_sure(rows[n]))
                first = next(later, first)
                break
    # Rows just above may be all lost, short, or have a bad cell.
    start = first
    for place in range(first - 1, -1, -1):
        row = rows[place]
        alike, odd = shape.votes(row)
        if row.number < header or shape.counts_columns(row):
            return start
        if shape.width == 1 and place and row.comment is None and _BAD_READING.search(row.text):
            start = place
            continue
        if shape.is_heading(row) and (row.comment is None or start == first):
            return start
        if row.comment is None:
            if odd > alike or (odd and row.kinds[0] == "text" != shape.kinds[0] and not place):
                break
            start = place
    # With no header to vouch for them, only whole rows count.
    while first > start and is_full(rows[first - 1]):
        first -= 1
    return first


def _is_names(row: _Line, shape: _Shape) -> bool:
    named = [cell for cell in row.cells if cell]
    return shape.is_heading(row) and len({*named}) == len(named) >= shape.used and not row.values


def _outranks(heading: list[_Line], row: _Line) -> bool:
    """Whether a heading is at least as likely to be the names as a line further down."""
    return bool(heading) and (_names_time(heading[0]) or not _names_time(row))


def _heading(above: list[_Line], shape: _Shape) -> list[_Line]:
    """The line of names, and those after it, such as the units."""
    if above and above[0].cells[:1] == ["TOA5"]:
        return above[1:]
    plain = [row for row in above if row.comment is None]
    if plain and shape.counts_columns(plain[-1]):
        return plain[-1:]
    block: list[_Line] = []
    for rows in (plain, above):
        for row in reversed(rows[-_HEADER_ROWS:]):
            if shape.is_heading(row) or (row is rows[-1] and _has_numeric_names(row, shape)):
                block.insert(0, row)
            elif block or row.comment is None:
                break
        if block:
            break
    # Names stand above units and below titles.
    place = len(block) - 1
    while place > 0 and _is_better(block[place - 1], block[place]):
        place -= 1
    return block[place:]


def _has_numeric_names(row: _Line, shape: _Shape) -> bool:
    """As in `wavelength,400,500`: a word above the first column, and numbers above the others."""
    full = row.comment is None and len(row.cells) == shape.width > 2
    return full and row.kinds[0] == "text" != shape.kinds[0]


def _is_better(upper: _Line, lower: _Line) -> bool:
    """Whether the names are on the upper of two lines, or higher still."""
    named = [cell for cell in lower.cells[:_JUDGED_CELLS] if cell]
    others = [cell for cell in upper.cells[:_JUDGED_CELLS] if cell]
    if len(others) < min(len(named), max(2, len(named) - 1)):
        return False
    units = sum(is_unit(cell) or _bare(cell) != cell or cell == "-" for cell in named)
    if len(lower.cells) == 1:
        # In one column, "Title" over "mA" has the names above, and over "volts" it may not.
        symbol = len(named[0]) < 5 or _bare(named[0]) != named[0]
        return bool(units) and symbol and len(others[0].split()) < 3
    if _names_time(lower) and not _names_time(upper):
        return False
    return (
        2 * units >= len(named)
        or len({*named}) < len(named) / 2 + 0.5 < len({*others})
        or (_names_time(upper) and not _names_time(lower))
    )


def _names_time(row: _Line) -> bool:
    roles = (role_of(cell) for cell in row.cells[:_JUDGED_CELLS] if not is_unit(_bare(cell)))
    return any(role in ("time", "date", "year", "t") for role in roles)


def _bare(unit: str) -> str:
    name, inside = split_unit(unit)
    return unit if name else inside


def _one_column_of_commas(layout: Layout, above: list[_Line], body: list[_Line]) -> bool:
    """Whether lines such as 2,5 are one number each, and not two."""
    if not all(re.fullmatch(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?", row.text.strip()) for row in body):
        return False
    if not any("," in row.text for row in body) or len(layout.names) > 1:
        return False
    one_name = bool(above) and above[-1].comment is None and len(above[-1].cells) == 1
    return one_name or any(re.search(r",0\d|^-0,", row.text) for row in body)


def _refuse_split_numbers(names: _Line, shape: _Shape) -> None:
    """More cells than names, all of them bare digits, are decimal commas between commas."""
    tail = shape.example.cells[1:]
    digits = all(cell.lstrip("-").isdigit() for cell in tail if cell)
    if names.separator == "," and 1 < len(names.cells) < shape.used and digits and not names.values:
        raise FormatError(
            f"line {names.number + 1} names {len(names.cells)} columns, and line "
            f"{shape.example.number + 1} has {shape.used} cells, as if commas were both separators "
            "and decimal marks; export it with another separator, or say --header 0"
        )
