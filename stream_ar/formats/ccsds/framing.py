"""Finds space packets (CCSDS 133.0-B) in bytes that may also hold junk.

A packet has no marker and no checksum, and one byte in eight could begin one. So the framer leans
on what it has seen. A header's signature is its first two bytes and its length. A familiar
signature is believed unless another begins inside its packet, which was then cut short. An
unfamiliar one must also lead, packet by packet, to a familiar one or to the very end.
"""

import struct
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]

HEADER_BYTES = 6
COUNTS = 16_384  # the sequence count wraps here
IDLE_APID = 2047
UNSEGMENTED = 0xC0  # both sequence flags, in the third byte
LOOKAHEAD = 4 * (65_536 + HEADER_BYTES)  # what must follow a packet for it to be judged

_HEADER = struct.Struct(">HHH")
_HOPS = 8
_MOST_SIGNATURES = 65_536
_SEARCH_BYTES = 4096


class Packets(NamedTuple):
    """The packets that begin at `starts` in `data`."""

    data: NDArray[np.uint8]
    starts: Indices

    @property
    def apids(self) -> Indices:
        return self._word(0) & 0x7FF

    @property
    def counts(self) -> Indices:
        return self._word(2) % COUNTS

    @property
    def sizes(self) -> Indices:
        return self._word(4) + HEADER_BYTES + 1

    @property
    def signatures(self) -> Indices:
        return self._word(0) << 16 | self._word(4)

    def only(self, which: NDArray[np.bool_] | slice) -> "Packets":
        """Some of the packets."""
        return Packets(self.data, self.starts[which])

    def each(self) -> list[bytes]:
        """Each packet's bytes."""
        spans = zip(self.starts, self.starts + self.sizes, strict=True)
        return [self.data[start:end].tobytes() for start, end in spans]

    def _word(self, at: int) -> Indices:
        return self.data[self.starts + at].astype(np.int64) << 8 | self.data[self.starts + at + 1]


def packets_of(each: list[bytes]) -> Packets:
    """Separate packets, side by side."""
    sizes = np.array([len(packet) for packet in each], np.int64)
    return Packets(np.frombuffer(b"".join(each), np.uint8), np.cumsum(sizes) - sizes)


class Framer:
    """Splits one stream's bytes into packets, and tells `reject` of each stretch of junk."""

    def __init__(self, reject: Callable[[str], None]) -> None:
        self._reject = reject
        self._familiar: set[int] = set()
        self._identities: set[int] = set()
        self._segmented = False  # whether any packet's sequence flags have said so
        self._junk = 0  # bytes skipped since the last packet

    def split(self, data: bytes, *, whole: bool = True) -> tuple[Packets, int]:
        """The packets in `data`, and how many bytes are dealt with.

        Unless `data` is `whole`, its last `LOOKAHEAD` bytes wait for the next call.
        """
        self._data, self._array, self._whole = data, np.frombuffer(data, np.uint8), whole
        self._studied = 0
        starts: list[int] = []
        at, limit = 0, len(data) - (0 if whole else LOOKAHEAD)
        while at < limit:
            signature = self._signature(at)
            if not self._believed(at, signature):
                resumed = self._next_candidate(at + 1, limit)
                self._junk, at = self._junk + resumed - at, resumed
                continue
            if self._junk:
                self._end_junk()
            if signature not in self._familiar:
                self._learn(signature)
                self._segmented |= data[at + 2] < UNSEGMENTED
            size = _size(signature)
            alike = len(starts) >= 8 and starts[-8] == at - 8 * size
            end = at + size * (self._run(at, size, limit) if alike else 1)
            starts += range(at, end, size)
            at = end
        if whole and self._junk:
            self._end_junk()
        return Packets(self._array, np.array(starts, np.int64)), at

    def _signature(self, at: int) -> int:
        """-1 unless a header could be here."""
        if at + HEADER_BYTES > len(self._data):
            return -1
        identity, sequence, length = _HEADER.unpack_from(self._data, at)
        signature: int = identity << 16 | length
        return signature if identity < 0x2000 and (identity or sequence >> 8 >= UNSEGMENTED) else -1

    def _believed(self, at: int, signature: int) -> bool:
        end = at + _size(signature)
        if signature < 0 or end > len(self._data):
            return False
        last = end == len(self._data)
        if signature in self._familiar and (last or self._signature(end) >> 16 in self._identities):
            return True
        if at >= self._studied:
            self._study(at)
        in_step = not self._junk and signature >> 16 in self._identities
        if not (signature in self._familiar or in_step or self._leads_somewhere(end)):
            return False
        inside = self._candidates(at + 1, end)
        return self._familiar.isdisjoint(inside.signatures.tolist())

    def _leads_somewhere(self, at: int) -> bool:
        for _ in range(_HOPS):
            if at >= len(self._data):
                return at == len(self._data) or not self._whole
            signature = self._signature(at)
            if signature < 0 or signature in self._familiar:
                return signature >= 0
            at += _size(signature)
        return True

    def _study(self, at: int) -> None:
        """Learn from the bytes ahead: like headers in a row, with a steady count, are no chance."""
        self._studied = at + LOOKAHEAD // 2
        found = self._candidates(at, at + LOOKAHEAD)
        found = Packets(found.data, found.starts[np.argsort(found.signatures, kind="stable")])
        signatures, sizes = found.signatures, found.sizes[1:]
        steps, distances = np.diff(found.counts) % COUNTS, np.diff(found.starts)
        follows = (np.diff(signatures) == 0) & (steps > 0) & (steps <= 100)
        follows &= (sizes <= distances) & (distances <= 4 * sizes)
        steady = follows[1:] & follows[:-1] & (steps[1:] == steps[:-1])
        # A counter inside the packets can pass for the header of smaller ones.
        covered = np.zeros(2 * LOOKAHEAD, np.bool_)
        known = np.isin(signatures, np.fromiter(self._familiar, np.int64))
        likely = {*signatures[2:][steady].tolist(), *signatures[known].tolist()}
        for signature in sorted(likely, key=_size, reverse=True):
            starts = found.starts[signatures == signature] - at
            if covered[starts].mean() < 0.5:
                self._learn(signature)
                for start, end in zip(starts, starts + _size(signature), strict=True):
                    covered[start:end] = True

    def _learn(self, signature: int) -> None:
        self._identities.add(signature >> 16)
        if len(self._familiar) < _MOST_SIGNATURES:
            self._familiar.add(signature)

    def _candidates(self, start: int, stop: int) -> Packets:
        """Where a header could begin."""
        part = self._array[start : stop + HEADER_BYTES - 1]
        likely = part[2:-3] >= UNSEGMENTED
        if self._segmented:
            likely |= (part[:-5] | part[1:-4]) > 0
        return Packets(self._array, np.flatnonzero((part[:-5] < 0x20) & likely) + start)

    def _next_candidate(self, start: int, limit: int) -> int:
        for first in range(start, limit, _SEARCH_BYTES):
            found = self._candidates(first, min(first + _SEARCH_BYTES, limit)).starts
            if len(found):
                return int(found[0])
        return limit

    def _run(self, at: int, size: int, limit: int) -> int:
        """How many packets from the believed one at `at` are each followed by one like it."""
        rows = min((limit - at) // size, 4096)
        headers = self._array[at : at + rows * size].reshape(rows, size)[:, [0, 1, 4, 5]]
        unlike = np.flatnonzero((headers != headers[:1]).any(axis=1))
        return max(1, int(unlike[0] if len(unlike) else rows) - 1)

    def _end_junk(self) -> None:
        junk, self._junk = self._junk, 0
        self._reject(f"{junk:,} bytes are not a whole CCSDS packet")


def _size(signature: int) -> int:
    return (signature & 0xFFFF) + HEADER_BYTES + 1
