"""Turns the times in a stream's packets into timebases, and a leap of their clock into a break."""

from collections.abc import Iterator

import numpy as np

from stream_ar.formats.ccsds.pace import Pace
from stream_ar.messages import Break, Message, trusted_block
from stream_ar.samples import Floats
from stream_ar.timebase import Clock, Timebase

_LEAP = 10  # periods by which the clock must jump to make a break
_UTC = Clock("datetime", 1e-6, "Z", 6)


class Timing:
    """Makes the blocks of one stream. `dated` says that its seconds count from 1970."""

    def __init__(self, channels: tuple[str, ...], rate: float, pace: Pace, *, dated: bool) -> None:
        self._channels, self._rate, self._pace, self._dated = channels, rate, pace, dated
        self.anchor: tuple[int, float] | None = None  # an index and its time
        self._last = 0  # the index of the latest packet

    def messages(self, start: int, times: Floats, values: Floats) -> Iterator[Message]:
        """The consecutive slots from `start`. A slot without a packet has no finite time."""
        if np.isnan(times).all():  # a jump in `start` says the same, in no memory
            yield self._block(start + len(times), values[:0])
            return
        timed = np.flatnonzero(np.isfinite(times) & bool(self._pace.period))
        indices, times = start + timed, times[timed]
        done = start
        for change in self._off_the_clock(indices, times):
            index, time = int(indices[change]), float(times[change])
            if self.anchor:
                yield self._block(done, values[done - start : index - start])
                done = index
                yield from self._leap(index, time, indices[change - 1] if change else self._last)
            self.anchor = index, time
            yield from self.timebase(done)
        self._last = int(indices[-1]) if len(indices) else self._last
        yield self._block(done, values[done - start :])

    def timebase(self, index: int) -> Iterator[Timebase]:
        """The timebase from `index` on, if there is one."""
        if self.anchor:
            period = self._pace.period
            origin = self.anchor[1] + (index - self.anchor[0]) * period
            if self._dated:
                yield Timebase(index, round(origin * 1e6), round(period * 1e6, 9), _UTC)
            else:
                yield Timebase(index, origin, period)

    def _off_the_clock(self, indices: np.ndarray, times: Floats) -> Iterator[int]:
        """Each packet whose time the anchor does not give. The caller moves the anchor there."""
        at, stride = 0, 16
        while at < len(indices):
            part = slice(at, at + stride + 1)
            off = np.abs(self._error(indices[part], times[part])) > self._pace.jitter
            off[:-1] &= off[1:]  # one stray time is no change of the clock
            found = np.flatnonzero(off[:stride])
            if len(found):
                yield at + int(found[0])
            at, stride = (at + int(found[0]) + 1, 16) if len(found) else (at + stride, 4 * stride)

    def _error(self, indices: np.ndarray | int, times: Floats | float) -> Floats:
        index, time = self.anchor or (0, np.inf)
        return np.asarray(times - time - (indices - index) * self._pace.period)

    def _leap(self, index: int, time: float, previous: int) -> Iterator[Break]:
        period, jitter = self._pace.period, self._pace.jitter
        error = float(self._error(index, time))
        # Over an outage, a little drift adds up to more than a leap between two packets.
        if abs(error) > max(_LEAP * period, 3 * jitter) + 0.01 * period * (index - previous):
            yield Break(index, f"the packets' clock jumped by {error:,.6g} s")

    def _block(self, start: int, values: Floats) -> Message:
        return trusted_block(np.ascontiguousarray(values), start, self._rate, self._channels)
