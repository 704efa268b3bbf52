"""One frame of the native wire format, to bytes and back. docs/wire.md specifies it."""

import math
import struct
import zlib
from typing import Any, NamedTuple

import numpy as np

from stream_ar import codec, limits
from stream_ar.errors import FormatError, InputError
from stream_ar.messages import Block, Message, check_channels, trusted_block

MAGIC = b"\x89SAR"
VERSION = 1

BLOCK, REPORT, DESCRIPTION, END, PADDING = range(1, 6)  # the kinds of frame
PATIENT, ASIDE = 1, 2  # the flags
NO_INDEX = -1  # the index of a frame that comes before the stream's first block

_SEAL = struct.Struct("<4sI")  # the magic, and a CRC-32 of all that follows
_HEADER = struct.Struct("<BBHIQqQd")
_SHAPE = struct.Struct("<IIdII")  # rows, columns, rate, which arrays, bytes of names
_BODY = _SEAL.size + _HEADER.size
_ARRAYS = _BODY + _SHAPE.size
_STD, _WHITENED, _FILLED = 1, 2, 4
_FLOAT = np.dtype("<f8")


class Header(NamedTuple):
    """What every frame says about its place in a stream."""

    kind: int
    flags: int = 0
    context: int = 0  # the tag of the description that applies
    stream: int = 0  # the stream's identity
    start: int = NO_INDEX  # a block's first sample; for other kinds, the next sample to come
    reports: int = 0  # how many reports came before this frame
    sent: float = 0.0  # seconds since 1970


def encode(message: Message) -> bytes:
    """Any message as one frame that stands alone, for storage.

    >>> decode(encode(Block([1.0, 2.0], start=5)))
    <Block [5:7] of ch0 at 1 Hz: values>
    """
    if isinstance(message, Block):
        return seal(Header(BLOCK, start=message.start), *block_body(message, named=True))
    return seal(Header(REPORT), codec.pack(message))


def decode(frame: bytes) -> Message:
    """The message that `encode` was given. Raises `FormatError`, or its `codec.UnknownKind`."""
    header = read_header(frame)
    if header.kind == BLOCK:
        return read_block(frame, header.start, ())
    if header.kind != REPORT:
        raise codec.UnknownKind(f"a frame of kind {header.kind} holds no message")
    return read_value(frame)


def seal(header: Header, *body: Any) -> bytes:
    """The frame with this header, and these buffers as its body."""
    head = _HEADER.pack(VERSION, *header)
    checksum = zlib.crc32(head)
    for part in body:
        checksum = zlib.crc32(part, checksum)
    return b"".join((_SEAL.pack(MAGIC, checksum), head, *body))


def block_body(block: Block, *, named: bool = False) -> list[Any]:
    """The buffers of a block's frame. On a link the names travel in the description."""
    arrays: list[Any] = [np.ascontiguousarray(block.values, _FLOAT)]
    present = 0
    if block.std is not None:
        present |= _STD
        arrays.append(np.ascontiguousarray(block.std, _FLOAT))
    if block.whitened is not None:
        present |= _WHITENED
        arrays.append(np.ascontiguousarray(block.whitened, _FLOAT))
    if block.filled is not None:
        present |= _FILLED
        arrays.append(np.ascontiguousarray(block.filled))
    names = codec.pack(block.channels) if named else b""
    return [_SHAPE.pack(*block.values.shape, block.rate, present, len(names)), *arrays, names]


def read_header(frame: bytes) -> Header:
    """Check a frame, and return its header."""
    if len(frame) < _BODY or not frame.startswith(MAGIC):
        raise FormatError(f"{len(frame):,} bytes that begin {frame[:8]!r} are not a native frame")
    if zlib.crc32(memoryview(frame)[_SEAL.size :]) != _SEAL.unpack_from(frame)[1]:
        raise FormatError("a frame is damaged: its checksum does not match")
    fields = _HEADER.unpack_from(frame, _SEAL.size)
    if fields[0] > VERSION:
        raise InputError(
            f"the stream has wire version {fields[0]}, and this release reads up to {VERSION}; "
            "upgrade stream-ar"
        )
    header = Header._make(fields[1:])
    if not (0 if header.kind == BLOCK else NO_INDEX) <= header.start < 2**61:
        raise FormatError(f"a frame has the impossible index {header.start}")
    return header


def read_value(frame: bytes) -> Any:
    """The body of a report or of a description."""
    return codec.unpack(memoryview(frame)[_BODY:])


def read_block(frame: bytes, start: int, channels: tuple[str, ...]) -> Block:
    """The block in a checked frame, from index `start`, with its own names or else these."""
    if len(frame) < _ARRAYS:
        raise FormatError("a block is cut short")
    rows, columns, rate, present, name_bytes = _SHAPE.unpack_from(frame, _BODY)
    count = rows * columns
    floats = 1 + bool(present & _STD) + bool(present & _WHITENED)
    flags_at = _ARRAYS + 8 * floats * count
    names_at = flags_at + (count if present & _FILLED else 0)
    if names_at + name_bytes > len(frame):
        raise FormatError(f"a block of {rows:,} by {columns:,} cannot be {len(frame):,} bytes")
    if name_bytes:
        channels = read_names(codec.unpack(frame[names_at : names_at + name_bytes]))
    if not (0 < columns == len(channels) and 0 < rate < math.inf):
        raise FormatError(f"a block has {columns} columns for {len(channels)} names at {rate} Hz")

    # The copy is aligned, writable and in this machine's byte order, as the kernels expect.
    arrays = np.ndarray((floats, rows, columns), _FLOAT, frame, _ARRAYS).astype(np.float64)
    block = trusted_block(arrays[0], start, rate, channels)
    # In a small frame, looking for an infinity's top bytes is quicker than calling NumPy.
    if len(frame) > 1024 or b"\xf0\x7f" in frame or b"\xf0\xff" in frame:
        np.copyto(block.values, np.nan, where=np.isinf(block.values))
    if present:
        extras = vars(block)
        if present & _STD:
            extras["std"] = arrays[1]
        if present & _WHITENED:
            extras["whitened"] = arrays[-1]
        if present & _FILLED:
            extras["filled"] = np.ndarray((rows, columns), np.uint8, frame, flags_at).astype(bool)
    return block


def read_names(names: object) -> tuple[str, ...]:
    """Channel names from the wire, checked."""
    if not isinstance(names, list) or len(names) > limits.CHANNELS:
        raise FormatError(f"channels={names!r:.80} must be at most {limits.CHANNELS:,} names")
    try:
        return check_channels(names, len(names))
    except InputError as error:
        raise FormatError(str(error)) from None
