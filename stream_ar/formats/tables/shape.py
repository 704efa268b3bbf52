"""The lines of a text beside its typical row: which could be rows, and which headings."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property, lru_cache

from stream_ar.formats.tables import cells as cell_rules
from stream_ar.formats.tables.dates import fields_of
from stream_ar.formats.tables.names import role_of
from stream_ar.formats.tables.splitting import SPACE, comment_in, split

JUDGED_CELLS = 64  # of a line

_VALUES = ("number", "quantity", "date")
_NO_UNIT = {"-", "--"}

_kind_of = lru_cache(maxsize=4096)(cell_rules.kind_of)


@dataclass
class Line:
    """A line of the sample, counted from 0, split when it is first looked at."""

    number: int
    text: str
    separator: str

    @cached_property
    def comment(self) -> str | None:
        return comment_in(self.text, self.separator)

    @cached_property
    def cells(self) -> list[str]:
        text = self.text if self.comment is None else self.comment
        return [_unquoted(cell.strip()) for cell in split(text, self.separator)] or [""]

    @cached_property
    def kinds(self) -> list[str]:
        return [_kind_of(cell[:500]) for cell in self.cells[:JUDGED_CELLS]]

    @property
    def values(self) -> int:
        return 0 if self.comment is not None else sum(kind in _VALUES for kind in self.kinds)

    @property
    def used(self) -> int:
        """The cells up to the last that holds something."""
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1]), 0)


class Shape:
    """What the rows are like, column by column."""

    def __init__(self, width: int, body: list[Line]) -> None:
        self.width, self.example = width, body[-1]
        self.used = max(row.used for row in body)
        self.kinds = []
        for kinds in zip(*(row.kinds for row in body), strict=True):
            counts = Counter(kind for kind in reversed(kinds) if kind != "missing")
            self.kinds.append(counts.most_common(1)[0][0] if counts else "missing")
        self.words = {cell for row in body for cell in row.cells[:JUDGED_CELLS]}
        self.whole = all(cell.isdigit() for row in body for cell in row.cells[:JUDGED_CELLS])

    def votes(self, row: Line) -> tuple[int, int]:
        """How many of a line's cells are values as in the rows, and how many are out of place."""
        pairs = [pair for pair in zip(self.kinds, row.kinds, strict=False) if pair[0] != "text"]
        alike = sum(kind == found != "missing" for kind, found in pairs)
        odd = sum(
            found not in (kind, "missing") and (kind != "missing" or found == "text")
            for kind, found in pairs
        )
        return alike, odd

    def fitted(self, row: Line) -> list[str] | None:
        """A line's cells, if they can be made to stand one above each column."""
        cells = row.cells
        if row.separator == SPACE and len(cells) != self.width:
            text = (row.comment or row.text).strip("| \t")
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
        for place, cell in enumerate(self.example.cells[:JUDGED_CELLS]):
            follows = place and self.kinds[place - 1] == "date" and len(names) < self.width
            if follows and (cell.upper() in ("AM", "PM", "UTC") or "hour" in fields_of(cell)):
                names.insert(place, "")
        return names

    def _numbered(self) -> bool:
        return self.example.text.startswith('"') and self.width > 1

    def is_heading(self, row: Line) -> bool:
        """Whether a line could be the names or the units."""
        cells = self.fitted(row)
        if cells is None or (row.comment is not None and re.search("=|: ", row.comment)):
            return False
        if row.comment is None and row.kinds[0] == self.kinds[0] in ("number", "date"):
            return False
        named = [cell for cell in cells[:JUDGED_CELLS] if cell]
        if self.width > 1 and named and {*named} <= _NO_UNIT and not {*named} & self.words:
            return True
        words = sum(_kind_of(cell) in ("text", "missing", "quantity") for cell in named)
        if row.comment is not None or not self.votes(row)[1]:
            return words == len(named) > 0 and (row.comment is not None or not self.is_row(row))
        return words > 0 and (2 * words > len(named) or bool(role_of(cells[0])))

    def is_row(self, row: Line) -> bool:
        """Whether a line is a row with nothing out of place, though perhaps all lost."""
        return row.comment is None and not self.votes(row)[1]

    def counts_columns(self, row: Line) -> bool:
        """Whether a line is the 0,1,2 that pandas writes above columns without names."""
        cells = row.cells[1:] if not row.cells[0] else row.cells
        counted = cells == [str(number) for number in range(len(cells))]
        if not counted or self.whole or len(row.cells) != self.width or self.width == 1:
            return False
        return all("." in cell for cell in self.example.cells[-len(cells) :] if cell)


def _unquoted(cell: str) -> str:
    return cell[1:-1] if len(cell) > 2 and cell[0] == cell[-1] == "'" else cell
