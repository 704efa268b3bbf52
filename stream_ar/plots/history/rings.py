"""Numbered rows of which only the newest are kept."""

import logging
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from stream_ar.samples import Floats

Columns = NDArray[np.intp] | slice

log = logging.getLogger(__name__)

_SLAB_ROWS = 1024


class Ring:
    """Holds rows `first` to `stop` of an array of shape (fields, rows, channels)."""

    def __init__(self, fields: int, capacity: int, channels: int) -> None:
        self.capacity = capacity
        self.first = self.stop = 0
        self._cells = np.empty((fields, capacity, channels))

    @property
    def oldest(self) -> int:
        """The first row that `get` can give."""
        return self.first

    def put(self, first: int, rows: Floats) -> None:
        """Store rows from number `first`, which is `stop` or just before it unless none is held."""
        stop = first + rows.shape[1]
        self.first = max(self.first if self.first < self.stop else first, stop - self.capacity)
        self.stop = stop
        for number, cells in self._runs(max(first, self.first), stop):
            self._cells[:, cells] = rows[:, number - first :][:, : cells.stop - cells.start]

    def get(self, first: int, stop: int, columns: Columns = slice(None)) -> Floats:
        """A copy of some rows that are held."""
        parts = [self._cells[:, cells, columns] for _, cells in self._runs(first, stop)]
        return np.concatenate(parts, axis=1)

    def clear(self) -> None:
        """Forget every row."""
        self.first = self.stop = 0

    def _runs(self, first: int, stop: int) -> Iterator[tuple[int, slice]]:
        """The rows as unbroken runs of cells, each with the number of its first row."""
        while first < stop:
            cell = first % self.capacity
            count = min(stop - first, self.capacity - cell)
            yield first, slice(cell, cell + count)
            first += count


class SpillingRing(Ring):
    """A ring whose older rows move to a temporary file, itself a ring of `disk` bytes.

    The file holds slabs of rows, channel by channel, so that one channel is cheap to read.
    """

    def __init__(self, fields: int, capacity: int, channels: int, disk: int) -> None:
        super().__init__(fields, capacity, channels)
        self._slab = min(capacity // 2, _SLAB_ROWS)
        self._run_bytes = 8 * fields * self._slab  # of one channel in one slab
        self._slabs = disk // (self._run_bytes * channels)
        self._spilled = range(0)  # the numbers of the slabs in the file
        self._file: BinaryIO | None = None

    @property
    def oldest(self) -> int:
        return self._spilled.start * self._slab if self._spilled else self.first

    def put(self, first: int, rows: Floats) -> None:
        for offset in range(0, rows.shape[1], self._slab):
            piece = rows[:, offset : offset + self._slab]
            kept = first + offset + piece.shape[1] - self.capacity
            while self._slabs and self.first < self.stop and self._unspilled < kept:
                self._spill(self._unspilled // self._slab)
            super().put(first + offset, piece)

    def get(self, first: int, stop: int, columns: Columns = slice(None)) -> Floats:
        if first >= self.first:
            return super().get(first, stop, columns)
        border = min(stop, self.first)
        slabs = range(first // self._slab, (border - 1) // self._slab + 1)
        wanted = np.arange(self._cells.shape[2])[columns]
        rows = np.stack([np.hstack([self._load(n, c) for n in slabs]) for c in wanted], axis=2)
        old = rows[:, first % self._slab :][:, : border - first]
        return old if border == stop else np.hstack([old, super().get(border, stop, columns)])

    @property
    def _unspilled(self) -> int:
        return self._spilled.stop * self._slab if self._spilled else self.first

    def _spill(self, slab: int) -> None:
        stop = (slab + 1) * self._slab
        rows = super().get(max(self.first, stop - self._slab), stop)
        padded = np.pad(rows, [(0, 0), (self._slab - rows.shape[1], 0), (0, 0)])
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, _discard, self._file)
            self._file.seek(self._place(slab, 0))
            self._file.write(padded.transpose(2, 0, 1).tobytes())
            self._file.flush()
        except OSError as error:
            log.warning("older samples will be shown coarsely: no temporary file (%s)", error)
            if self._file is not None:
                _discard(self._file)
            self._slabs, self._spilled = 0, range(0)
            return
        oldest = self._spilled.start if self._spilled else slab
        self._spilled = range(max(oldest, slab + 1 - self._slabs), slab + 1)

    def _load(self, slab: int, column: int) -> Floats:
        assert self._file is not None
        self._file.seek(self._place(slab, column))
        return np.frombuffer(self._file.read(self._run_bytes)).reshape(-1, self._slab)

    def _place(self, slab: int, column: int) -> int:
        return (slab % self._slabs * int(self._cells.shape[2]) + column) * self._run_bytes


def _discard(file: BinaryIO) -> None:
    with suppress(OSError):  # what could not be written is not missed
        file.close()
