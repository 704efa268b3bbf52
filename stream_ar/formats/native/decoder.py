"""Native frames to one consecutive stream, through loss, repeats and a publisher's restarts."""

import logging
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stream_ar import codec, limits
from stream_ar.errors import FormatError, InputError
from stream_ar.formats import wire
from stream_ar.formats.decoder import Decoder
from stream_ar.messages import (
    Block,
    Break,
    End,
    Message,
    Spectrum,
    Units,
    amend,
    cut,
    trusted_block,
)
from stream_ar.options.link import LinkOptions
from stream_ar.timebase import Timebase

log = logging.getLogger(__name__)

_SAVED = ("stream", "offset", "arrived", "next", "reports", "rate", "spectrum", "restarted")


class NativeDecoder(Decoder):
    """Follows one publisher. Indices here are the publisher's; `_offset` makes them ours."""

    def __init__(self, options: LinkOptions, resume: dict[str, Any] | None = None) -> None:
        super().__init__()
        self._deadline = options.deadline
        self._stream: int | None = None
        self._offset = 0
        self._arrived = -1  # the index that the publisher has been seen to reach
        self._next = -1  # the index that we have reached, which a deadline can push beyond that
        self._restarted = False  # a new publisher has yet to say where its indices start
        self._gap = range(0)  # the latest, which a datagram that was overtaken belongs in
        self._first = -1
        self._reports = -1
        self._channels: tuple[str, ...] = ()
        self._rate = 0.0
        self._tag = 0
        self._spectrum = -1  # the index of the latest one
        self._told: dict[type, Message] = {}  # the context that has been passed on
        self._changes: list[Message] = []  # the context that awaits its place
        self._former: Timebase | None = None  # the last one passed on, in our indices
        self._held: deque[tuple[wire.Header, bytes]] = deque()  # frames that await a description
        self._held_bytes = 0
        # When the last block came, and where the next one of its size would end.
        self._pace: tuple[float, int] | None = None
        if resume:
            vars(self).update({f"_{name}": resume[name] for name in _SAVED})
            self._channels, self._former = tuple(resume["channels"]), resume["timebase"]
            self._told = {Break: resume["break"]}

    def position(self) -> dict[str, Any]:
        return {name: getattr(self, f"_{name}") for name in _SAVED} | {
            "channels": self._channels,
            "timebase": self._former,
            "break": self._told.get(Break),
        }

    def feed(self, frames: Sequence[bytes], now: float) -> list[Message]:
        frame = frames[-1]
        header = wire.read_header(frame)
        if header.kind not in (wire.BLOCK, wire.REPORT, wire.DESCRIPTION, wire.END):
            return []
        out = [] if header.stream == self._stream else self._meet(header.stream)
        self.patient = bool(header.flags & wire.PATIENT)
        try:
            if header.kind in (wire.DESCRIPTION, wire.END):
                self._describe(header, frame, now, out)
            elif header.context == self._tag:
                self._take(header, frame, now, out)
            else:
                self._hold(header, frame)
        except FormatError as error:
            self.reject(error)
        return out

    def idle(self, now: float) -> list[Message]:
        if self._deadline is None or self._pace is None or self._restarted:
            return []
        heard, expected = self._pace
        overdue = self._arrived + int(min((now - heard - self._deadline) * self._rate, 2**60))
        if overdue < expected or overdue <= self._next:
            return []
        self._next = min(overdue, self._next + limits.GAP)
        return [self._marker()]

    def finish(self) -> list[Message]:
        return self._release_held(0.0, []) if self._channels else []

    def _meet(self, stream: int) -> list[Message]:
        out = self.finish()
        if self._next >= 0:
            log.warning("the publisher has restarted")
            self._offset += self._next
            self._restarted = True
        self._stream, self._tag, self._told, self._changes = stream, 0, {}, []
        self._arrived = self._next = self._first = self._reports = self._spectrum = -1
        self._gap, self._pace = range(0), None
        self._held.clear()
        self._held_bytes = 0
        return out

    def _hold(self, header: wire.Header, frame: bytes) -> None:
        self._held.append((header, frame))
        self._held_bytes += len(frame)
        while self._held_bytes > limits.QUEUE_BYTES // 2:
            self._held_bytes -= len(self._held.popleft()[1])
            self.complaints.warn("dropped a frame, because no description of it has come")

    def _release_held(self, now: float, out: list[Message]) -> list[Message]:
        self._held_bytes = 0
        while self._held:
            try:
                self._take(*self._held.popleft(), now, out)
            except FormatError as error:
                self.reject(error)
        return out

    def _describe(self, header: wire.Header, frame: bytes, now: float, out: list[Message]) -> None:
        channels, rate, self._first, context = _read_description(frame)
        if channels:
            self._check_same(channels, rate)
        self._tag = header.context
        self._changes = [each for each in context if each != self._told.get(type(each))]
        self._release_held(now, out)
        if header.start >= self._arrived:
            self._reach(header.start, out)
            self._count_reports(header.reports)
            if not self._restarted:
                self._tell_changes(None, out)
        self.ended = header.kind == wire.END

    def _check_same(self, channels: tuple[str, ...], rate: float) -> None:
        if not self._channels:
            self._channels, self._rate = channels, rate
        elif (channels, rate) != (self._channels, self._rate):
            raise InputError(
                f"the publisher now sends {channels!r:.200} at {rate:.12g} Hz, and the stream "
                f"had {self._channels!r:.200} at {self._rate:.12g} Hz; other channels or another "
                "rate need a new run, with a new checkpoint"
            )

    def _take(self, header: wire.Header, frame: bytes, now: float, out: list[Message]) -> None:
        if header.kind == wire.REPORT:
            self._take_report(header, frame, out)
            return
        block = wire.read_block(frame, header.start, self._channels)
        if block.channels is not self._channels or block.rate != self._rate:
            self._check_same(block.channels, block.rate)
        start, stop = header.start, block.stop
        self.sent = header.sent or None
        if start < self._arrived:
            self._discard(min(stop, self._arrived) - start, late=start in self._gap)
            if stop <= self._arrived:
                return
        if start != self._next or self._changes:
            self._reach(max(start, self._arrived), out)
            self._discard(min(stop, self._next) - self._arrived, late=True)
            block = cut(block, self._next, stop)
        if header.reports != self._reports:
            self._count_reports(header.reports)
        self._arrived = stop
        self._pace = (now, 2 * stop - start)
        if stop > self._next:
            out.append(amend(block, start=block.start + self._offset) if self._offset else block)
            self._next = stop

    def _discard(self, count: int, late: bool) -> None:
        if not late:
            self.counts.duplicates += count
        elif count:
            self.counts.late += count
            self.complaints.warn("samples dropped for coming too late: %d", count)

    def _take_report(self, header: wire.Header, frame: bytes, out: list[Message]) -> None:
        aside = header.flags & wire.ASIDE
        if not aside:
            if (header.start, header.reports) < (self._arrived, self._reports):
                return  # a resumed publisher is repeating itself
            self._reach(header.start, out)
            self._count_reports(header.reports)
            self._reports += 1
        try:
            report = wire.read_value(frame)
        except codec.UnknownKind:
            return
        if isinstance(report, Block | End | np.ndarray):
            raise FormatError(f"a report cannot hold a {type(report).__name__}")
        if isinstance(report, Spectrum):
            if aside and report.index <= self._spectrum:
                return
            if self._channels and report.channels != self._channels:
                raise FormatError("a spectrum's channels are not the stream's")
            self._spectrum = report.index
        out.append(self._shifted(report))

    def _count_reports(self, reports: int) -> None:
        if 0 <= self._reports < reports:
            self.complaints.warn(
                "alerts or other reports lost on the link: %d", reports - self._reports
            )
        self._reports = reports

    def _reach(self, index: int, out: list[Message]) -> None:
        """Account for all that comes before `index`: lost samples and changes of context."""
        if index < 0 or not self._channels:
            return
        if self._next < 0:
            self._begin(index, out)
        if index - self._next > limits.GAP:
            self._leap(index, out)
        self._tell_changes(index, out)
        self._lose_until(index, out)
        self._arrived = index

    def _begin(self, index: int, out: list[Message]) -> None:
        if self._restarted and 0 <= self._first <= index <= self._first + limits.GAP:
            index = self._first  # what it sent before we were back is lost, and known to be
        self._next = index
        for change in [each for each in self._changes if isinstance(each, Break)]:
            if change.index < index:  # before our time
                self._told[Break] = change
                self._changes.remove(change)
        if self._restarted:
            self._restarted = False
            ours = self._offset
            self._offset -= index
            outage = self._outage(ours, index)
            if outage is None:
                self._break("the publisher restarted", out)
            else:
                self._offset += outage
        out.append(self._marker())  # the stream begins here, even if its first block is lost

    def _outage(self, ours: int, theirs: int) -> int | None:
        """The samples between two publishers' streams, if both have dates that can say so."""
        new = next((each for each in self._changes if isinstance(each, Timebase)), None)
        if not (new and new.dated and self._former and self._former.dated):
            return None
        slots = (new.seconds(theirs, 1)[0] - self._former.seconds(ours, 1)[0]) * self._rate
        return round(slots) if -0.5 < slots <= limits.GAP else None

    def _leap(self, index: int, out: list[Message]) -> None:
        skipped = index - self._next
        self._offset -= skipped
        self._next = index
        self._break(f"the index leapt by {skipped:,} samples", out)

    def _break(self, reason: str, out: list[Message]) -> None:
        out.append(Break(self._next + self._offset, reason))
        # Our indices have moved against the publisher's, so the times have to be given anew.
        if not any(isinstance(each, Timebase) for each in self._changes):
            plain = Timebase(self._next, self._next / self._rate, 1 / self._rate)
            self._former = self._shifted(self._told.get(Timebase, plain))
            out.append(self._former)

    def _tell_changes(self, until: int | None, out: list[Message]) -> None:
        """Pass on the changes of context up to an index, or all of them, each in its place."""
        for change in list(self._changes):
            place = getattr(change, "index", -1)
            if until is not None:
                if place > until:
                    continue
                self._lose_until(place, out)
            self._changes.remove(change)
            self._told[type(change)] = change
            if isinstance(change, Break):
                change = replace(change, index=max(place, self._next))
            out.append(self._shifted(change))
            if isinstance(change, Timebase):
                self._former = out[-1]

    def _lose_until(self, index: int, out: list[Message]) -> None:
        if index > self._next:
            self.complaints.warn(
                "samples %d to %d were lost on the link",
                self._next + self._offset,
                index - 1 + self._offset,
            )
            self._gap, self._next = range(self._next, index), index
            out.append(self._marker())

    def _marker(self) -> Block:
        """An empty block, which says that the samples before it are lost."""
        empty = np.empty((0, len(self._channels)))
        return trusted_block(empty, self._next + self._offset, self._rate, self._channels)

    def _shifted(self, report: Any) -> Any:
        index = getattr(report, "index", None)
        if not self._offset or not isinstance(index, int):
            return report
        index += self._offset
        if index < 0 and isinstance(report, Timebase):
            return replace(report, index=0, fraction=report.fraction - index * report.step)
        return replace(report, index=max(0, index))


def _read_description(frame: bytes) -> tuple[tuple[str, ...], float, int, list[Message]]:
    match wire.read_value(frame):
        case {"channels": names, "rate": float(rate), "first": int(first), "context": [*context]}:
            channels = wire.read_names(names)
            known = [each for each in context if isinstance(each, Break | Timebase | Units)]
            if not channels or 0 < rate < np.inf:
                return channels, rate, first, list({type(each): each for each in known}.values())
    raise FormatError("a description needs channels, a rate above 0, first and context")
