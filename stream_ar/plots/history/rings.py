"""Numbered rows of which only the newest are kept."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from stream_ar.samples import Floats

Columns = NDArray[np.intp] | slice


class Ring:
    """Holds rows `first` to `stop` of an array of shape (fields, rows, channels)."""

    def __init__(self, fields: int, capacity: int, channels: int) -> None:
        self.capacity = capacity
        self.first = self.stop = 0
        self._cells = np.empty((fields, capacity, channels))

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
