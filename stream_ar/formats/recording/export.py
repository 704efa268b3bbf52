"""Writes MCAP that Foxglove and PlotJuggler can plot: a JSON message a sample, with a schema."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import orjson
from mcap import records
from mcap.writer import Writer

from stream_ar.errors import InputError
from stream_ar.formats.atomic import replacing, writing
from stream_ar.formats.ends import Sink
from stream_ar.formats.keyed import topics
from stream_ar.formats.keyed.encoder import KeyedEncoder
from stream_ar.formats.recording.container import LIBRARY
from stream_ar.messages import Block, Health, Message, Units, cut
from stream_ar.model import check_rate

SAMPLES = "/samples"

_VERSION = 1
_LABEL = "stream-ar.export"
_TOPICS = {topics.SAMPLES: SAMPLES, topics.ALERTS: "/alerts", topics.HEALTH: "/health"}
_TYPES = {str: "string", int: "integer"}
_LATEST = 2**63 - 1  # nanoseconds


class ExportSink(Sink):
    """The samples, the alerts and the link's health, in an indexed file that appears at `close`."""

    def __init__(self, path: str | Path) -> None:
        self._path, self._stack = path, ExitStack()
        self._encoder = KeyedEncoder("json")
        self._writer = Writer(self._stack.enter_context(replacing(path)))
        self._writer.start(library=LIBRARY)
        self._channels: dict[tuple[bytes, tuple[str, ...]], int] = {}
        self._units: dict[str, str] = {}
        self._rate = 1.0
        self._shift: float | None = None  # from a sample's time to its log time, in seconds
        self._latest = 0

    def write(self, message: Message) -> None:
        pieces = [message]
        if isinstance(message, Units):
            self._units = dict(zip(message.channels, message.units, strict=False))
        elif isinstance(message, Health) and self._shift is None:
            return  # it has no time of its own, and there is no sample's to give it
        elif isinstance(message, Block):
            self._rate, rows = message.rate, self._encoder.rows(message)
            pieces = [cut(message, i, i + rows) for i in range(message.start, message.stop, rows)]
        with writing(self._path):
            for piece in pieces:
                for topic, data in self._encoder.encode(piece, _TOPICS):
                    self._add(topic, data)

    def close(self) -> None:
        with self._stack:
            self._writer.finish()  # type: ignore[no-untyped-call]

    def abort(self) -> None:
        failure = InputError("the export is incomplete")
        self._stack.__exit__(InputError, failure, None)

    def _add(self, topic: bytes, data: bytes) -> None:
        payload = orjson.loads(data)
        layout = topic, tuple(payload)
        if layout not in self._channels:
            self._channels[layout] = self._register(topic, payload)
        if b"null" in data:  # a number or nothing is the only form that every viewer takes
            data = orjson.dumps({key: value for key, value in payload.items() if value is not None})
        time = self._log_time(payload.get("timestamp"), moves=topic == topics.SAMPLES)
        self._writer.add_message(self._channels[layout], time, data, time)

    def _log_time(self, seconds: float | None, *, moves: bool) -> int:
        """Log times are unsigned and viewers sort by them, so they start at 0 and never go back."""
        if seconds is None:
            return self._latest
        if moves and (self._shift is None or (seconds + self._shift) * 1e9 < self._latest - 1e3):
            after = 0.0 if self._shift is None else self._latest / 1e9 + 1 / self._rate
            self._shift = max(0.0, after - seconds)
        whole, fraction = divmod(seconds + (self._shift or 0.0), 1)
        digits = 6 if whole > 1e6 else 9  # all that a float holds
        time = min(max(int(whole) * 10**9 + round(round(fraction, digits) * 1e9), 0), _LATEST)
        self._latest = time if moves else self._latest
        return time

    def _register(self, topic: bytes, example: dict[str, Any]) -> int:
        properties = {
            key: {"type": _TYPES.get(type(value), "number")}
            | ({"description": self._units[key]} if self._units.get(key) else {})
            for key, value in example.items()
        }
        if topic == topics.SAMPLES:
            columns = orjson.dumps([key for key in example if key != "timestamp"]).decode()
            label = {"version": str(_VERSION), "rate": repr(self._rate), "columns": columns}
            self._writer.add_metadata(_LABEL, label)
        name = f"stream_ar.{topic.decode().title()}"
        schema = orjson.dumps({"title": name, "type": "object", "properties": properties})
        number = self._writer.register_schema(name, "jsonschema", schema)
        channel: int = self._writer.register_channel(_TOPICS[topic], "json", number)
        return channel


def read_label(record: records.Metadata, path: Path) -> dict[str, Any] | None:
    """The `rate` and the `columns` of an export, if this is its label."""
    if record.name != _LABEL:
        return None
    entries = record.metadata
    try:
        if int(entries["version"]) <= _VERSION:
            columns = [str(name) for name in orjson.loads(entries["columns"])]
            return {"rate": check_rate(float(entries["rate"])), "columns": columns}
    except (KeyError, TypeError, ValueError):
        raise InputError(f"the export {path} has a damaged label") from None
    raise InputError(f"the export {path} comes from a later release; upgrade stream-ar")
