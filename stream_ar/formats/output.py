"""The bytes of an output file: whole at the end, or in place and able to resume."""

import gzip
import os
import stat
import sys
import zlib
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO

from stream_ar.errors import InputError, OperationError
from stream_ar.formats.atomic import replacing, writing
from stream_ar.limits import MIB

# A .gz file is a row of gzip members that each hold this much. Their bounds then depend on neither
# ticks nor checkpoints, and a resumed run gives the same bytes.
_MEMBER_BYTES = MIB // 4


class Output:
    """A file, or stdout for "-", compressed if its name ends in .gz.

    It appears at `close`, unless it is `direct` or resumed. The first `reserve` bytes are left for
    a header that `rewrite_header` keeps up to date. Resuming drops what was written after the
    position. With `keep`, the whole records among that stay, and `kept` counts them: lines, or
    pieces of `record_bytes`.
    """

    def __init__(
        self,
        path: str | Path,
        *,
        direct: bool = False,
        resume: Mapping[str, Any] | None = None,
        keep: bool = False,
        reserve: int = 0,
        record_bytes: int = 0,
    ) -> None:
        self.name = "standard output" if str(path) == "-" else str(path)
        self.kept = 0
        self._stack = ExitStack()
        self._compressed = self.name.lower().endswith(".gz")
        self._size, self._checksum, self._reserve = reserve, 0, reserve
        self._tail = bytearray()  # of a compressed file: what does not yet fill a member
        self._shown = 0  # how much of the tail stands in the file for the time being
        with writing(self.name):
            self._file = self._open(path, direct, resume)
            self._regular = str(path) != "-" and stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
        self.direct = direct or bool(resume) or not self._regular
        try:
            if reserve and (self._compressed or not self._regular):
                raise InputError(f"{self.name} must be a plain file for this format; write CSV")
            with writing(self.name):
                if resume and self._regular:
                    self._rewind(resume)
                    self._carry_on(resume["tail"], record_bytes if keep else None)
                elif reserve:
                    self._file.write(bytes(reserve))
        except BaseException:
            self.abort()
            raise

    def _open(self, path: str | Path, direct: bool, resume: Mapping[str, Any] | None) -> BinaryIO:
        if str(path) == "-":
            return sys.stdout.buffer
        if resume and os.path.isfile(path):
            return self._stack.enter_context(open(path, "r+b"))
        if resume and resume["size"] > self._reserve and not os.path.exists(path):
            raise self._not_the_same("does not exist")
        return self._stack.enter_context(open(path, "wb") if direct or resume else replacing(path))

    def _rewind(self, resume: Mapping[str, Any]) -> None:
        self._file.seek(self._reserve)
        while self._size < resume["size"]:
            part = self._file.read(min(MIB, resume["size"] - self._size))
            if not part:
                raise self._not_the_same("is shorter than it was")
            self._count(part)
        if self._checksum != resume["checksum"]:
            raise self._not_the_same("holds something else")

    def _carry_on(self, tail: bytes, record_bytes: int | None) -> None:
        later = b"" if record_bytes is None else self._file.read()
        if self._compressed:
            later = _salvage(later)[len(tail) :]
        if record_bytes:
            self.kept = len(later) // record_bytes
            later = later[: self.kept * record_bytes]
        else:
            self.kept = 0 if self._reserve else later.count(b"\n")
            later = later[: later.rfind(b"\n") + 1 if self.kept else 0]
        if not self._compressed:
            self._count(later)
        self._file.truncate(self._size)
        self._file.seek(self._size)
        if self._compressed:
            self.write(tail + later)
            self.flush()

    def _not_the_same(self, fault: str) -> InputError:
        return InputError(
            f"the checkpoint continues {self.name}, which {fault}; "
            "put that output back, or delete the checkpoint to start again"
        )

    def write(self, data: bytes) -> None:
        """Append the bytes."""
        with writing(self.name):
            if not self._compressed:
                return self._append(data)
            self._tail += data
            while len(self._tail) >= _MEMBER_BYTES:
                self._append(_member(self._tail[:_MEMBER_BYTES]))
                del self._tail[:_MEMBER_BYTES]
        return None

    def _append(self, data: bytes) -> None:
        if self._shown:
            self._file.truncate(self._size)
            self._shown = 0
        self._file.write(data)
        self._count(data)

    def _count(self, data: bytes) -> None:
        self._size += len(data)
        self._checksum = zlib.crc32(data, self._checksum)

    def rewrite_header(self, header: bytes) -> None:
        """Replace the reserved bytes at the start."""
        with writing(self.name):
            self._file.seek(0)
            self._file.write(header)
            self._file.seek(self._size)

    def flush(self) -> None:
        """Let other programs read all that was written."""
        with writing(self.name):
            if self._regular and len(self._tail) > self._shown:
                self._file.write(_member(self._tail))
                self._file.truncate()
                self._file.seek(self._size)
                self._shown = len(self._tail)
            self._file.flush()

    def position(self) -> dict[str, Any]:
        """Make the bytes durable, and return what `resume` needs."""
        self.flush()
        if self._regular:
            with writing(self.name):
                os.fsync(self._file.fileno())
        return {"size": self._size, "checksum": self._checksum, "tail": bytes(self._tail)}

    def close(self) -> None:
        """Finish the file."""
        with writing(self.name), self._stack:
            if self._compressed and (self._tail or not self._size):
                self._append(_member(self._tail))
                self._tail.clear()
            self._file.flush()

    def abort(self) -> None:
        """Drop a file that has not appeared yet. One written in place keeps what it has."""
        failure = InterruptedError()
        with suppress(OSError, OperationError):
            self._stack.__exit__(type(failure), failure, None)


def is_gone(path: str | Path, keep: bool) -> bool:
    """Whether a live run's output was moved away or emptied, so that it should begin anew."""
    return keep and str(path) != "-" and not (os.path.isfile(path) and os.path.getsize(path))


def _salvage(data: bytes) -> bytes:
    """What can be read of gzip members, the last of which may be torn."""
    parts = []
    with suppress(zlib.error):
        while data:
            member = zlib.decompressobj(wbits=31)
            parts.append(member.decompress(data))
            data = member.unused_data
    return b"".join(parts)


def _member(data: bytearray) -> bytes:
    return gzip.compress(data, compresslevel=3, mtime=0)
