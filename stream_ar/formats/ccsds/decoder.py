"""Space packets of one APID to samples: which packets, which fields, and when to stop waiting."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from stream_ar.errors import InputError
from stream_ar.formats.ccsds import stamps
from stream_ar.formats.ccsds.framing import (
    IDLE_APID,
    UNSEGMENTED,
    Framer,
    Indices,
    Packets,
    packets_of,
)
from stream_ar.formats.ccsds.layout import Definition, Layout, read_field_list
from stream_ar.formats.ccsds.pace import Pace, differences, pace_of, step_of
from stream_ar.formats.ccsds.sequence import Sequencer
from stream_ar.formats.ccsds.timing import Timing
from stream_ar.formats.ccsds.xtce import Xtce
from stream_ar.formats.decoder import Decoder
from stream_ar.formats.selection import absent_channel
from stream_ar.messages import Message, Units
from stream_ar.options.source import FileOptions

log = logging.getLogger(__name__)

_BATCH = 256  # packets that are decoded together on a busy link
_FIRST_IN_A_FILE, _FIRST_ON_A_LINK = 1024, 32  # packets that show the pace
_ENOUGH_FOR_A_STEP = 12  # fewer could all happen to be an even number of counts apart
_SHORTEST_WAIT, _LONGEST_WAIT = 0.25, 3.0  # seconds, for a straggler


def read_definition(options: FileOptions) -> Definition:
    """The description of the packets that the options give."""
    if options.xtce:
        return Xtce(options.xtce)
    if options.fields:
        return read_field_list(options.fields)
    raise InputError(
        "CCSDS packets do not describe themselves; pass --xtce FILE or --fields FILE. "
        "Without either, `stream-ar inspect` lists a file's APIDs"
    )


class PacketDecoder(Decoder):
    """Each frame or datagram holds whole packets. A file's reader calls `take` instead."""

    selects_channels = True

    def __init__(
        self, options: FileOptions, resume: dict[str, Any] | None = None, *, live: bool = True
    ) -> None:
        super().__init__()
        self._options, self._live = options, live
        self._deadline: float | None = getattr(options, "deadline", None)
        self.definition = read_definition(options)
        stamps.zero_of({}, options.epoch)  # refuse a bad one now, and not at the first packet
        self._framer = Framer(self.reject)
        self._resume = resume or {}
        self.apid: int | None = self._resume.get("apid", options.apid)
        self.time: dict[str, float] = {}  # the time fields, and the seconds in a count of each
        self._layout: Layout | None = None
        self._sequencer: Sequencer | None = None
        self._pending: list[bytes] = []
        self._strangers: set[int] = set()  # the other APIDs
        self._begun = self._heard = self._moved = math.nan
        self._index = 0
        self._sentinels: list[float] = []
        for word in options.missing:
            with suppress(ValueError):
                self._sentinels.append(float(word))

    def feed(self, frames: Sequence[bytes], now: float) -> list[Message]:
        packets = self._choose(self._framer.split(frames[-1])[0])
        if len(packets.starts):
            self._pending += packets.each()
            self._heard, self._begun = now, now if math.isnan(self._begun) else self._begun
        enough = _BATCH if self._sequencer else _FIRST_ON_A_LINK
        return self._flush() if len(self._pending) >= enough else []

    def take(self, packets: Packets) -> list[Message]:
        """Take packets that are already framed."""
        packets = self._choose(packets)
        if self._sequencer:
            return self._decode(packets, self._sequencer)
        first = slice(_FIRST_IN_A_FILE - len(self._pending))
        self._pending += packets.only(first).each()
        if len(self._pending) < _FIRST_IN_A_FILE:
            return []
        return self._flush() + self.take(packets.only(slice(first.stop, None)))

    def idle(self, now: float) -> list[Message]:
        out = self._flush() if self._sequencer or self._has_seen_enough(now) else []
        if not (sequencer := self._sequencer):
            return out
        if not sequencer.waiting or sequencer.index != self._index:
            self._index, self._moved = sequencer.index, now
        patience = min(max(_SHORTEST_WAIT, 2.5 / self._rate), _LONGEST_WAIT)
        if now - self._moved >= min(patience, self._deadline or patience):
            sequencer.give_up()
        if self._deadline and (overdue := (now - self._heard - self._deadline) * self._rate) >= 1:
            sequencer.give_up(sequencer.newest + 1 + math.floor(overdue))
        return out + self._gather(sequencer)

    def finish(self) -> list[Message]:
        out = self._flush()
        if self._sequencer:
            self._sequencer.finish()
            out += self._gather(self._sequencer)
        return out

    def position(self) -> dict[str, Any]:
        if not (sequencer := self._sequencer):
            return self._resume
        return {
            "apid": self.apid,
            "time": list(self.time.items()),
            "pace": tuple(self._pace),
            "last": sequencer.last,
            "newest": sequencer.newest,
            "index": sequencer.index,
            "anchor": self._timing.anchor,
        }

    def _choose(self, packets: Packets) -> Packets:
        """The packets of our APID, which is the first that the definition fits unless given."""
        apids = packets.apids
        if self._layout is None or (self._live and self._options.apid is None):
            for apid in dict.fromkeys(apids.tolist()):
                if apid not in self._strangers and (apid != self.apid or not self._layout):
                    self._meet(apid, packets.only(apids == apid))
        if self._layout is None:
            return packets.only(slice(0))
        ours = apids == self.apid
        whole = packets.data[packets.starts + 2] >= UNSEGMENTED
        if not whole[ours].all():
            self.complaints.warn("APID %d has segmented packets; each is read alone", self.apid)
        return packets.only(ours)

    def _meet(self, apid: int, packets: Packets) -> None:
        chosen = self._options.apid is not None or not self._live
        if apid == IDLE_APID != self.apid or (chosen and apid != self.apid):
            self._strangers.add(apid)
            return
        examples = packets.only(slice(16)).each()
        layout = next(filter(None, map(self.definition.layout, examples)), None)
        size = int(np.median(packets.sizes))
        # Only its size ties a field list to a packet.
        if layout and self._options.fields and layout.size != size and apid != self.apid:
            layout = None
        if not layout and self.apid == apid:
            self.reject(f"the definition does not fit a packet of APID {apid} and {size} bytes")
        elif not layout and self.apid is None:
            self.complaints.warn("waiting for packets that fit; APID %d has %d bytes", apid, size)
        elif self.apid in (None, apid) and layout:
            self.apid, self._layout = apid, layout
            if layout.size not in (None, size):
                log.warning(
                    "the definition covers the first %d bytes of APID %d's %d; "
                    "if it leaves out the secondary header, every value is wrong",
                    *(layout.size, apid, size),
                )
        else:
            self._strangers.add(apid)
            if layout:
                log.warning("reading APID %d; %d fits too, and --apid chooses", self.apid, apid)

    def _has_seen_enough(self, now: float) -> bool:
        """Whether the first packets show the pace, and waiting for more would only delay them."""
        options, count = self._options, len(self._pending)
        if not count or self._resume or (options.count_step and options.rate and not self._timed()):
            return bool(count)
        if count < 3 or now - self._begun < _SHORTEST_WAIT:
            return False
        if options.count_step or count >= _ENOUGH_FOR_A_STEP:
            return True
        return step_of(packets_of(self._pending).counts) == 1

    def _timed(self) -> bool:
        return bool(self._layout and stamps.time_fields(self._layout, self._options))

    def _flush(self) -> list[Message]:
        if not (self._pending and self._layout):
            return []
        packets, self._pending = packets_of(self._pending), []
        out = [] if self._sequencer else self._begin(packets, self._layout)
        assert self._sequencer
        return out + self._decode(packets, self._sequencer)

    def _begin(self, packets: Packets, layout: Layout) -> list[Message]:
        """Settle the time fields, the pace and the channels, for good."""
        options, state = self._options, self._resume
        self.time = dict(state["time"]) if state else stamps.time_fields(layout, options)
        self._zero = stamps.zero_of(self.time, options.epoch or layout.epoch)
        columns, sound = layout.decode(packets, list(self.time))
        if not (state or options.time_unit):
            self.time = stamps.by_size(self.time, columns)
        times = stamps.seconds_of(columns, list(self.time.values()), self._zero)
        pace = pace_of(packets.counts[sound], times, options.count_step or step_of(packets.counts))
        self._pace = pace = Pace(*state["pace"]) if state else pace
        _warn_of_count(differences(packets.counts), pace)
        if self.time and not pace.period and len(times) > 1:
            log.warning("%s does not advance like a clock, so it is not used", "+".join(self.time))
            self.time = {}
        self._rate = options.rate or (1 / pace.period if pace.period else 1.0)
        self._channels = tuple(dict.fromkeys(options.channels)) or tuple(
            name for name in layout.units if name not in self.time
        )
        for name in self._channels:
            if name not in layout.units:
                raise absent_channel(name, tuple(layout.units))
        if not self._channels:
            raise InputError(f"APID {self.apid} has no numeric field beside its time")
        log.info(
            "reading APID %d at %.6g Hz, %s",
            *(self.apid, self._rate),
            f"timed by {', '.join(self.time)}" if self.time else "without a clock (see --time)",
        )
        self._timing = Timing(self._channels, self._rate, pace, dated=self._zero is not None)
        start = state.get("index", 0)
        self._sequencer = Sequencer(pace, self._timing, len(self._channels), start, live=self._live)
        if state.get("last"):
            self._sequencer.last, self._sequencer.newest = tuple(state["last"]), state["newest"]
            self._timing.anchor = state["anchor"] and tuple(state["anchor"])
        units = tuple(layout.units[name] for name in self._channels)
        described = [Units(self._channels, units)] if any(units) else []
        return [*described, *self._timing.timebase(start)]

    def _decode(self, packets: Packets, sequencer: Sequencer) -> list[Message]:
        assert self._layout
        columns, sound = self._layout.decode(packets, [*self.time, *self._channels])
        for size in packets.sizes[~sound].tolist():
            self.reject(
                f"the definition does not fit a packet of APID {self.apid} and {size} bytes"
            )
        times = stamps.seconds_of(columns[:, : len(self.time)], [*self.time.values()], self._zero)
        values = columns[:, len(self.time) :]
        values[np.isinf(values)] = np.nan
        for sentinel in self._sentinels:
            values[values == sentinel] = np.nan
        sequencer.push(packets.counts[sound], times, values)
        if self._zero is not None and len(times) and math.isfinite(times[-1]):
            self.sent = float(times[-1])
        return self._gather(sequencer)

    def _gather(self, sequencer: Sequencer) -> list[Message]:
        dropped = sequencer.counts
        self.counts.late += dropped.late
        self.counts.duplicates += dropped.duplicates
        dropped.late = dropped.duplicates = 0
        return sequencer.take()


def _warn_of_count(moves: Indices, pace: Pace) -> None:
    if not pace.counted:
        log.warning("the sequence count does not count these packets, so the clock places them")
    elif len(moves) >= _ENOUGH_FOR_A_STEP and not moves.any():
        log.warning("the sequence count stands still, so packets pass for repeats; see --time")
    elif len(moves) >= _ENOUGH_FOR_A_STEP and moves.min() > 4 * pace.step:
        log.warning(
            "the sequence count moves by about %d, so most packets count as lost; "
            "if none is, say --count-step %d",
            *[round(float(np.median(moves)))] * 2,
        )
