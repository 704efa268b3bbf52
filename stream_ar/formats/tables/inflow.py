"""The bytes of an input: a file or a pipe, gzipped or not, read a piece at a time."""

import os
import select
import stat
import sys
import tempfile
import time
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from stream_ar import progress
from stream_ar.errors import FormatError, InputError
from stream_ar.formats.atomic import writing
from stream_ar.formats.tables.rows import Notes

HEAD_BYTES = 65_536  # by which a format and an encoding are recognised
PAUSE = 0.1  # seconds of waiting for a pipe that one None stands for

_PIECE = 2**18
_GZIP = b"\x1f\x8b"


class Inflow:
    """Iterates over pieces of bytes, with None for each moment spent waiting for a pipe."""

    def __init__(self, path: str | Path, notes: Notes) -> None:
        self.path, self._notes = str(path), notes
        self._stack = ExitStack()
        try:
            self._descriptor = (
                sys.stdin.fileno() if self.path == "-" else os.open(path, os.O_RDONLY)
            )
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from None
        if self.path != "-":
            self._stack.callback(os.close, self._descriptor)
        status = os.fstat(self._descriptor)
        if stat.S_ISDIR(status.st_mode):
            self.close()
            raise InputError(f"{path} is a folder; name a file")
        self._size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self.rereadable = self._size is not None and self.path != "-"
        self.piped = self._size is None
        self.compressed = False
        self.cut = False  # whether the bytes ended, or are to end, before the writer meant them to
        self.head = b""  # what was looked at and not yet taken
        self._pieces = self._unpacked(self._raw())

    def __iter__(self) -> Iterator[bytes | None]:
        if self.head:
            head, self.head = self.head, b""
            yield head
        # Not `yield from`, which would close the pieces along with this iterator.
        while (piece := next(self._pieces, b"")) != b"":
            yield piece

    def look(self, count: int, enough: int | None = None) -> Iterator[None]:
        """Put `count` bytes in `head`, or all there are, or `enough` if a pipe pauses."""
        parts, size = [self.head], len(self.head)
        while size < count and (piece := next(self._pieces, b"")) != b"":
            if piece is not None:
                parts.append(piece)
                size += len(piece)
            elif enough is not None and size >= enough:
                break
            else:
                yield None
        self.head = b"".join(parts)

    def take(self, count: int) -> Generator[None, None, bytes]:
        """The next `count` bytes, or fewer at the end."""
        yield from self.look(count)
        taken, self.head = self.head[:count], self.head[count:]
        return taken

    def as_file(self) -> Generator[None, None, str]:
        """The path of a plain file with these bytes, for a format that is not read in order."""
        if self.rereadable and not self.compressed:
            return self.path
        folder = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="stream-ar-"))
        path = os.path.join(folder, "input")
        with writing(f"a temporary copy of {self._notes.name}"), open(path, "wb") as copy:
            for piece in self:
                if piece is None:
                    yield None
                else:
                    copy.write(piece)
        return path

    def _raw(self) -> Iterator[bytes | None]:
        done, waited = 0, 0.0
        while not self.cut:
            if self.piped and os.name == "posix":
                begun = time.monotonic()
                ready = select.select([self._descriptor], [], [], PAUSE)[0]
                waited += time.monotonic() - begun
                if waited >= PAUSE:
                    waited = 0.0
                    yield None
                if not ready or self.cut:
                    continue
            if not (piece := os.read(self._descriptor, _PIECE)):
                return
            done += len(piece)
            if self._size:
                progress.report(f"reading {self._notes.name}", done, self._size)
            yield piece

    def _unpacked(self, pieces: Iterator[bytes | None]) -> Iterator[bytes | None]:
        start = b""
        while len(start) < len(_GZIP) and (piece := next(pieces, b"")) != b"":
            if piece is None:
                yield None
            start += piece or b""
        self.compressed = start.startswith(_GZIP)
        whole = chain([start] if start else [], pieces)
        yield from self._inflated(whole) if self.compressed else whole

    def _inflated(self, pieces: Iterator[bytes | None]) -> Iterator[bytes | None]:
        member = None
        for piece in pieces:
            if piece is None:
                yield None
                continue
            full = False  # whether the last call may have had more to give
            while full or (piece := piece if member else piece.lstrip(b"\0")):
                member = member or zlib.decompressobj(wbits=31)
                try:
                    data = member.decompress(piece, _PIECE)
                except zlib.error as error:
                    raise FormatError(f"its gzip data is damaged ({error})") from None
                piece, full = member.unconsumed_tail, len(data) == _PIECE
                if member.eof:
                    piece, member, full = member.unused_data, None, False
                if data:
                    yield data
        if member:
            self.cut = True
            self._notes.warn("its gzip data is cut short; reading as far as it goes")

    def close(self) -> None:
        """Release the file, and any copy of it."""
        progress.report(f"reading {self._notes.name}", 1, 1)
        self._stack.close()
