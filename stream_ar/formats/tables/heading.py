"""Finds where the rows of a text begin, and which line above them has the names."""

import re

from stream_ar.formats.tables.names import role_of
from stream_ar.formats.tables.shape import JUDGED_CELLS, Line, Shape
from stream_ar.formats.tables.units import is_unit, without_brackets

_HEADER_ROWS = 4
_BAD_READING = re.compile(r"\d[.,]\d|^(err|fail|ovf|overflow|bad|invalid|timeout)", re.IGNORECASE)


def find_first_row(rows: list[Line], shape: Shape, header: int) -> int:
    """The place of the first row. Lines of numbers in a preamble must not pass for it."""

    def is_full(row: Line) -> bool:
        return row.number >= header and len(row.cells) >= shape.used and row.comment is None

    def is_sure(row: Line) -> bool:
        alike, odd = shape.votes(row)
        return is_full(row) and alike > 0 and not odd

    first = next((place for place, row in enumerate(rows) if is_sure(row)), None)
    if first is None:
        first = next(place for place, row in enumerate(rows) if row is shape.example)
    if not header and shape.counts_columns(rows[first]) and not find_heading(rows[:first], shape):
        return first + 1
    # A header further down, with none above, shows that those numbers were part of a preamble.
    if shape.width > 1 and not header:
        above, sure = find_heading(rows[:first], shape), 0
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


def _is_names(row: Line, shape: Shape) -> bool:
    named = [cell for cell in row.cells if cell]
    return shape.is_heading(row) and len({*named}) == len(named) >= shape.used and not row.values


def _outranks(heading: list[Line], row: Line) -> bool:
    """Whether a heading is at least as likely to be the names as a line further down."""
    return bool(heading) and (_names_time(heading[0]) or not _names_time(row))


def find_heading(above: list[Line], shape: Shape) -> list[Line]:
    """The line of names, and those after it, such as the units."""
    if above and above[0].cells[:1] == ["TOA5"]:
        return above[1:]
    plain = [row for row in above if row.comment is None]
    if plain and shape.counts_columns(plain[-1]):
        return plain[-1:]
    block: list[Line] = []
    for rows in (plain, above):
        for row in reversed(rows[-_HEADER_ROWS:]):
            if shape.is_heading(row) or (len(block) < 2 and _has_numeric_names(row, shape)):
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


def _has_numeric_names(row: Line, shape: Shape) -> bool:
    """As in `wavelength,400,500`: a word above the first column, and numbers above the others."""
    full = row.comment is None and len(row.cells) == shape.width > 2
    return full and row.kinds[0] == "text" != shape.kinds[0]


def _is_better(upper: Line, lower: Line) -> bool:
    """Whether the names are on the upper of two lines, or higher still."""
    pairs = list(zip(lower.cells, lower.kinds, strict=False))
    named = [cell for cell, kind in pairs if cell and kind != "number"] or lower.cells[:1]
    others = [cell for cell in upper.cells[:JUDGED_CELLS] if cell]
    if len(others) < min(len(named), max(2, len(named) - 1)):
        return False
    units = sum(is_unit(cell) or without_brackets(cell) != cell or cell == "-" for cell in named)
    if len(lower.cells) == 1:
        # In one column, "Title" over "mA" has the names above, and over "volts" it may not.
        symbol = len(named[0]) < 5 or without_brackets(named[0]) != named[0]
        return bool(units) and symbol and len(others[0].split()) < 3
    if _names_time(lower) and not _names_time(upper):
        return False
    return (
        2 * units >= len(named)
        or len({*named}) < len(named) / 2 + 0.5 < len({*others})
        or (_names_time(upper) and not _names_time(lower))
    )


def _names_time(row: Line) -> bool:
    roles = (
        role_of(cell) for cell in row.cells[:JUDGED_CELLS] if not is_unit(without_brackets(cell))
    )
    return any(role in ("time", "date", "year", "t") for role in roles)
