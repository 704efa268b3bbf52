"""Writes a stream to a recording, so that a crash costs less than its last second."""

import io
import itertools
import logging
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from stream_ar import limits
from stream_ar.errors import InputError, OperationError
from stream_ar.formats import wire
from stream_ar.formats.atomic import writing
from stream_ar.formats.ends import Sink
from stream_ar.formats.recording import parts
from stream_ar.formats.recording.container import ChunkWriter
from stream_ar.messages import Block, End, Message, Spectrum, Units, cut
from stream_ar.options.base import optional, whole
from stream_ar.timebase import Timebase

log = logging.getLogger(__name__)

_SYNC_SECONDS = 0.5  # a tick may come some tenths of a second after it is due
_CHUNK_BYTES = limits.MIB
_CONTEXT = (Timebase, Units, Spectrum)  # each holds until the next of its kind


class RecordingSink(Sink):
    """Keeps every message, with its time of arrival, in the MCAP file `path`.

    Once a file has `rotate` bytes, the stream goes on in a new part beside it. So does a run that
    is given an earlier `position()` as `resume`. No file is ever written over: without `resume`, a
    recording that already has this name is renamed.
    """

    def __init__(
        self, path: str | Path, *, rotate: int | None = None, resume: dict[str, Any] | None = None
    ) -> None:
        self._rotate = optional(whole(1)).check("rotate", rotate)
        self._path = Path(os.path.realpath(path) if os.path.isfile(path) else path)
        self._epoch = time.time() - time.monotonic()  # arrival times must not step with the clock
        self._latest, self._due, self._dirty = 0, 0.0, False
        self._file: io.FileIO | None = None
        self._failure: OperationError | None = None
        self._context: dict[type, bytes] = {}
        self._moved: list[tuple[Path, Path]] = []
        with self._guard():
            if resume:
                self._resume(resume)
            else:
                self._moved = _move_aside(self._path)
                self._open(parts.Label(secrets.token_hex(8)))

    def write(self, message: Message) -> None:
        self.write_at(self._epoch + time.monotonic(), message)

    def write_at(self, arrival: float, message: Message) -> None:
        """Take a message that arrived at this many seconds since 1970."""
        if self._failure:
            raise self._failure
        self._latest = max(self._latest, round(arrival * 1e9))
        with self._guard():
            for piece in _bounded(message):
                self._add(piece)
        self.tick()

    def tick(self) -> None:
        if self._dirty and time.monotonic() >= self._due:
            self._sync()

    def position(self) -> dict[str, Any]:
        if self._failure:
            raise self._failure
        self._sync()
        return {
            "identity": self._label.identity,
            "part": self._label.part,
            "messages": self._messages,
            "context": list(self._context.values()),
        }

    def close(self) -> None:
        if self._file:
            with self._guard():
                self._writer.finish()
            self._release()

    def abort(self) -> None:
        with suppress(OperationError):  # the failure that brought us here is the one to report
            self.close()
        if not (self._label.part or self._messages) and self._path.is_file():
            with suppress(OSError):
                self._path.unlink()
                for old, new in self._moved:
                    new.rename(old)

    def _add(self, message: Message) -> None:
        writer = self._writer
        if self._rotate and writer.size + len(writer.pending) >= self._rotate:
            writer.end_chunk()  # only now is its compressed size known
            if writer.size >= self._rotate and self._messages and not isinstance(message, End):
                self.close()
                self._open_after(self._label.identity, self._label.part, self._messages)
        frame = wire.encode(message)
        if isinstance(message, _CONTEXT):
            self._context[type(message)] = frame
        if not self._messages:
            for earlier in self._opening:
                self._writer.add(parts.CONTEXT, self._latest, earlier)
        self._writer.add(parts.STREAM, self._latest, frame)
        self._messages += 1
        self._dirty = True
        if len(self._writer.pending) >= _CHUNK_BYTES:
            self._writer.end_chunk()

    def _sync(self) -> None:
        self._due, self._dirty = time.monotonic() + _SYNC_SECONDS, False
        if self._file:
            with self._guard():
                self._writer.sync()

    def _resume(self, position: dict[str, Any]) -> None:
        last = parts.part_path(self._path, position.get("part", 0))
        label = parts.read_label(last) if last.is_file() else None
        if not label or label.identity != position.get("identity"):
            raise InputError(
                f"{last} is not the recording that the checkpoint was taken with; "
                "put that one back, or remove the checkpoint to start again"
            )
        self._context = {type(wire.decode(frame)): frame for frame in position["context"]}
        self._open_after(label.identity, label.part, position["messages"])
        log.info("the recording goes on in %s", parts.part_path(self._path, self._label.part))

    def _open_after(self, identity: str, part: int, messages: int) -> None:
        number = max([part, *parts.later_parts(self._path)]) + 1
        self._open(parts.Label(identity, number, part, messages))

    def _open(self, label: parts.Label) -> None:
        self._label, self._messages, self._opening = label, 0, list(self._context.values())
        path = parts.part_path(self._path, label.part)
        self._file = io.FileIO(path, "x" if label.part else "w")
        self._writer = ChunkWriter(self._file, label.metadata(), parts.TOPICS, parts.ENCODING)
        self._writer.sync()
        with suppress(OSError):  # not every system can sync a folder, where the new name is kept
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    @contextmanager
    def _guard(self) -> Iterator[None]:
        """After a failure, write no more: the file reads up to its last whole chunk."""
        try:
            with writing(self._path):
                yield
        except OperationError as failure:
            self._failure = failure
            self._release()
            raise

    def _release(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(OSError):
                file.close()


def _bounded(message: Message) -> list[Message]:
    if not isinstance(message, Block) or not len(message.values):
        return [message]
    rows = limits.block_rows(len(message.channels))
    return [cut(message, start, start + rows) for start in range(message.start, message.stop, rows)]


def _move_aside(path: Path) -> list[tuple[Path, Path]]:
    """Rename the recording at `path`, with its parts. Returns the old names and the new."""
    if not (path.is_file() and path.stat().st_size):
        return []
    files = {0: path} | parts.later_parts(path)
    for attempt in itertools.count(1):
        first = path.with_name(f"{path.stem}-earlier-{attempt}{path.suffix}")
        moves = [(old, parts.part_path(first, number)) for number, old in files.items()]
        if not any(os.path.lexists(new) for _, new in moves):
            break
    for old, new in moves:
        old.rename(new)
    log.warning("%s exists already, and is kept as %s", path, first.name)
    return moves
