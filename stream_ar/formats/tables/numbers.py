"""The columns of a table as numbers, each read in the way that its first cells show."""

import math
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np
from numpy.typing import NDArray

from stream_ar.errors import InputError
from stream_ar.formats.tables.cells import NumberReader, Style, number_in, style_of
from stream_ar.formats.tables.columns import distinct_names
from stream_ar.formats.tables.rows import Column, Header, Notes, Rows
from stream_ar.formats.tables.units import is_unit, split_unit
from stream_ar.options.table import TableOptions
from stream_ar.samples import Flags, Floats

_JUDGED_CELLS = 20_000  # in all the columns together


class Columns:
    """What each column is called and holds. Columns are known by their place, from 0."""

    def __init__(self, header: Header, sample: Rows, options: TableOptions, notes: Notes) -> None:
        self.header, self.sample, self._notes = header, sample, notes
        self.names = distinct_names(header.names)
        self._words = [word for word in options.missing if number_in(word) is None]
        most = max(4, min(200, _JUDGED_CELLS // len(self.names)))
        self.styles = [self._style(column, most) for column in sample.columns]
        self._stated = options.decimal or header.decimal
        marks = {style.mark for style in self.styles} - {""}
        self._usual = marks.pop() if len(marks) == 1 else ""
        self._marks: dict[int, str] = {}
        self._readers = {mark: NumberReader(mark, self._words) for mark in (".", ",", "")}
        self._places = {name: place for place, name in enumerate(self.names)}

    def _style(self, column: Column, most: int) -> Style:
        if isinstance(column, list):
            return style_of(column, self._words, most)
        return Style("date" if column.dtype.kind == "M" else "number")

    def find(self, word: str, flag: str) -> int:
        """The column that an option names: by its name, in any case, or by its number from 1."""
        if word in self._places:
            return self._places[word]
        for simplify in (str.casefold, lambda name: split_unit(name)[0].casefold()):
            alike = [at for at, name in enumerate(self.names) if simplify(name) == word.casefold()]
            if len(alike) == 1:
                return alike[0]
        if word.isdecimal() and len(word) < 10 and 1 <= int(word) <= len(self.names):
            return int(word) - 1
        close = get_close_matches(word, self.names[:1000], n=1)
        raise InputError(
            f"{flag} names {word!r:.80}, which is no column; "
            + (f"did you mean {close[0]!r}? " if close else "")
            + f"The columns are {listed(self.names)}, or 1 to {len(self.names)} by number"
        )

    def unit(self, place: int) -> str:
        """The unit that a row of units, the column's name or its cells give."""
        units, inside = self.header.units, split_unit(self.names[place])[1]
        stated = units[place] if place < len(units) else ""
        return stated or (inside if is_unit(inside) else self.styles[place].unit)

    def mark(self, place: int) -> str:
        """A column's decimal mark, or "" if nothing has shown it yet."""
        if place not in self._marks:
            style = self.styles[place]
            mark = self._stated or style.mark or self._usual
            self._marks[place] = mark or (self._settle(place, style.doubt) if style.doubt else "")
        return self._marks[place]

    def _settle(self, place: int, doubt: str) -> str:
        """Every cell such as 1,234 reads either way, so the separator has to tell."""
        separator = self.header.facts.get("separator")
        mark = "." if "." in doubt else ","
        if separator == ";":
            self._notes.warn(
                f"{doubt!r} in column {self.names[place]!r:.60} is read as "
                f"{number_in(doubt, mark)}; if that mark groups thousands, see --decimal"
            )
        if mark == "." or separator == ";":
            return mark
        raise InputError(
            f"{doubt!r} in column {self.names[place]!r:.60} is {number_in(doubt, ',')} with a "
            f"decimal comma, and {number_in(doubt, '.'):g} with a decimal point; "
            "say which with --decimal , or --decimal ."
        )

    def numbers(self, rows: Rows, places: Sequence[int], *, quiet: bool = False) -> Floats:
        """Some columns as (rows, places). A cell without a number is NaN, and junk is counted."""
        with np.errstate(over="ignore", invalid="ignore"):
            if isinstance(rows.columns, np.ndarray):
                values = np.ascontiguousarray(rows.columns[list(places)].T, np.float64)
            else:
                values = self._from_columns(rows, places, quiet)
        values[np.isinf(values)] = math.nan
        return values

    def _from_columns(self, rows: Rows, places: Sequence[int], quiet: bool) -> Floats:
        values = np.empty((len(rows), len(places)))
        groups: dict[str, tuple[list[int], list[str]]] = {}
        for at, place in enumerate(places):
            column, unit = rows.columns[place], self.styles[place].unit
            if isinstance(column, list):
                ats, cells = groups.setdefault(self.mark(place), ([], []))
                ats.append(at)
                cells += [cell.rstrip().removesuffix(unit) for cell in column] if unit else column
            else:
                values[:, at] = column
        for mark, (ats, cells) in groups.items():
            numbers, junk = self._readers[mark].read(cells)
            values[:, ats] = numbers.reshape(len(ats), len(rows)).T
            if junk and not quiet:
                first = min(junk, key=lambda cell: cell % len(rows))
                name = self.names[places[ats[first // len(rows)]]]
                where = f"on line {rows.lines[first % len(rows)]} in {name!r:.60}"
                what = "cells that are not numbers, read as lost"
                self._notes.tally(what, f"{where}: {cells[first]!r:.40}", len(junk))
        return values

    def integers(self, rows: Rows, place: int) -> tuple[NDArray[np.int64], Flags]:
        """A column of numbers too large for a float to hold exactly, and which cells had one."""
        column = rows.columns[place]
        rough = self.numbers(rows, [place], quiet=True)[:, 0]
        valid = np.abs(rough) < 2**62
        if isinstance(column, list):
            exact = [
                int(cell) if sound and cell.isdecimal() else int(near) if sound else 0
                for cell, near, sound in zip(column, rough.tolist(), valid.tolist(), strict=True)
            ]
            return np.array(exact, np.int64), valid
        return np.where(valid, column, 0).astype(np.int64), valid

    def texts(self, rows: Rows, place: int) -> list[str]:
        """A column as text, whatever it is stored as."""
        column = rows.columns[place]
        if isinstance(column, list):
            return column
        return [text.removesuffix(".0") for text in column.astype(str).tolist()]


def listed(names: Sequence[str]) -> str:
    """A few names, for a message."""
    return ", ".join(f"{name!r:.40}" for name in names[:20]) + (", ..." if len(names) > 20 else "")
