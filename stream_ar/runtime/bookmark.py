"""Finds a run's place in a file again.

The file is read anew, and what the run has seen is skipped. That serves every format, gzip and
stdin alike, rebuilds the time grid as it was, and shows whether the file is still the same one.
"""

import zlib
from collections.abc import Iterator
from threading import Event
from typing import Any

from stream_ar.errors import InputError
from stream_ar.formats.ends import Source
from stream_ar.messages import Block, Message, cut
from stream_ar.runtime.chain import Stopped
from stream_ar.runtime.checkpoint import WAY_OUT


class Bookmarked(Source):
    """A file whose `position()` can be handed to a later run as `resume`."""

    def __init__(self, source: Source, name: str, resume: dict[str, Any] | None) -> None:
        self._source, self._name, self._resume = source, name, resume
        self._seen: dict[str, Any] = {"samples": 0, "reports": 0, "checksum": 0, "layout": None}
        self._messages = iter(source)
        self._rest: list[Block] = []

    def seek(self, stop: Event) -> None:
        """Skip what the earlier run has seen. Call it before any output is touched."""
        goal = self._resume
        if goal is None:
            return
        while self._seen["samples"] < goal["samples"] or self._seen["reports"] < goal["reports"]:
            if stop.is_set():
                raise Stopped
            message = next(self._messages, StopIteration)
            if message is StopIteration or self._rest:
                break
            if isinstance(message, Block):
                edge = message.start + goal["samples"] - self._seen["samples"]
                if edge < message.stop:
                    self._rest = [cut(message, edge, message.stop)]
                message = cut(message, message.start, edge)
            self._note(message)
        if self._seen != goal:
            raise InputError(
                f"{self._name} does not begin with the {goal['samples']:,} samples that the "
                f"checkpoint has seen, so it is another input; {WAY_OUT}"
            )

    def __iter__(self) -> Iterator[Message | None]:
        for messages in (self._rest, self._messages):
            for message in messages:
                self._note(message)
                yield message

    def drain(self) -> list[Message]:
        return self._source.drain()

    def position(self) -> dict[str, Any]:
        return dict(self._seen)

    def close(self) -> None:
        self._source.close()

    def _note(self, message: Message | None) -> None:
        seen = self._seen
        if isinstance(message, Block):
            seen["samples"] += len(message.values)
            seen["checksum"] = zlib.crc32(message.values.tobytes(), seen["checksum"])
            seen["layout"] = seen["layout"] or [message.rate, *message.channels]
        elif message is not None:
            seen["reports"] += 1
