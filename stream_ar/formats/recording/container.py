"""MCAP's records, written a chunk at a time and read from a file that may be cut or damaged.

The library's own writer keeps an index entry in memory for each chunk, and a recorder makes two a
second for months. Its readers give up on a file at the first fault.
"""

import io
import logging
import os
import stat
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import lz4.frame
import zstandard
from mcap import records
from mcap.data_stream import ReadDataStream, RecordBuilder
from mcap.exceptions import McapError
from mcap.opcode import Opcode

from stream_ar import limits
from stream_ar.errors import FormatError, InputError
from stream_ar.formats.decoder import Complaints

log = logging.getLogger(__name__)

MAGIC = b"\x89MCAP0\r\n"
LIBRARY = "stream-ar"

_FRAME = struct.Struct("<BQ")  # a record's opcode and length
_MESSAGE = struct.Struct("<HIQQ")  # channel, sequence, log time, publish time
_LARGEST_RECORD = 4 * limits.MESSAGE_BYTES
_WANTED = {Opcode.CHUNK, Opcode.MESSAGE, Opcode.CHANNEL, Opcode.METADATA}
_DAMAGE = (ValueError, RuntimeError, OverflowError, struct.error, McapError, zstandard.ZstdError)


class ChunkWriter:
    """Writes one MCAP file, without an index. Topic `i` of `topics` is channel `i`."""

    def __init__(
        self, file: io.FileIO, metadata: records.Metadata, topics: list[str], encoding: str
    ) -> None:
        self._file = file
        self._on_disk = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
        self._channels = [
            records.Channel(id=i, topic=topic, message_encoding=encoding, metadata={}, schema_id=0)
            for i, topic in enumerate(topics)
        ]
        self._counts = dict.fromkeys(range(len(topics)), 0)
        self._chunks = self._first_time = self._chunk_time = self._last_time = 0
        self._compressor = zstandard.ZstdCompressor(level=1)
        self.pending = bytearray()  # the chunk in the making
        self.size = 0  # of what has gone to the file
        # Outside any chunk, so that the loss of one chunk costs only its messages.
        self._put(MAGIC + _bytes_of(records.Header("", LIBRARY), metadata, *self._channels))

    def add(self, channel: int, nanoseconds: int, data: bytes) -> None:
        """Add a message to the chunk in the making. Times must not go back."""
        if not self.pending:
            self._chunk_time = nanoseconds
            self._first_time = self._first_time if self._chunks else nanoseconds
        self._last_time = nanoseconds
        sequence = self._counts[channel] % 2**32
        self._counts[channel] += 1
        self.pending += _FRAME.pack(Opcode.MESSAGE, _MESSAGE.size + len(data))
        self.pending += _MESSAGE.pack(channel, sequence, nanoseconds, nanoseconds)
        self.pending += data

    def end_chunk(self) -> None:
        """Hand the chunk in the making to the operating system."""
        if self.pending:
            chunk = records.Chunk(
                compression="zstd",
                data=self._compressor.compress(self.pending),
                message_start_time=self._chunk_time,
                message_end_time=self._last_time,
                uncompressed_crc=zlib.crc32(self.pending),
                uncompressed_size=len(self.pending),
            )
            self.pending = bytearray()
            self._chunks += 1
            self._put(_bytes_of(chunk))

    def sync(self) -> None:
        """Make every message so far survive a loss of power."""
        self.end_chunk()
        if self._on_disk:
            os.fsync(self._file.fileno())

    def finish(self) -> None:
        """Write the summary and the footer."""
        self.end_chunk()
        self._put(_bytes_of(records.DataEnd(0)))
        statistics = records.Statistics(
            attachment_count=0,
            channel_count=len(self._channels),
            channel_message_counts=self._counts,
            chunk_count=self._chunks,
            message_count=sum(self._counts.values()),
            message_start_time=self._first_time,
            message_end_time=self._last_time,
            metadata_count=1,
            schema_count=0,
        )
        footer = records.Footer(summary_start=self.size, summary_offset_start=0, summary_crc=0)
        self._put(_bytes_of(*self._channels, statistics, footer) + MAGIC)
        self.sync()

    def _put(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]
        self.size += len(data)


def _bytes_of(*each: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    for record in each:
        record.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call]


def read_records(path: Path, *, quiet: bool = False) -> Iterator[Any]:
    """A file's `Metadata`, `Channel` and `Message` records, in order, as far as they are whole."""
    complaints = Complaints()
    with open(path, "rb") as file:
        magic = file.read(len(MAGIC))
        if not MAGIC.startswith(magic):
            raise InputError(f"{path} is not an MCAP file: it begins {magic!r}")
        size, whole = os.fstat(file.fileno()).st_size, 0
        for opcode, length in _frames(file, size):
            if opcode == Opcode.FOOTER and file.read()[length:] == MAGIC:
                return
            try:
                if opcode in _WANTED:
                    yield from _parse(opcode, file, length)
            except _DAMAGE as error:
                if not quiet:
                    complaints.warn(
                        "%s: skipped a damaged chunk after byte %d: %.100s", path, whole, error
                    )
            whole = file.tell()
    if not quiet:
        log.warning(
            "%s is cut short or still being written; read it up to its last whole chunk", path
        )


def _frames(file: BinaryIO, size: int) -> Iterator[tuple[int, int]]:
    """Each whole record's opcode and length, with the file at its content."""
    while len(frame := file.read(_FRAME.size)) == _FRAME.size:
        opcode, length = _FRAME.unpack(frame)
        end = file.tell() + length
        if not opcode or end > size:  # zeros are what a loss of power leaves
            return
        yield opcode, length
        file.seek(end)


def _parse(opcode: int, file: BinaryIO, length: int) -> Iterator[Any]:
    if length > _LARGEST_RECORD:
        raise FormatError(f"it has {length:,} bytes, and the limit is {_LARGEST_RECORD:,}")
    content = file.read(length)
    if opcode == Opcode.MESSAGE:
        channel, sequence, logged, published = _MESSAGE.unpack_from(content)
        yield records.Message(channel, logged, content[_MESSAGE.size :], published, sequence)
        return
    stream = ReadDataStream(io.BytesIO(content))
    if opcode == Opcode.CHANNEL:
        yield records.Channel.read(stream)
    elif opcode == Opcode.METADATA:
        yield records.Metadata.read(stream)
    else:
        data = _inflate(records.Chunk.read(stream))
        inside = io.BytesIO(data)
        for inner, inner_length in _frames(inside, len(data)):
            if inner in (Opcode.MESSAGE, Opcode.CHANNEL):
                yield from _parse(inner, inside, inner_length)


def _inflate(chunk: records.Chunk) -> bytes:
    size = chunk.uncompressed_size
    if size > _LARGEST_RECORD:
        raise FormatError(f"it holds {size:,} bytes, and the limit is {_LARGEST_RECORD:,}")
    if chunk.compression == "zstd":
        data = zstandard.ZstdDecompressor().stream_reader(chunk.data).read(size)
    elif chunk.compression == "lz4":
        data = lz4.frame.LZ4FrameDecompressor().decompress(chunk.data, size)
    elif chunk.compression:
        raise FormatError(f"its compression {chunk.compression!r} is not zstd or lz4")
    else:
        data = chunk.data
    if len(data) != size or chunk.uncompressed_crc not in (0, zlib.crc32(data)):
        raise FormatError("its checksum does not match")
    return data
