"""Holds rows until those before them have come or are given up, and makes blocks of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_ar import limits
from stream_ar.messages import Block, trusted_block
from stream_ar.samples import Floats

_REMEMBERED = 4096  # rows that have left, by which a repeat is told from a clock's reset
_STORED = 64  # of those, in a checkpoint
_LONG_GAP = 64  # slots: a longer gap gets blocks of its own, which share their memory
_COLUMNS = ("slots", "misfits", "arrivals", "values")


@dataclass
class Counts:
    """What became of the rows and the slots so far."""

    received: int = 0  # slots with a row
    lost: int = 0  # slots without one
    late: int = 0  # rows dropped because their slot had gone, or their time was wild
    duplicates: int = 0  # rows dropped because their slot was taken
    breaks: int = 0
    crowded: int = 0  # of the duplicates: those with another time than the row that was kept
    differing: int = 0  # of the duplicates: those with the same time and other values
    shifted: int = 0  # rows more than a quarter of a step from their slot
    rephased: int = 0  # times that the sampling jumped to another phase of the grid


class Window:
    """Rows in the order of their slots: first those that have left, then those that wait.

    A hole is given up once `depth` rows wait behind it. With `linger`, the newest row waits too,
    in case a row nearer to its slot follows.
    """

    def __init__(self, width: int, depth: int, linger: bool, start: int, counts: Counts) -> None:
        self.depth, self.counts = depth, counts
        self._linger = int(linger)
        self._memory = max(4, min(_REMEMBERED, limits.block_rows(width)))
        self.slots = np.empty(0, np.int64)
        self.misfits = np.empty(0)
        self.arrivals = np.empty(0, np.int64)
        self.values = np.empty((0, width))
        self.size = self.settled = self.sent = 0  # rows: all, free to leave, and gone
        self.next = start  # the first slot that can still take a row
        self.index = start  # the first slot that is in no block yet
        self.known = start  # earlier slots are forgotten
        self.arrived = 0
        self._blank: Floats | None = None

    @property
    def top(self) -> int:
        """The latest slot that is taken or gone."""
        return int(self.slots[self.size - 1]) if self.size > self.settled else self.next - 1

    def find(self, slot: int) -> int | None:
        """Where the row of a slot is, if it has one that is still remembered."""
        first = max(0, self.settled - self._memory)
        place = first + int(self.slots[first : self.size].searchsorted(slot))
        return place if place < self.size and self.slots[place] == slot else None

    def oldest(self) -> int:
        """The earliest slot of which it is known whether it had a row."""
        first = self.settled - self._memory
        return int(self.slots[first]) if first > 0 else self.known

    def holds(self, place: int, row: Floats) -> bool:
        """Whether the row at a place has these values."""
        return np.array_equal(self.values[place], row, equal_nan=True)

    def extend(self, slots: NDArray[np.int64], misfits: Floats, values: Floats) -> None:
        """Add rows whose slots rise, all after `top`."""
        self._make_room(len(slots))
        new = slice(self.size, self.size + len(slots))
        self.slots[new], self.misfits[new], self.values[new] = slots, misfits, values
        self.arrivals[new] = np.arange(self.arrived, self.arrived + len(slots))
        self.size, self.arrived = new.stop, self.arrived + len(slots)
        self.counts.shifted += int(np.count_nonzero(np.abs(misfits) > 0.25))
        self._settle()

    def add(self, slot: int, misfit: float, row: Floats) -> None:
        """Add one row, wherever its slot is."""
        self._make_room(1)
        place = self.size
        if slot <= self.top:
            if (taken := self.find(slot)) is not None:
                return self._share(taken, misfit, row)
            if slot < self.next:
                self.counts.late += 1
                return None
            self._drop_strays(slot, self.depth)
            place = int(self.slots[: self.size].searchsorted(slot))
            for column in (self.slots, self.misfits, self.arrivals, self.values):
                column[place + 1 : self.size + 1] = column[place : self.size]
        self.slots[place], self.misfits[place], self.values[place] = slot, misfit, row
        self.arrivals[place] = self.arrived
        self.size, self.arrived = self.size + 1, self.arrived + 1
        self.counts.shifted += abs(misfit) > 0.25
        return self._settle()

    def _share(self, place: int, misfit: float, row: Floats) -> None:
        """Two rows claim one slot. The nearer one wins, and the other fills its empty cells."""
        kept, kept_misfit = self.values[place], float(self.misfits[place])
        both = ~(np.isnan(kept) | np.isnan(row))
        waiting = place >= self.settled
        if both.any() or not waiting:
            self.counts.duplicates += 1
            if abs(misfit - kept_misfit) > 0.01:
                self.counts.crowded += 1
            elif (kept[both] != row[both]).any():
                self.counts.differing += 1
        if waiting:
            if abs(misfit) < abs(kept_misfit) - 1e-6:
                self.counts.shifted += (abs(misfit) > 0.25) - (abs(kept_misfit) > 0.25)
                self.misfits[place], kept, row = misfit, row, kept
            self.values[place] = np.where(np.isnan(kept), row, kept)

    def _drop_strays(self, slot: int, patience: int) -> None:
        """A row that waits far ahead while many others pass it had a wrong time."""
        while (
            self.size > self.settled
            and self.slots[self.size - 1] > slot + patience
            and self.arrived - self.arrivals[self.size - 1] > patience
        ):
            self.size -= 1
            self.counts.late += 1

    def _settle(self) -> None:
        """Free the rows that follow on without a hole, or that have waited long enough."""
        if self.size - self.settled > self.depth:
            self._free(self.size - self.depth)
        stop = self.size - self._linger
        if self.settled < stop and self.slots[self.settled] == self.next:
            count = stop - self.settled
            if self.slots[stop - 1] - self.next >= count:
                ahead = self.slots[self.settled : stop] - np.arange(count)
                count = int(ahead.searchsorted(self.next, "right"))
            self.settled, self.next = self.settled + count, self.next + count

    def _free(self, stop: int) -> None:
        if stop > self.settled:
            self.settled, self.next = stop, int(self.slots[stop - 1]) + 1

    def give_up(self, until: int | None = None) -> None:
        """Stop waiting for the slots before `until`, or for all before the latest row."""
        if until is None:
            if self.size > self.settled:
                before = int(self.slots[self.size - 2]) if self.size > 1 else self.next
                self._drop_strays(before + self.depth, 3)
            self._free(self.size)
        elif until > self.next:
            self._free(int(self.slots[: self.size].searchsorted(until)))
            self.next = until
            self._settle()

    def forget(self) -> None:
        """Drop the rows that have left: after a break they say nothing about new ones."""
        self.size = self.settled = self.sent = 0
        self.known = self.next

    def blocks(self, stop: int, rate: float, channels: tuple[str, ...]) -> list[Block]:
        """Hand out the slots from `index` to `stop`, which is `next` at most."""
        blocks = []
        most = limits.block_rows(len(channels))
        while self.index < stop:
            values = self._take(min(stop, self.index + most))
            blocks.append(trusted_block(values, self.index, rate, channels))
            self.index += len(values)
        return blocks

    def _take(self, stop: int) -> Floats:
        """The values from slot `index` to `stop`, or up to the edge of a long gap."""
        first, count = self.sent, stop - self.index
        if first + count <= self.settled and self.slots[first + count - 1] == stop - 1:
            self.sent += count
            self.counts.received += count
            return self.values[first : self.sent].copy()
        slots = self.slots[first : self.settled]
        slots = slots[: slots.searchsorted(stop)]
        gaps = np.diff(slots, prepend=self.index - 1, append=stop) - 1
        if gaps[0] > _LONG_GAP:
            if self._blank is None:
                width = self.values.shape[1]
                self._blank = np.full((limits.block_rows(width), width), np.nan)
            self.counts.lost += int(gaps[0])
            return self._blank[: gaps[0]]
        if (long := np.flatnonzero(gaps > _LONG_GAP)).size:
            slots = slots[: long[0]]
            count = int(slots[-1]) + 1 - self.index
        values = np.full((count, self.values.shape[1]), np.nan)
        self.sent += len(slots)
        values[slots - self.index] = self.values[first : self.sent]
        self.counts.received += len(slots)
        self.counts.lost += count - len(slots)
        return values

    def _make_room(self, rows: int) -> None:
        if self.size + rows <= len(self.slots):
            return
        gone = max(0, min(self.sent, self.settled - self._memory - 1))
        self.size, self.settled, self.sent = self.size - gone, self.settled - gone, self.sent - gone
        for name in _COLUMNS:
            old = getattr(self, name)
            new = np.empty((2 * (self.size + rows), *old.shape[1:]), old.dtype)
            new[: self.size] = old[gone : gone + self.size]
            setattr(self, name, new)

    def state(self) -> dict[str, Any]:
        """The waiting rows, and the last few that have left."""
        first = max(0, self.sent - min(_STORED, self._memory))
        return {name: getattr(self, name)[first : self.size].copy() for name in _COLUMNS} | {
            "size": self.size - first,
            "settled": self.settled - first,
            "sent": self.sent - first,
            "next": self.next,
            "index": self.index,
            "known": int(self.slots[first]) if first else self.known,
            "arrived": self.arrived,
        }
