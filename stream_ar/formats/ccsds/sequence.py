"""Gives each packet of one APID its sample index, from its count and, where that helps, its time.

The count says what was lost. The clock says how often the count wrapped meanwhile, and carries on
where the count resets. A packet that neither explains is held until others bear it out.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_ar import limits
from stream_ar.formats import reorder
from stream_ar.formats.ccsds.framing import COUNTS, Indices
from stream_ar.formats.ccsds.pace import Pace, difference, differences
from stream_ar.formats.ccsds.timing import Timing
from stream_ar.formats.decoder import Complaints
from stream_ar.formats.laying import longest_gap
from stream_ar.messages import Break, Message
from stream_ar.samples import Floats

NEAR = 64  # slots: how far a packet may stray, and a count may jump, without raising doubt

_WITNESSES = 3
_DRIFT = 0.002  # how far the clock may disagree with the count over an outage
_REWIND = 1024  # without a clock, a count that goes back further has gone forward and wrapped


class _Packet(NamedTuple):
    number: int  # its sequence count
    time: float  # infinite if it has none
    row: Floats  # its time, and then its values


class Sequencer:
    """Takes packets as they arrive, and gives their messages in order, from index `start`."""

    def __init__(self, pace: Pace, timing: Timing, width: int, start: int, *, live: bool) -> None:
        self._pace, self._timing, self._live = pace, timing, live
        self.counts = reorder.Counts()
        self._window = reorder.Window(width + 1, NEAR, False, start, self.counts)
        self._columns = ("",) * (width + 1)
        self._complaints = Complaints()
        self.last: tuple[int, float] | None = None  # the count and the time of the newest packet
        self.newest = start - 1  # its index
        self._suspects: list[_Packet] = []
        self._refused = 0  # packets in a row
        self._out: list[Message] = []

    @property
    def index(self) -> int:
        """The index of the next sample to come out."""
        return self._window.next

    @property
    def waiting(self) -> bool:
        """Whether packets are held behind a hole."""
        return self._window.top >= self._window.next

    def push(self, counts: Indices, times: Floats, values: Floats) -> None:
        """Take packets in their order of arrival. A time is NaN if there is none."""
        if not len(counts):
            return
        step, period = self._pace[:2]
        rows = np.column_stack([np.where(np.isnan(times), np.inf, times), values])
        moves = differences(counts)
        if not self.last:
            near = np.cumsum(np.append(0, moves[:NEAR]))
            first = int(np.where(near >= -8 * step, near, 0).argmin())
            self._start_at(int(counts[first]), float(rows[first, 0]), self.index)
        plain = (moves > 0) & (moves <= NEAR * step) & (moves % step == 0) & self._pace.counted
        if period:
            plain &= ~(np.abs(np.diff(times)) > period * COUNTS / step / 2)
        ends = np.append(np.flatnonzero(~plain), len(moves)) + 1
        at = 0
        while at < len(counts):
            before = self.newest
            self._place(_Packet(int(counts[at]), float(rows[at, 0]), rows[at]))
            at, end = at + 1, int(ends[ends.searchsorted(at, "right")])
            leads = self.newest > before and self.last and self.last[0] == counts[at - 1]
            if at < end and leads and not (self._suspects or self._refused):
                indices = self.newest + np.cumsum(moves[at - 1 : end - 1] // step)
                self._window.extend(indices, np.zeros(end - at), rows[at:end])
                self.last = int(counts[end - 1]), float(rows[end - 1, 0])
                self.newest, at = int(indices[-1]), end

    def give_up(self, until: int | None = None) -> None:
        """Stop waiting for the slots before `until`, or for all before the newest packet."""
        self._window.give_up(until or self.newest + 1)

    def finish(self) -> None:
        """Decide on every packet that is held."""
        while self._suspects and self.last:
            only = self._suspects[0]
            earlier = self._pace.regular and only.time < self.last[1]
            if len(self._suspects) == 1 and (earlier or difference(only.number, self.last[0]) <= 0):
                self._dismiss()
            else:
                self._believe()
        self.give_up()

    def take(self) -> list[Message]:
        """The messages that are ready."""
        self._collect()
        out, self._out = self._out, []
        return out

    def _collect(self) -> None:
        for block in self._window.blocks(self.index, 1.0, self._columns):
            self._out += self._timing.messages(block.start, block.values[:, 0], block.values[:, 1:])

    def _place(self, packet: _Packet) -> None:
        ahead, sure = self._distance(packet)
        window, index = self._window, self.newest + ahead
        place = window.find(index)
        if sure and place is None and index >= window.next:
            if ahead > 0:
                self._dismiss()
            window.add(index, 0.0, packet.row)
            self._refused = 0
        elif self._live and self._refused >= NEAR:
            # A simulator that loops repeats itself, and a deadline can run ahead of a sender.
            return self._suspect(packet)
        elif place is not None and window.holds(place, packet.row):
            self.counts.duplicates += 1
            self._refused += 1
        elif sure and place is None and index >= window.oldest() - NEAR:
            self.counts.late += 1
            self._refused += 1
        else:
            return self._suspect(packet)
        if ahead > 0:
            self.last, self.newest = packet[:2], index
        return None

    def _distance(self, packet: _Packet) -> tuple[int, bool]:
        """How many slots the packet lies after the newest, and whether that is beyond doubt."""
        assert self.last
        step, period, jitter, regular, counted = self._pace
        move = difference(packet.number, self.last[0])
        by_count = round(move / step) or (move > 0) - (move < 0)
        by_clock = (packet.time - self.last[1]) / period if regular else math.nan
        if math.isfinite(by_clock) and not counted:
            return round(by_clock), -NEAR <= by_clock <= longest_gap(period, len(self._columns))
        if math.isfinite(by_clock):
            wraps = round((by_clock * step - move) / COUNTS)
            both = round((move + wraps * COUNTS) / step)
            # A clock that leaps between two packets in a row is likelier than whole wraps lost.
            slack = 0.5 + jitter / period + (0 if move == step else _DRIFT * abs(both))
            if abs(both - by_clock) <= slack and abs(both) <= limits.GAP:
                return both, True
            if not (0 < by_count <= NEAR and move % step == 0) and 0.5 < by_clock <= NEAR:
                self._complaints.warn(
                    "the sequence count went from %d to %d; the packet is placed by its time",
                    self.last[0],
                    packet.number,
                )
                return round(by_clock), True
            if abs(by_clock) > limits.GAP and move != step:
                return by_count, False
        if move % step and abs(by_count) <= NEAR:
            self._complaints.warn(
                "the sequence count moved by %d, and its step is %d; --count-step sets that",
                move,
                step,
            )
        return by_count, abs(by_count) <= NEAR

    def _suspect(self, packet: _Packet) -> None:
        if self._suspects:
            move = difference(packet.number, self._suspects[-1].number)
            if not move and self._pace.counted:
                self.counts.duplicates += 1
                return
            if move < -NEAR * self._pace.step:
                self._dismiss()
        self._suspects.append(packet)
        if len(self._suspects) >= _WITNESSES:
            self._believe()

    def _dismiss(self) -> None:
        for packet in self._suspects:
            if self._window.find(self.newest + self._distance(packet)[0]) is None:
                self.counts.late += 1
            else:
                self.counts.duplicates += 1
        self._suspects = []

    def _believe(self) -> None:
        """The suspects are the stream now: after a long loss, or else after a break."""
        assert self.last
        suspects, self._suspects = self._suspects, []
        first = min(suspects, key=lambda each: difference(each.number, suspects[0].number))
        step, forward = self._pace.step, (first.number - self.last[0]) % COUNTS
        index = self.newest + round(forward / step)
        timed = self._pace.regular and math.isfinite(first.time - self.last[1])
        lost = not timed and first.number >= step and NEAR * step < forward < COUNTS - _REWIND
        if not lost or index < self.index:
            self.give_up()
            self._collect()
            self._window.forget()
            self._timing.anchor, index = None, self.index
            reason = f"the sequence count went from {self.last[0]} to {first.number}"
            self._out.append(Break(index, reason + (", and the clock disagrees" if timed else "")))
        self._start_at(first.number, first.time, index)
        for packet in suspects:
            self._place(packet)

    def _start_at(self, count: int, time: float, index: int) -> None:
        """Act as if the packet before this one had just come."""
        step, period = self._pace[:2]
        self.last, self.newest = ((count - step) % COUNTS, time - period), index - 1
        self._refused = 0
