"""Messages to native frames, with the descriptions that let a subscriber join or catch up."""

import secrets
import time
import zlib
from collections.abc import Collection
from typing import Any

from stream_ar import codec
from stream_ar.formats import wire
from stream_ar.formats.encoder import Encoder, Parcel
from stream_ar.messages import Block, Break, End, Health, Message, Spectrum, Units
from stream_ar.timebase import Timebase

_CONTEXT = (Break, Timebase, Units)
_FRAMING = 128  # bytes, at most, that a block's frame holds beside its arrays
# A subscriber that has lost a description holds its frames until the next, so one comes this often.
_FRAMES_A_DESCRIPTION = 1024
_PIECES_A_DESCRIPTION = 16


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
        self._frames = self._bytes = 0  # since the last description
        self._describe()

    def topics(self, subscription: bytes) -> list[bytes]:
        return [wire.MAGIC] if wire.MAGIC.startswith(subscription) else []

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
            return self._parcels(topics, wire.END, self._description)
        if isinstance(message, _CONTEXT):
            self._context = [m for m in self._context if type(m) is not type(message)] + [message]
            self._describe()
            return self.heartbeat(topics)
        if isinstance(message, Health):
            return self._parcels(topics, wire.REPORT, codec.pack(message), flags=wire.ASIDE)
        parcels = self._parcels(topics, wire.REPORT, codec.pack(message)) if topics else []
        self._reports += 1
        if isinstance(message, Spectrum):
            self._spectrum = message
        return parcels

    def greet(self, topic: bytes) -> list[Parcel]:
        parcels = self.heartbeat([topic])
        if self._spectrum is not None:
            body = codec.pack(self._spectrum)
            parcels += self._parcels([topic], wire.REPORT, body, flags=wire.ASIDE)
        return parcels

    def heartbeat(self, topics: Collection[bytes]) -> list[Parcel]:
        self._frames = self._bytes = 0
        return self._parcels(topics, wire.DESCRIPTION, self._description)

    def position(self) -> dict[str, Any]:
        state = {"stream": self._stream, "next": self._next, "reports": self._reports}
        return state | self._facts() | {"spectrum": self._spectrum}

    def _block(self, block: Block, topics: Collection[bytes]) -> list[Parcel]:
        parcels = []
        self._next = block.start
        if block.channels is not self._channels or block.rate != self._rate:
            changed = (block.channels, block.rate) != (self._channels, self._rate)
            self._channels, self._rate = block.channels, block.rate
            if changed:
                self._first = block.start
                self._describe()
                parcels += self.heartbeat(topics)
        parcels += self._parcels(topics, wire.BLOCK, *wire.block_body(block))
        self._next = block.stop
        self._frames += 1
        self._bytes += block.values.nbytes
        if (
            self._frames >= _FRAMES_A_DESCRIPTION
            or self._bytes >= _PIECES_A_DESCRIPTION * self._piece
        ):
            parcels += self.heartbeat(topics)
        return parcels

    def _facts(self) -> dict[str, Any]:
        return {
            "channels": self._channels,
            "rate": self._rate,
            "first": self._first,
            "context": self._context,
        }

    def _describe(self) -> None:
        self._description = codec.pack(self._facts())
        self._tag = zlib.crc32(self._description) or 1

    def _parcels(
        self, topics: Collection[bytes], kind: int, *body: Any, flags: int = 0
    ) -> list[Parcel]:
        if not topics:
            return []
        flags |= wire.PATIENT if self.patient else 0
        place = self._tag, self._stream, self._next, self._reports, time.time()
        frame = wire.seal(wire.Header(kind, flags, *place), *body)
        parcels: list[Parcel] = [(frame,)]
        if len(frame) > self._piece:
            # ZeroMQ's queues count messages. A frame that cannot be cut is followed by a tiny one
            # for each further piece that it weighs, so that they are bounded in bytes all the same.
            padding = wire.seal(wire.Header(wire.PADDING, flags, *place))
            parcels += [(padding,)] * (len(frame) // self._piece)
        return parcels
