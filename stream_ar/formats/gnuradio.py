"""The stream format of GNU Radio's ZeroMQ sinks. docs/packets.md specifies it."""

import logging
import math
import struct
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stream_ar import limits
from stream_ar.errors import FormatError, InputError
from stream_ar.formats.decoder import Decoder
from stream_ar.messages import Break, Message, trusted_block
from stream_ar.options.source import SourceOptions

log = logging.getLogger(__name__)

_MAGIC = b"\xf0\x5f\x01"  # 0x5FF0 and version 1
_HEADER = struct.Struct("<3sQQ")  # the magic, the first item's offset, and the number of tags
_TAG_OFFSET_BYTES = 8

# The type codes of serialised PMTs, GNU Radio's polymorphic values.
_SYMBOL, _UNIFORM_VECTOR = 0x02, 0x0A
_PAIRS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)
_SCALARS = {0x00: "", 0x01: "", 0x03: "i", 0x04: "d", 0x05: "2d", 0x06: "", 0x0B: "Q", 0x0D: "q"}
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)

_SIZE_WITNESSES = 3  # frames in a row that must imply another item size before it is believed


class _Frame(NamedTuple):
    offset: int | None  # of the first item, if the sender passes tags
    rate: float | None  # from an rx_rate tag
    items: memoryview


class GnuRadioDecoder(Decoder):
    """Items of `options.item_type`, with or without a key frame and tags before them."""

    def __init__(self, options: SourceOptions, resume: dict[str, Any] | None = None) -> None:
        super().__init__()
        name = options.item_type or "float32"
        if not options.item_type:
            log.warning("reading float32 items; the stream cannot say, so --item-type has to")
        # A complex item is two channels, whatever the type of its halves.
        halves = {"complex64": "float32", "sc16": "int16", "sc8": "int8"}
        self._dtype = np.dtype(halves.get(name, name)).newbyteorder("<")
        stems = [f"ch{number}" for number in range(options.vector_length)]
        ends = ("_real", "_imag") if name in halves else ("",)
        self._channels = tuple(stem + end for stem in stems for end in ends)
        self._item_bytes = self._dtype.itemsize * len(self._channels)
        state = resume or {}
        self._rate: float | None = options.rate or state.get("rate")
        self._index: int = state.get("index", 0)
        self._offset: int | None = state.get("offset")  # that the next frame should have
        self._interrupted = bool(self._index)
        self._previous: _Frame | None = None
        self._other_sizes: list[float] | None = []  # None once the item size is confirmed

    def feed(self, frames: Sequence[bytes], now: float) -> Iterable[Message]:
        if not 1 <= len(frames) <= 2:
            raise FormatError(f"it has {len(frames)} frames, and not a key and items")
        frame = _split(frames[-1])
        if frame.offset is None and self._previous and self._previous.offset is not None:
            raise FormatError("it has no tag header, and the one before it had")
        if frame.offset is not None and frame == self._previous:
            self.counts.duplicates += len(frame.items) // self._item_bytes
            return []
        self._check_size(frame)
        count, spare = divmod(len(frame.items), self._item_bytes)
        if spare:
            raise FormatError(
                f"{len(frame.items):,} bytes are not whole items of {self._item_bytes}; "
                "check --item-type and --vector-length"
            )
        self._rate = self._rate or frame.rate or 1.0
        messages = self._place(frame.offset, count)
        with np.errstate(invalid="ignore"):  # a signalling NaN is a lost sample like any other
            values = np.frombuffer(frame.items, self._dtype).astype(np.float64)
        values[np.isinf(values)] = np.nan
        values = values.reshape(count, len(self._channels))
        rows = limits.block_rows(len(self._channels))
        for first in range(0, count, rows):
            part = values[first : first + rows]
            messages.append(trusted_block(part, self._index + first, self._rate, self._channels))
        self._index += count
        return messages

    def position(self) -> dict[str, Any]:
        return {"rate": self._rate, "index": self._index, "offset": self._offset}

    def _place(self, offset: int | None, count: int) -> list[Message]:
        """Move the index past lost items, or report that the stream starts afresh."""
        expected, self._offset = self._offset, None if offset is None else offset + count
        interrupted, self._interrupted = self._interrupted, False
        if offset is None or expected is None:
            reason = "the run resumed, and only tags could say what it missed"
            return [Break(self._index, reason)] if interrupted else []
        if 0 <= offset - expected <= limits.GAP:
            self._index += offset - expected
            return []
        return [Break(self._index, f"the item offset went from {expected:,} to {offset:,}")]

    def _check_size(self, frame: _Frame) -> None:
        """Offsets count items, so two frames in a row give away how large one is."""
        previous, self._previous = self._previous, frame
        if self._other_sizes is None or not previous or previous.offset is None:
            return
        if frame.offset is None or frame.offset <= previous.offset:
            return
        size = len(previous.items) / (frame.offset - previous.offset)
        if size == self._item_bytes:
            self._other_sizes = None
            return
        self._other_sizes = [*self._other_sizes, size][-_SIZE_WITNESSES:]
        if size >= 1 and size.is_integer() and self._other_sizes == [size] * _SIZE_WITNESSES:
            raise InputError(
                f"the stream's offsets show items of {size:.0f} bytes, and the options make them "
                f"{self._item_bytes}; set --item-type and --vector-length as in the flowgraph"
            )


def _split(data: bytes) -> _Frame:
    if not data.startswith(_MAGIC):
        return _Frame(None, None, memoryview(data))
    rate = None
    try:
        _, offset, tags = _HEADER.unpack_from(data)
        at = _HEADER.size
        for _ in range(tags):
            key, at = _read_pmt(data, at + _TAG_OFFSET_BYTES)
            value, at = _read_pmt(data, at)
            _, at = _read_pmt(data, at)  # the block that made the tag
            if key == b"rx_rate" and isinstance(value, int | float) and 0 < value < math.inf:
                rate = float(value)
    except (struct.error, IndexError):
        raise FormatError("its tags are cut short or damaged") from None
    if at > len(data) or offset >= 2**62:
        raise FormatError("its tag header is damaged")
    return _Frame(offset, rate, memoryview(data)[at:])


def _read_pmt(data: bytes, at: int) -> tuple[object, int]:
    """The PMT at `at` if it is a symbol or a real number, and where it ends in any case."""
    value: object = None
    start, unread = at, 1  # a count in place of recursion, so that nesting costs no stack
    while unread:
        code, at, unread = data[at], at + 1, unread - 1
        if code in _SCALARS:
            numbers = struct.unpack_from(">" + _SCALARS[code], data, at)
            value = numbers[0] if len(numbers) == 1 else None
            at += struct.calcsize(">" + _SCALARS[code])
        elif code == _SYMBOL:
            (length,) = struct.unpack_from(">H", data, at)
            value, at = data[at + 2 : at + 2 + length], at + 2 + length
        elif code in _PAIRS:
            unread += 2
        elif code in _SEQUENCES:
            unread, at = unread + struct.unpack_from(">I", data, at)[0], at + 4
        elif code == _UNIFORM_VECTOR:
            element, length, padding = struct.unpack_from(">BIB", data, at)
            at += 6 + padding + length * _ELEMENT_BYTES[element]
        else:
            raise FormatError(f"a tag holds a value of unknown type {code:#04x}")
    return (None if data[start] in _PAIRS + _SEQUENCES else value), at
