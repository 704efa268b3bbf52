"""JSON and MessagePack records to samples on the time grid, and when to stop waiting for them."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_ar import limits
from stream_ar.errors import FormatError
from stream_ar.formats.decoder import Decoder
from stream_ar.formats.grid import TimeGrid
from stream_ar.formats.keyed import topics
from stream_ar.formats.keyed.payloads import Record, as_records, read_payload
from stream_ar.formats.keyed.schema import TIME_KEYS, Entry, Schema, learn
from stream_ar.formats.selection import absent_channel
from stream_ar.messages import Break, Message
from stream_ar.options.source import SourceOptions

log = logging.getLogger(__name__)

_FIRST_RECORDS = 32  # whose keys make the channels, unless time runs out first
_RECORDS_FOR_A_RATE = 5
_SHORTEST_WAIT, _LONGEST_WAIT = 0.25, 3.0  # seconds, for a straggler or for more keys
_NOT_SAMPLES = frozenset(topics.ALL) - {topics.SAMPLES}
_OWN_KEYS = ("strength", "coefficients", "malformed")  # one is in each of our own reports


@dataclass
class _Sample:
    """A sample whose channels are still coming, in separate messages."""

    time: float
    cells: dict[int, float]
    topics: set[str]
    since: float


class KeyedDecoder(Decoder):
    """Holds the first records to learn their keys, and then lets each go as it comes."""

    selects_channels = True

    def __init__(self, options: SourceOptions, resume: dict[str, Any] | None = None) -> None:
        super().__init__()
        self._options = options
        self._time_keys = options.time or TIME_KEYS
        self._first: list[Entry] = []
        self._schema: Schema | None = None
        self._grid: TimeGrid
        self._unseen: set[int] = set()  # the columns that no record has had yet
        self._keys: list[str] = []  # some that came, to suggest for a misspelt channel
        self._open: _Sample | None = None
        self._times: list[float] = []
        self._rows: list[list[float]] = []
        self._out: list[Message] = []
        self._count = 0  # of samples, for a stream without times
        self._newest = math.nan  # the time of the last sample, in ticks
        self._burst = 1  # samples in the last message
        self._heard = self._moved = math.nan  # when a sample last came, and last left
        self._index = 0
        self._expected: float | None = None  # the time of the sample to come after those heard
        self._interrupted = False
        if resume:
            self._restore(resume)

    def position(self) -> dict[str, Any]:
        # Pairs, because a sender's keys are not to be mistaken for the codec's.
        state: dict[str, Any] = {"first": [(t, [*record.items()]) for t, record in self._first]}
        if self._schema:
            sample = self._open
            state |= {
                "schema": self._schema.state(),
                "grid": self._grid.state(),
                "open": sample and (sample.time, [*sample.cells.items()], [*sample.topics]),
                "count": self._count,
                "heard": self._heard,
            }
        return state

    def _restore(self, state: dict[str, Any]) -> None:
        self._first = [(topic, dict(pairs)) for topic, pairs in state["first"]]
        if "schema" in state:
            self._schema = Schema(state["schema"], self._options)
            self._grid = TimeGrid.restore(state["grid"])
            self._count, self._heard = state["count"], state["heard"]
            self._interrupted = not self._schema.time_keys
            if state["open"]:
                time, cells, seen = state["open"]
                self._open = _Sample(time, dict(cells), set(seen), self._heard)

    def feed(self, frames: Sequence[bytes], now: float) -> list[Message]:
        topic, payload = read_payload(frames)
        if type(payload) is dict:
            if len(payload) == 1 and payload.get("end") is True:
                self.ended = True
                return []
            if topic in _NOT_SAMPLES and any(key in payload for key in _OWN_KEYS):
                return []
        records = as_records(payload, self._time_keys)
        name = topic[:255].decode(errors="replace")
        self._burst = len(records)
        for record in records:
            if self._schema:
                self._take(self._schema, name, record, now)
            else:
                self._gather(name, record, now)
        return self._give() if self._out else []

    def idle(self, now: float) -> list[Message]:
        if self._first and self._has_learnt_enough(now):
            self._settle(self._heard)
        if self._schema:
            if self._open and now - self._open.since >= self._patience():
                self._close_sample(self._schema)
            self._push()
            self._give_up_waiting(now)
        return self._give()

    def finish(self) -> list[Message]:
        if self._first:
            self._settle(self._heard)
        if self._schema:
            self._close_sample(self._schema)
            self._push()
            self._out += self._grid.flush()
            wanted = self._options.channels
            if len(self._unseen) == len(self._schema.channels) and {*wanted} - {*self._keys}:
                raise absent_channel(min({*wanted} - {*self._keys}), tuple(self._keys))
        return self._give()

    def _give(self) -> list[Message]:
        if self._schema:
            counts = self._grid.counts
            if counts.late + counts.duplicates != self.counts.late + self.counts.duplicates:
                self.counts.late, self.counts.duplicates = counts.late, counts.duplicates
                self.complaints.warn(
                    "samples dropped so far: %d late, and %d whose slot was taken",
                    counts.late,
                    counts.duplicates,
                )
        out, self._out = self._out, []
        return out

    def _gather(self, topic: str, record: Record, now: float) -> None:
        if not record:
            self.reject("it is empty")
            return
        self._heard = now
        if not self._first:
            self._moved = now
        self._first.append((topic, record))
        wanted = self._options.channels
        if len(self._first) >= _FIRST_RECORDS or (wanted and self._has_all(record, wanted)):
            self._settle(now)

    def _has_all(self, record: Record, wanted: tuple[str, ...]) -> bool:
        timed = any(key in record for key in self._time_keys)
        return timed and all(name in record for name in wanted)

    def _has_learnt_enough(self, now: float) -> bool:
        if self._options.rate is None and len(self._first) < _RECORDS_FOR_A_RATE:
            keys = [key for _, record in self._first for key in record]
            if any(key in self._time_keys for key in keys):
                return False
        return not now - self._moved < self._patience()

    def _settle(self, now: float) -> None:
        entries, self._first = self._first, []
        schema = self._schema = learn(entries, self._options)
        if schema is None:
            for _ in entries:
                self.reject("it has no number, or no time that can be read; see --time")
            return
        rate = self._options.rate
        if schema.time_keys:
            names = ", ".join(schema.channels[:8]) + (", ..." if schema.channels[8:] else "")
            log.info("reading %.200s, timed by %.80s", names, ", ".join(schema.time_keys))
        else:
            rate = rate or 1.0
            log.info("no key is a time, so each message is the next sample, at %g Hz", rate)
        self._grid = TimeGrid(schema.channels, rate=rate, clock=schema.clock)
        self._unseen = set(range(len(schema.channels)))
        self._keys = list(dict.fromkeys(key for _, record in entries for key in record))
        for topic, record in entries:
            self._take(schema, topic, record, now)
        for column in sorted(self._unseen)[:10] if self._options.channels else ():
            error = absent_channel(schema.channels[column], tuple(self._keys))
            log.warning("so far %s", error)

    def _take(self, schema: Schema, topic: str, record: Record, now: float) -> None:
        try:
            time = schema.time(record) if schema.time_keys else math.nan
        except FormatError as error:
            self.reject(error)
            return
        cells, unknown, junk = schema.cells(topic, record)
        if junk:
            self.reject(f"{junk[0]!r} is {record[junk[0]]!r:.40}, not a number, and counts as lost")
        if unknown and not self._options.channels:
            self.complaints.warn(
                "ignoring the key %.80r, which the first messages lacked; --channels can name it",
                unknown[0],
            )
        if not cells and len(record) > len(schema.time_keys):
            return  # about something else, so it must not take a sample's slot
        if self._unseen:
            self._unseen -= cells.keys()
        if self._interrupted:
            self._account_for_outage(now)
        self._heard = now
        if not schema.parted:
            self._add(schema, time, cells)
            return
        if self._open and not self._belongs(self._open, topic, time, cells):
            self._close_sample(schema)
        self._open = self._open or _Sample(time, {}, set(), now)
        self._open.cells |= cells
        self._open.topics.add(topic)
        if len(self._open.cells) == len(schema.channels):
            self._close_sample(schema)

    def _belongs(self, sample: _Sample, topic: str, time: float, cells: dict[int, float]) -> bool:
        if not sample.cells.keys().isdisjoint(cells):
            return False
        apart = abs(time - sample.time)  # NaN without times
        return apart == 0 or not (
            topic in sample.topics or apart >= (self._grid.step or math.inf) / 2
        )

    def _close_sample(self, schema: Schema) -> None:
        if self._open:
            self._add(schema, self._open.time, self._open.cells)
            self._open = None

    def _add(self, schema: Schema, time: float, cells: dict[int, float]) -> None:
        if not schema.time_keys:
            self._count = max(self._count, self._grid.index) + 1
            time = (self._count - 1) / (self._options.rate or 1.0)
        self._times.append(time)
        self._rows.append([cells.get(column, math.nan) for column in range(len(schema.channels))])
        if len(self._rows) * len(schema.channels) >= limits.BLOCK_VALUES:
            self._push()

    def _account_for_outage(self, now: float) -> None:
        """Without times, only our own clock can say how much went by while we were down."""
        self._interrupted = False
        missed = (now - self._heard) * (self._options.rate or math.nan) - 1
        if -1 <= missed <= limits.GAP:
            self._count = max(self._count + max(0, round(missed)), self.taken)
        else:
            self._out += self._grid.advance((self.taken - 0.75) / (self._options.rate or 1.0))
            self._out.append(Break(self._grid.index, "the run resumed, and the link has no times"))

    def _push(self) -> None:
        times, rows = self._times, self._rows
        if not rows:
            return
        self._times, self._rows = [], []
        grid = self._grid
        try:
            if len(rows) == 1:
                self._out += grid.push_one(times[0], rows[0])
            else:
                self._out += grid.push(np.array(times), np.array(rows))
        except FormatError as error:
            self.reject(error)
        self._newest, self._expected = times[-1], None
        if self._schema and self._schema.clock.dated:
            self.sent = self._newest * self._schema.clock.unit

    def _patience(self) -> float:
        """The seconds to wait for what should have come by now."""
        rate = (self._grid.rate if self._schema else self._options.rate) or 2.5
        wait = min(max(_SHORTEST_WAIT, 2.5 / rate), _LONGEST_WAIT)
        return min(wait, self._options.deadline or wait)

    def _give_up_waiting(self, now: float) -> None:
        grid = self._grid
        if not grid.waiting or grid.index != self._index:
            self._index, self._moved = grid.index, now
        elif grid.rate is not None:
            if not now - self._moved < self._patience():
                self._out += grid.release()
        # The more rows, the better the rate: wait for them as long as they come briskly.
        elif not (now - self._heard < self._patience() and now - self._moved < _LONGEST_WAIT):
            self._out += grid.release()
        if self._options.deadline and not grid.waiting and not self._interrupted:
            self._predict(now - self._heard - self._options.deadline)

    def _predict(self, overdue: float) -> None:
        """Give up the slots that should have come in the `overdue` seconds after the last one."""
        grid = self._grid
        if grid.rate is None or grid.step is None or grid.due is None or math.isnan(self._newest):
            return
        if self._expected is None:
            self._expected = min(self._newest + grid.step, grid.due)
        slots = overdue * grid.rate
        if slots >= self._burst:
            self._out += grid.advance(self._expected + (math.floor(slots) - 0.75) * grid.step)
