"""What every table reader gives: a header, then batches of rows, and notes on what it met."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from stream_ar.errors import InputError

log = logging.getLogger(__name__)

SAMPLE_ROWS = 4096  # in a reader's first batch, from which the columns are understood

Column = list[str] | NDArray[Any]


@dataclass
class Header:
    """The columns of a table. A name is "" where the file gives none."""

    format: str
    names: list[str]
    units: list[str] = field(default_factory=list)
    rate: float | None = None  # if the file states it
    decimal: str | None = None  # if the format fixes the mark
    bare: bool = False  # an array of samples, in which no column is a time unless it is named so
    skipped: list[int] = field(default_factory=list)  # columns that are never channels
    facts: dict[str, Any] = field(default_factory=dict)  # for `inspect`


@dataclass
class Rows:
    """Some rows, column by column, and the line or row number of each."""

    columns: Sequence[Column] | NDArray[Any]
    lines: Sequence[int]

    def __len__(self) -> int:
        return len(self.lines)


# None stands for a moment in which a pipe brought nothing.
Table = Iterator[Header | Rows | None]


class Notes:
    """What the user should know about how a file was read. Each is logged once."""

    def __init__(self, name: str, *, silent: bool = False) -> None:
        self.name, self._silent = name, silent
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._tallies: dict[str, tuple[int, str]] = {}

    def say(self, text: str) -> None:
        """Record a choice that was made."""
        self.notes.append(text)
        if not self._silent:
            log.info("%s: %s", self.name, text)

    def warn(self, text: str) -> None:
        """Record something that may be a misreading, or a loss."""
        self.warnings.append(text)
        if not self._silent:
            log.warning("%s: %s", self.name, text)

    def tally(self, what: str, example: str, count: int = 1) -> None:
        """Count a fault that may come many times, and keep its first example."""
        before, first = self._tallies.get(what, (0, example))
        self._tallies[what] = before + count, first

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Put the file's name before any complaint about it."""
        try:
            yield
        except InputError as error:
            raise type(error)(f"{self.name}: {error}") from None

    def settle(self) -> None:
        """Warn of the faults that were counted."""
        for what, (count, example) in self._tallies.items():
            self.warn(f"{what}: {count:,}" + (f", the first {example}" if example else ""))
        self._tallies.clear()
