"""A log of alerts, as JSON Lines."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import orjson

from stream_ar.formats.ends import Sink
from stream_ar.formats.output import Output, is_gone
from stream_ar.messages import Alert, Block, Message
from stream_ar.timebase import Timebase, Timeline


class AlertLog(Sink):
    """Writes each alert at once: its time, index, channel, kind, strength and text.

    `resume` is an earlier `position()`, from which the file carries on. With `keep`, the alerts
    that were logged after it stay, since a live link will not give them again.
    """

    def __init__(
        self, path: str | Path, *, resume: Mapping[str, Any] | None = None, keep: bool = False
    ) -> None:
        state = resume or {}
        self._timeline = Timeline(state.get("timebases", ()))
        self._rate: float = state.get("rate", 1.0)
        place = None if is_gone(path, keep) else state.get("file")
        self._output = Output(path, direct=True, resume=place, keep=keep)
        self._closed = False

    def write(self, message: Message) -> None:
        if isinstance(message, Block):
            self._rate = message.rate
        elif isinstance(message, Timebase):
            self._timeline.add(message)
        elif isinstance(message, Alert):
            timebase, index, _ = next(self._timeline.pieces(int(message.index), 1, self._rate))
            time = timebase.text(index)
            line = {
                "time": time if timebase.clock.textual else orjson.Fragment(time),
                "index": index,
                "channel": message.channel,
                "kind": message.kind,
                "strength": float(message.strength),
                "text": message.text,
            }
            self._output.write(orjson.dumps(line, option=orjson.OPT_APPEND_NEWLINE))
            self._output.flush()

    def position(self) -> dict[str, Any]:
        timebases = list(self._timeline.timebases)
        return {"file": self._output.position(), "timebases": timebases, "rate": self._rate}

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._output.close()

    def abort(self) -> None:
        self._closed = True
        self._output.abort()
