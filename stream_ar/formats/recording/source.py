"""Reads an MCAP file as a stream: one of our recordings, or anyone's JSON messages."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from mcap import records

from stream_ar import limits
from stream_ar.codec import UnknownKind
from stream_ar.errors import FormatError, InputError
from stream_ar.formats import wire
from stream_ar.formats.decoder import Complaints
from stream_ar.formats.ends import Source
from stream_ar.formats.recording import parts
from stream_ar.formats.recording.container import read_records
from stream_ar.formats.recording.foreign import JsonReader
from stream_ar.formats.selection import Selection
from stream_ar.messages import Block, End, Health, Message, cut, lost_blocks
from stream_ar.options.source import FileOptions

Timed = tuple[float, Message]


class RecordingSource(Source):
    """The messages in `path`, and in the parts that follow it, as far as they are whole.

    `timed()` yields each with its time of arrival, in seconds since 1970. Only a recording knows
    those: for any other MCAP file, `timed` is None.
    """

    def __init__(self, path: str | Path, options: FileOptions | None = None) -> None:
        self._path, self._options = Path(path), options or FileOptions()
        self._label = parts.read_label(self._path)
        self._complaints = Complaints()
        self._report: dict[str, Any] = {}
        self._foreign = JsonReader(self._path, self._options)
        self.timed = partial(self._recorded, self._label) if self._label else None

    def __iter__(self) -> Iterator[Message]:
        return (message for _, message in self.timed()) if self.timed else self._foreign.messages()

    def describe(self) -> dict[str, Any]:
        """What `inspect` adds to its report, after the file has been read."""
        return {"format": "mcap"} | (self._report if self._label else self._foreign.report)

    def _recorded(self, label: parts.Label) -> Iterator[Timed]:
        options = self._options
        if options.time or options.missing:
            raise InputError(
                f"{self._path} is a recording, whose samples are on their grid already; "
                "--time and --missing belong to the run that records"
            )
        selection, last = Selection(options.channels), None
        for arrival, message in self._stored(label):
            if isinstance(message, Health):
                self._report = {"duplicates": message.duplicates, "late": message.late}
            message = selection.narrow(message)
            if isinstance(message, Block):
                self._check(message, last)
                if last and message.start < last.stop:
                    if message.stop <= last.stop:
                        continue
                    message = cut(message, last.stop, message.stop)
                yield from ((arrival, lost) for lost in self._gap(last, message.start))
                last = message
            if isinstance(message, End):
                yield from ((arrival, lost) for lost in self._gap(last, message.index or 0))
            elif message is not None:
                yield arrival, message

    def _stored(self, label: parts.Label) -> Iterator[Timed]:
        for number, (path, count) in enumerate(parts.parts_of(self._path, label)):
            for record in read_records(path) if count != 0 else ():
                if not isinstance(record, records.Message):
                    continue
                in_stream = record.channel_id == parts.STREAM
                if in_stream and count is not None and record.sequence >= count:
                    break
                try:
                    if in_stream or (record.channel_id == parts.CONTEXT and not number):
                        yield record.log_time / 1e9, wire.decode(record.data)
                except UnknownKind:
                    pass  # a later release's
                except FormatError as error:
                    self._complaints.warn("%s: skipped a damaged message: %.200s", path, error)
                if in_stream and record.sequence + 1 == count:
                    break

    def _check(self, block: Block, last: Block | None) -> None:
        if last and (block.rate, block.channels) != (last.rate, last.channels):
            raise InputError(f"{self._path} changes its channels or rate at sample {block.start:,}")
        if self._options.rate not in (None, block.rate):
            raise InputError(
                f"--rate {self._options.rate:g} contradicts {self._path}, which was recorded at "
                f"{block.rate:g} Hz; leave it out"
            )

    def _gap(self, last: Block | None, until: int) -> Iterator[Block]:
        if last:
            if until - last.stop > limits.GAP:
                raise InputError(
                    f"{self._path} jumps from sample {last.stop:,} to {until:,}, and the limit is "
                    f"{limits.GAP:,}; read the part after the jump on its own"
                )
            yield from lost_blocks(last.stop, until, last.rate, last.channels)
