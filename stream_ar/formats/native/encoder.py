"""Messages to native frames, for the whole stream and for each shard that someone asks for."""

import re
import secrets
import time
import zlib
from collections.abc import Collection
from typing import Any

from stream_ar import codec
from stream_ar.formats import wire
from stream_ar.formats.encoder import Encoder, Parcel
from stream_ar.formats.selection import Selection, Shard
from stream_ar.messages import Block, Break, End, Health, Message, Spectrum, Units
from stream_ar.timebase import Timebase

SHARDS = 4096

_SHARD_TOPIC = re.compile(rb"shard (0|[1-9]\d{0,3})/([1-9]\d{0,3});")
_CONTEXT = (Break, Timebase, Units)
_FRAMING = 128  # bytes, at most, that a block's frame holds beside its arrays
# A subscriber that has lost a description holds its frames until the next, so one comes this often.
_FRAMES_A_DESCRIPTION = 1024
_PIECES_A_DESCRIPTION = 16


def shard_topic(shard: Shard) -> bytes:
    """What to subscribe to for the k-th of n shares of the channels."""
    return b"shard %d/%d;" % shard


class NativeEncoder(Encoder):
    """Keeps a stream's identity and description. Blocks are cut to fit `piece` bytes."""

    def __init__(self, piece: int, resume: dict[str, Any] | None = None) -> None:
        saved = resume or {}
        self._piece = piece
        self._stream: int = saved.get("stream") or secrets.randbits(63) + 1
        self._next: int = saved.get("next", wire.NO_INDEX)
        self._first: int = saved.get("first", wire.NO_INDEX)
        self._reports: int = saved.get("reports", 0)
        self._channels: tuple[str, ...] = tuple(saved.get("channels", ()))
        self._rate: float = saved.get("rate", 0.0)
        self._context: list[Message] = list(saved.get("context", ()))
        self._spectrum: Spectrum | None = saved.get("spectrum")
        self._selections = {wire.MAGIC: Selection()}
        self._frames = self._bytes = 0  # since the last description
        self._retag()

    def topics(self, subscription: bytes) -> list[bytes]:
        if wire.MAGIC.startswith(subscription):
            return [wire.MAGIC]
        match = _SHARD_TOPIC.fullmatch(subscription)
        if not match or not int(match[1]) < int(match[2]) <= SHARDS:
            return []
        if subscription not in self._selections:
            if len(self._selections) > 2 * SHARDS:
                return []
            self._selections[subscription] = Selection(shard=(int(match[1]), int(match[2])))
        return [subscription]

    def has_samples(self, topic: bytes) -> bool:
        return True

    def rows(self, block: Block) -> int:
        floats = 1 + (block.std is not None) + (block.whitened is not None)
        row = len(block.channels) * (8 * floats + (block.filled is not None))
        return max(1, (self._piece - _FRAMING) // row)

    def encode(self, message: Message, topics: Collection[bytes]) -> list[Parcel]:
        if isinstance(message, Block):
            return self._block(message, topics)
        if isinstance(message, End):
            if message.index is not None and self._channels:
                self._next = max(self._next, message.index)
            return self._describe(topics, wire.END)
        if isinstance(message, _CONTEXT):
            self._context = [m for m in self._context if type(m) is not type(message)] + [message]
            self._retag()
            return self._describe(topics)
        if isinstance(message, Health):
            return self._report(message, topics, wire.ASIDE)
        parcels = self._report(message, topics)
        self._reports += 1
        if isinstance(message, Spectrum):
            self._spectrum = message
        return parcels

    def greet(self, topic: bytes) -> list[Parcel]:
        parcels = self._describe([topic])
        if self._spectrum is not None:
            parcels += self._report(self._spectrum, [topic], wire.ASIDE)
        return parcels

    def heartbeat(self, topics: Collection[bytes]) -> list[Parcel]:
        self._frames = self._bytes = 0
        return self._describe(topics)

    def position(self) -> dict[str, Any]:
        state = {"stream": self._stream, "next": self._next, "reports": self._reports}
        return state | self._description(Selection()) | {"spectrum": self._spectrum}

    def _block(self, block: Block, topics: Collection[bytes]) -> list[Parcel]:
        parcels = []
        self._next = block.start
        if block.channels is not self._channels or block.rate != self._rate:
            changed = (block.channels, block.rate) != (self._channels, self._rate)
            self._channels, self._rate = block.channels, block.rate
            if changed:
                self._first = block.start
                self._retag()
                parcels += self._describe(topics)
        header = self._header(wire.BLOCK)
        for topic in topics:
            if (narrowed := self._selections[topic].narrow(block)) is not None:
                parcels += self._parcels(topic, wire.seal(header, *wire.block_body(narrowed)))
        self._next = block.stop
        self._frames += 1
        self._bytes += block.values.nbytes
        if (
            self._frames >= _FRAMES_A_DESCRIPTION
            or self._bytes >= _PIECES_A_DESCRIPTION * self._piece
        ):
            parcels += self.heartbeat(topics)
        return parcels

    def _report(self, report: Message, topics: Collection[bytes], flags: int = 0) -> list[Parcel]:
        # A report about another shard's channels goes as nil, which keeps the count of reports.
        header = self._header(wire.REPORT, flags)
        parcels = []
        for topic in topics:
            body = codec.pack(self._selections[topic].narrow(report))
            parcels += self._parcels(topic, wire.seal(header, body))
        return parcels

    def _describe(self, topics: Collection[bytes], kind: int = wire.DESCRIPTION) -> list[Parcel]:
        header = self._header(kind)
        parcels = []
        for topic in topics:
            body = codec.pack(self._description(self._selections[topic]))
            parcels += self._parcels(topic, wire.seal(header, body))
        return parcels

    def _description(self, selection: Selection) -> dict[str, Any]:
        return {
            "channels": selection.choose(self._channels) if self._channels else (),
            "rate": self._rate,
            "first": self._first,
            "context": [kept for m in self._context if (kept := selection.narrow(m)) is not None],
        }

    def _retag(self) -> None:
        self._tag = zlib.crc32(codec.pack(self._description(Selection()))) or 1

    def _header(self, kind: int, flags: int = 0) -> wire.Header:
        flags |= wire.PATIENT if self.patient else 0
        return wire.Header(
            kind, flags, self._tag, self._stream, self._next, self._reports, time.time()
        )

    def _parcels(self, topic: bytes, frame: bytes) -> list[Parcel]:
        prefix = () if topic == wire.MAGIC else (topic,)
        parcels = [(*prefix, frame)]
        if len(frame) > self._piece:
            # ZeroMQ's queues count messages. A frame that cannot be cut is followed by a tiny one
            # for each further piece that it weighs, so that they are bounded in bytes all the same.
            padding = (*prefix, wire.seal(self._header(wire.PADDING)))
            parcels += [padding] * (len(frame) // self._piece)
        return parcels
