"""Reads a table of text, a batch of lines at a time."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise

from stream_ar.errors import FormatError
from stream_ar.formats.tables import instruments
from stream_ar.formats.tables.cells import kind_of
from stream_ar.formats.tables.columns import from_cell
from stream_ar.formats.tables.inflow import Inflow
from stream_ar.formats.tables.layout import Layout, find_layout
from stream_ar.formats.tables.lines import Lines
from stream_ar.formats.tables.rows import Header, Notes, Rows, Table
from stream_ar.formats.tables.splitting import SPACE, comment_in, records, split, unfinished
from stream_ar.options.table import TableOptions

_COMMENT_MARKS = "#%!;/*`"


def read_text(inflow: Inflow, options: TableOptions, notes: Notes) -> Table:
    """A delimited or aligned table, with whatever stands above, below and among its rows."""
    pieces = Lines(inflow, options.encoding)
    lines = (yield from pieces.sample()).split("\n")[:-1]
    if not any(line.strip() for line in lines):
        raise FormatError("it is empty")
    written = lines
    if instruments.has_settings_beside_rows(lines):
        lines = instruments.without_settings(lines)
    layout = find_layout(lines, options, notes)
    splitter = _Splitter(layout, lines, notes)
    header = _header(layout, splitter.width)
    instruments.read_settings(header, written, layout.start, layout.separator)
    header.facts["encoding"] = pieces.encoding
    foreign = [name for name in header.names + header.units if not name.isascii()]
    if foreign and pieces.encoding == "cp1252" and not options.encoding:
        notes.say(f"not UTF-8, so {foreign[0]!r:.60} is read as cp1252; see --encoding")
    yield header
    held = ""
    for piece in chain(["\n".join([*lines[splitter.line :], ""])], pieces):
        if piece is None:
            yield None
            continue
        text = held + piece
        if header.format == "LabVIEW":
            text = instruments.without_segment_headings(text)
        end = unfinished(text, layout.separator)
        held = text[end:]
        if end:
            yield from splitter.rows(text[:end])
    if held:
        yield from splitter.rows(held)


def _header(layout: Layout, width: int) -> Header:
    names = (layout.names + [""] * width)[:width]
    facts = {
        "separator": layout.separator,
        "header_line": None if layout.header is None else layout.header + 1,
        "first_line": layout.start + 1,
    }
    return Header("text", names, layout.units, facts=facts)


class _Splitter:
    """Splits whole lines into columns. Tidy text is split all at once, and the rest by line."""

    def __init__(self, layout: Layout, sample: list[str], notes: Notes) -> None:
        self._layout, self._notes = layout, notes
        named = max((place + 1 for place, name in enumerate(layout.names) if name), default=0)
        self.width = max(layout.width, named)
        self.line = layout.start  # of the next text, from 0
        rows = sample[layout.start :]
        self._edges = _edges(rows[:200], layout.width) if layout.separator == SPACE else []
        # In a single column, an empty line is how most programs write a lost sample.
        blank = [not line.strip() for line in "\n".join(rows).rstrip().split("\n")]
        spaced = len(blank) > 8 and all(one != other for one, other in pairwise(blank))
        self._blanks_count = self.width == 1 and not spaced
        self._blanks_seen = self._blanks_count and any(blank)
        self._blanks_held = 0
        if self._blanks_seen:
            notes.say("an empty line in its single column is read as a lost sample")
            while layout.header is not None and not sample[self.line - 1].strip():
                self.line -= 1

    def rows(self, text: str) -> Iterator[Rows]:
        """The rows of some whole lines."""
        count = text.count("\n")
        rows = self._split_tidy(text, count) or self._split_each(text)
        self.line += count
        if len(rows):
            yield rows

    def _split_tidy(self, text: str, count: int) -> Rows | None:
        separator, width = self._layout.separator, self._layout.width
        if self._blanks_held or (self.width == 1 and not self._blanks_seen and _has_blank(text)):
            return None
        if any(mark != separator and _begins_line(mark, text) for mark in _COMMENT_MARKS):
            return None
        if '"' in text:
            parts = text.split('"')
            quoted = "".join(parts[1::2])
            if separator in quoted or "\n" in quoted or separator == SPACE:
                return None
            text = "".join(parts)
        # A marker after each line shows, by where it lands, that every line had its full width.
        marked = text.replace("\n", f"{separator}\0{separator}")
        cells = marked.split() if separator == SPACE else marked.split(separator)[:-1]
        if len(cells) != count * (width + 1) or cells[width :: width + 1].count("\0") != count:
            return None
        columns = [cells[place :: width + 1] for place in range(width)]
        if self._layout.headings and any(name in columns[at] for at, name in self._first_name()):
            return None
        columns += [[""] * count] * (self.width - width)
        return Rows(columns, range(self.line + 1, self.line + 1 + count))

    def _first_name(self) -> list[tuple[int, str]]:
        """A name by which to notice that the header comes again."""
        names = self._layout.names[: self._layout.width]
        return [(at, name) for at, name in enumerate(names) if name and not name.isdigit()][:1]

    def _split_each(self, text: str) -> Rows:
        layout, rows, lines = self._layout, [], []
        for place, line in records(text.split("\n")[:-1], layout.separator):
            number = self.line + place + 1
            if not line.strip() and (self.width == 1 or layout.separator not in line.strip(" ")):
                self._blanks_held += self._blanks_count
                if not self._blanks_seen:
                    continue  # they may be no more than the file's last lines
                cells = None
            elif (cells := self._cells(line, number)) is None:
                continue
            if self._blanks_held:
                rows += [[""]] * self._blanks_held
                lines += [number] * self._blanks_held
                self._blanks_held, self._blanks_seen = 0, True
            if cells is not None:
                rows.append(cells)
                lines.append(number)
        return Rows([list(column) for column in zip(*rows, strict=True)], lines)

    def _cells(self, line: str, number: int) -> list[str] | None:
        """A line's cells, one for each column, or None if it is not a row."""
        layout = self._layout
        if line in layout.headings or comment_in(line, layout.separator) is not None:
            return None
        cells = split(line, layout.separator)
        where = f"on line {number}: {line!r:.60}"
        if self._names_others(cells):
            raise FormatError(
                f"a header with other columns than the first stands {where}; "
                "the rows below it need a file of their own"
            )
        if len(cells) != layout.width:
            if not any(kind_of(cell) != "text" for cell in cells if cell):
                if any(cells):
                    self._notes.tally("lines of text among the rows, skipped", where)
                    return None
            elif any(cell.strip() for cell in cells[self.width :]):
                self._notes.tally("rows with too many cells, read without the last ones", where)
            elif len(cells) < layout.width and (aligned := self._aligned(line)):
                cells = aligned
            elif len(cells) < layout.width:
                self._notes.tally("rows with too few cells, whose last ones count as lost", where)
        return (cells + [""] * (self.width - len(cells)))[: self.width]

    def _names_others(self, cells: list[str]) -> bool:
        """Whether the header comes again with its names in other places."""
        for at, name in self._first_name():
            if at < len(cells) and cells[at].strip() == name:
                found = [from_cell(cell.strip()) for cell in cells if cell.strip()]
                names = [name for name in self._layout.names if name]
                words = len(found) > 1 and all(kind_of(cell) == "text" for cell in found)
                return words and found != names and self._layout.separator != SPACE
        return False

    def _aligned(self, line: str) -> list[str] | None:
        """In aligned columns, the place of a cell says which ones were left blank."""
        cells = [""] * len(self._edges)
        for found in re.finditer(r"\S+", line):
            under = [
                n for n, (a, b) in enumerate(self._edges) if found.start() < b and a < found.end()
            ]
            if len(under) != 1 or cells[under[0]]:
                return None
            cells[under[0]] = found[0]
        return cells


def _has_blank(text: str) -> bool:
    return text.startswith("\n") or "\n\n" in text


def _begins_line(mark: str, text: str) -> bool:
    if mark not in text:
        return False
    return text.startswith(mark) or f"\n{mark}" in text or f" {mark}" in text


def _edges(lines: list[str], width: int) -> list[tuple[int, int]]:
    """The span of each column, if the full lines keep their columns apart."""
    spans = [[found.span() for found in re.finditer(r"\S+", line[:10_000])] for line in lines]
    columns = zip(*(each for each in spans if len(each) == width), strict=True)
    edges = [(min(a for a, _ in column), max(b for _, b in column)) for column in columns]
    return edges if all(left[1] < right[0] for left, right in pairwise(edges)) else []
