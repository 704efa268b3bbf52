"""Numbers in text cells: decimal commas, thousands, units, and the words for a missing value."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import orjson

from stream_ar.formats.tables.dates import fields_of
from stream_ar.formats.tables.units import is_unit
from stream_ar.samples import Floats

_MISSING_WORDS = (
    "|-|--|---|----|–|—|?|.|_|\\n|m|mm|nd|n.d.|na|n/a|n.a.|<na>|null|(null)|none|nil|missing"
    "|no data|nodata|undefined|nan|-nan|+nan|nat|nan(ind)|-nan(ind)|1.#qnan|1.#ind|-1.#ind"
    "|inf|-inf|+inf|infinity|-infinity|1.#inf|-1.#inf"
    "|#n/a|#na|#nv|#value!|#div/0!|#num!|#ref!|#null!|#name?"
)
_MISSING = frozenset(_MISSING_WORDS.split("|"))
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}((,\d\d)*(,\d{3})+|([ ']\d{3})+)(\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?", re.ASCII),
}
_WITH_UNIT = re.compile(r"[+-]?[\d.,]*\d ?(\D{1,8})")
# Typographic signs and spaces, Fortran's exponent, and the full-width forms of East Asian input.
_SPELLING = str.maketrans("\u2212\u00a0\u202f\u2009\u2019dD", "-   'ee")
_SPELLING |= {0xFEE0 + code: code for code in b"0123456789+-.,"}
_TRUTH = {"true": 1.0, "false": 0.0}


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds one of the usual words for that."""
    cell = cell.strip()
    return cell.lower() in _MISSING or not cell.strip("*")


def number_in(cell: str, mark: str = ".") -> float | None:
    """The number in a cell, or None. `mark` is the decimal mark, where a cell leaves it in doubt.

    >>> number_in("1,234"), number_in("1,234", ","), number_in("1.234,5"), number_in("1,234", "")
    (1234.0, 1.234, 1234.5, None)
    """
    if mark != "," and _PLAIN.fullmatch(cell):
        return float(cell)
    cell = cell.strip()
    if len(cell) > 400:
        return None
    if re.fullmatch("0[xX][0-9a-fA-F]{1,16}", cell):
        return float(int(cell, 16))
    readings = {each: _read(cell.translate(_SPELLING), each) for each in ".,"}
    values = {value for value in readings.values() if value is not None}
    return values.pop() if len(values) == 1 else readings.get(mark)


def _read(cell: str, mark: str) -> float | None:
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^-+\d{mark}]", "", cell)
    elif mark == "," and "." in cell:
        return None
    cell = cell.replace(mark, ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def kind_of(cell: str) -> str:
    """What a cell holds: "number", "quantity" (with a unit), "date", "missing" or "text"."""
    if number_in(cell) is not None:
        return "number"
    if is_missing(cell):
        return "missing"
    if fields_of(cell):
        return "date"
    return "quantity" if _unit_after(cell) else "text"


def _unit_after(cell: str) -> str:
    if cell[-1:].isdigit():
        return ""
    found = _WITH_UNIT.fullmatch(cell.strip())
    return found[1] if found and is_unit(found[1]) else ""


def _shows_point(cell: str) -> bool:
    return "." in cell and not _GROUPED[","].fullmatch(cell)


@dataclass(frozen=True)
class Style:
    """How a column is written, judged by some of its cells."""

    kind: str  # as `kind_of`, with a quantity as a "number"
    mark: str = ""  # the decimal mark, if a cell shows it
    doubt: str = ""  # a cell that reads differently with the two marks
    unit: str = ""  # written after each number


def style_of(cells: Sequence[str], missing: Iterable[str] = (), most: int = 200) -> Style:
    """Judge a column by up to `most` of its cells, taken evenly from those that hold something."""
    distinct = dict.fromkeys(cells)
    for word in ("", *missing):
        distinct.pop(word, None)
    judged = list(distinct)[:: 1 + len(distinct) // most]
    if all(map(_PLAIN.fullmatch, judged)) and any(map(_shows_point, judged)):
        return Style("number", ".")
    kinds = {cell: kind_of(cell) for cell in judged}
    numbers, dates, texts = (
        [cell.strip() for cell, kind in kinds.items() if kind in wanted]
        for wanted in (("number", "quantity"), ("date",), ("text",))
    )
    # Counting different cells, and not all, keeps a channel that mostly says "offline".
    if len(dates) > max(len(numbers), len(texts) - 1):
        return Style("date")
    usual = Counter(cell for cell in cells[:: 1 + len(cells) // most] if cell).most_common(1)
    if len(numbers) < max(1, len(texts)) and not (
        numbers and usual and usual[0][0].strip() in numbers
    ):
        return Style("text" if texts else "missing")
    unit = Counter(map(_unit_after, numbers)).most_common(1)[0][0]
    marks: Counter[str] = Counter()
    doubt = ""
    marked = (each for each in numbers if not each.lstrip("-").isdigit())
    for cell in (each.removesuffix(unit).strip().translate(_SPELLING) for each in marked):
        point, comma = _read(cell, "."), _read(cell, ",")
        if (point is None) != (comma is None):
            marks["." if comma is None else ","] += 1
        elif point != comma:
            doubt = doubt or cell
    return Style("number", marks.most_common(1)[0][0] if marks else "", doubt, unit)


class NumberReader:
    """Reads many cells with one decimal mark, by the quickest way that is right for all of them."""

    def __init__(self, mark: str, missing: Iterable[str] = ()) -> None:
        self._mark = mark
        self._given = set(missing)
        self._nulls = dict.fromkeys(self._given, "null")  # and the words that have been met

    def read(self, cells: list[str]) -> tuple[Floats, list[int]]:
        """The numbers, with NaN for the rest, and the places of cells that make no sense."""
        if (values := self._read_plain(cells)) is not None:
            return values, []
        known: dict[str, float | None] = {cell: self._read_one(cell) for cell in set(cells)}
        numbers = list(map(known.get, cells))
        junk = [at for at, x in enumerate(numbers) if x is None] if None in known.values() else []
        return np.array(numbers, np.float64), junk

    def _read_plain(self, cells: list[str]) -> Floats | None:
        words = map(self._nulls.get, cells, cells) if self._nulls else cells
        comma = self._mark == ","
        text = ("\n" if comma else ",").join(words)
        if any(character in text for character in '"[_' + "." * comma):
            return None
        text = "," + (text.replace(",", ".").replace("\n", ",") if comma else text) + ","
        text = text.replace(",,", ",null,").replace(",,", ",null,")[1:-1]
        try:
            # A JSON parser rounds correctly, and is several times as quick as `float`.
            values = np.array(orjson.loads(f"[{text}]"), np.float64)
        except (ValueError, TypeError):
            try:
                values = np.array([*map(float, text.replace("null", "nan").split(","))])
            except ValueError:
                return None
        return values if len(values) == len(cells) else None

    def _read_one(self, cell: str) -> float | None:
        word = cell.strip()
        if word not in self._given and (number := number_in(word, self._mark)) is not None:
            return number
        if word in self._given or is_missing(word):
            if cell and len(self._nulls) < 256:
                self._nulls[cell] = "null"
            return math.nan
        if " #" in word:
            return number_in(word.partition(" #")[0], self._mark)
        return _TRUTH.get(word.lower())
