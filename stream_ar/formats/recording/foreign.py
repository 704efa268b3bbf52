"""Reads samples from MCAP with JSON or MessagePack messages: our exports, and others' files."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from mcap import records

from stream_ar import limits
from stream_ar.errors import FormatError, InputError
from stream_ar.formats.decoder import Complaints
from stream_ar.formats.grid import TimeGrid
from stream_ar.formats.keyed.payloads import Record, as_records, read_payload
from stream_ar.formats.keyed.schema import TIME_KEYS, Schema, learn
from stream_ar.formats.recording import export
from stream_ar.formats.recording.container import read_records
from stream_ar.formats.selection import absent_channel
from stream_ar.messages import Message
from stream_ar.options.source import FileOptions

_ENCODINGS = ("json", "msgpack")
_FIRST_MESSAGES = 4096  # whose keys make the channels

Entry = tuple[str, Record]


class JsonReader:
    """The samples of one topic, on their time grid. `report` is for `inspect`."""

    def __init__(self, path: Path, options: FileOptions) -> None:
        self._path, self._options = path, options
        self._complaints = Complaints()
        self._skipped: Counter[str] = Counter()  # messages, by their encoding
        self._export: dict[str, Any] = {}
        self.report: dict[str, Any] = {"malformed": 0}

    def messages(self) -> Iterator[Message]:
        """The blocks, timebases and breaks."""
        entries = self._entries()
        first = list(islice(entries, _FIRST_MESSAGES))
        if not first:
            if self._skipped:
                raise InputError(
                    f"{self._path} holds messages in {', '.join(self._skipped):.100}; stream-ar "
                    "reads its own recordings, and messages in JSON or MessagePack"
                )
            return
        topic, schema = self._choose(first)
        self.report["topic"] = topic
        rate = self._options.rate or self._export.get("rate")
        grid = TimeGrid(schema.channels, rate=rate, clock=schema.clock, live=False)
        ours = (record for name, record in chain(first, entries) if name == topic)
        while batch := list(islice(ours, min(4096, limits.block_rows(len(schema.channels))))):
            times, values = [], np.full((len(batch), len(schema.channels)), np.nan)
            for record in batch:
                try:
                    times.append(schema.time(record))
                except FormatError as error:
                    self._reject(error)
                    continue
                cells = schema.cells(topic, record)[0]
                values[len(times) - 1, list(cells)] = list(cells.values())
            if times:
                yield from grid.push(np.array(times), values[: len(times)])
        yield from grid.flush()
        self.report |= {"duplicates": grid.counts.duplicates, "late": grid.counts.late}

    def _choose(self, first: list[Entry]) -> tuple[str, Schema]:
        """The one topic that has numbers, or that `--channels` names, or names keys of."""
        by_topic: dict[str, list[Entry]] = {}
        for entry in first:
            by_topic.setdefault(entry[0], []).append(entry)
        if self._export:  # a channel that was lost at first has no key there
            blank = first[0][1] | dict.fromkeys(self._export["columns"], 0.0)
            by_topic = {first[0][0]: [(first[0][0], blank), *first]}
        wanted = self._options.channels
        if named := [name for name in wanted if name in by_topic][:1]:
            by_topic = {named[0]: by_topic[named[0]]}
            wanted = tuple(name for name in wanted if name != named[0])
        keys = {t: {key for _, record in each for key in record} for t, each in by_topic.items()}
        options = replace(self._options, channels=wanted)
        schemas = {
            topic: schema
            for topic, entries in by_topic.items()
            if keys[topic].issuperset(wanted + options.time) or len(by_topic) == 1
            if (schema := learn(entries, options))
        }
        for name in wanted:
            if not any(name in each for each in keys.values()):
                raise absent_channel(name, tuple(sorted(set().union(*keys.values()))))
        if len(schemas) != 1:
            found = ", ".join(schemas or by_topic)
            problem = "several topics" if schemas else "no one topic with those numbers in it"
            raise InputError(
                f"{self._path} has {problem} ({found:.300}); name one, as in "
                f"--channels {next(iter(schemas or by_topic)):.100}, with any of its keys after it"
            )
        return schemas.popitem()

    def _entries(self) -> Iterator[Entry]:
        channels: dict[int, records.Channel] = {}
        for record in read_records(self._path):
            if isinstance(record, records.Metadata):
                self._export = export.read_label(record, self._path) or self._export
            elif isinstance(record, records.Channel):
                channels[record.id] = record
            elif not (channel := channels.get(record.channel_id)):
                self._reject("its channel is not declared")
            elif channel.message_encoding not in _ENCODINGS:
                self._skipped[channel.message_encoding or "no stated encoding"] += 1
            elif not self._export or channel.topic == export.SAMPLES:
                try:
                    payload = read_payload([record.data])[1]
                    found = as_records(payload, self._options.time or TIME_KEYS)
                except FormatError as error:
                    self._reject(error)
                else:
                    yield from ((channel.topic, _stamped(each, record.log_time)) for each in found)

    def _reject(self, reason: object) -> None:
        self.report["malformed"] += 1
        self._complaints.warn("%s: skipped a malformed message: %.200s", self._path, reason)


def _stamped(record: Record, log_time: int) -> Record:
    """The record with a time: its own, Foxglove's or ROS's pair of fields, or else the log's."""
    for stem, fraction in (
        ("timestamp", "nsec"),
        ("header.stamp", "nanosec"),
        ("stamp", "nanosec"),
    ):
        pair = [record.get(f"{stem}.{part}") for part in ("sec", fraction)]
        if type(pair[0]) is int and type(pair[1]) is int:
            del record[f"{stem}.sec"], record[f"{stem}.{fraction}"]
            log_time = pair[0] * 10**9 + pair[1]
    if record.keys().isdisjoint(TIME_KEYS):
        record["timestamp"] = log_time / 1e9
    return record
