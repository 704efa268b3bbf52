"""Opens a file for reading by its content, and for writing by its suffix."""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from stream_ar.errors import FormatError, InputError
from stream_ar.formats.ends import Sink, Source
from stream_ar.formats.tables import writers
from stream_ar.formats.tables.arrays import read_npy, read_parquet, read_wav
from stream_ar.formats.tables.inflow import HEAD_BYTES, Inflow
from stream_ar.formats.tables.json_lines import read_json_lines
from stream_ar.formats.tables.lines import encoding_of
from stream_ar.formats.tables.rows import Notes, Table
from stream_ar.formats.tables.sink import TableSink
from stream_ar.formats.tables.source import TableSource
from stream_ar.formats.tables.text import read_text
from stream_ar.messages import Message
from stream_ar.options.source import FileOptions
from stream_ar.options.table import TableOptions

_READERS: dict[str, Callable[[Inflow, TableOptions, Notes], Table]] = {
    "csv": read_text,
    "jsonl": read_json_lines,
    "npy": read_npy,
    "wav": read_wav,
    "parquet": read_parquet,
}
_SINKS: dict[str, type[TableSink]] = {
    "csv": writers.CsvSink,
    "jsonl": writers.JsonLinesSink,
    "npy": writers.NpySink,
    "parquet": writers.ParquetSink,
}
_FORMATS = (*_READERS, "mcap", "ccsds")
_ALIASES = {"text": "csv", "tsv": "csv", "json": "jsonl", "ndjson": "jsonl", "pq": "parquet"}
_MAGIC = {
    b"\x93NUMPY": "npy",
    b"RIFF": "wav",
    b"RF64": "wav",
    b"PAR1\x15": "parquet",
    b"\x89MCAP": "mcap",
}
_FOREIGN = {
    b"PK\x03\x04": "a zip archive, such as .xlsx or .npz; save the table as CSV or .npy",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x89HDF": "HDF5; save the samples as CSV, Parquet or .npy",
    b"MATLAB 5": "a MATLAB file; save the samples as CSV or .npy",
    b"SIMPLE  =": "FITS; save the table as CSV or .npy",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a picture",
    b"BZh91AY": "compressed with bzip2; pipe it through bzcat, and name - as the source",
    b"\xfd7zXZ": "compressed with xz; pipe it through xzcat, and name - as the source",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it through zstdcat, and name - as the source",
}
_UNWRITTEN = ("xlsx", "xls", "wav", "npz", "h5", "hdf5", "mat", "zip", "bz2", "xz", "zst", "png")
_MAGIC_BYTES = 10
_JSON = re.compile(r'\s*+((#|//|```).*+\s*+)*+(\[\s*)?\{\s*["}]')


def read_file(path: str | Path, options: FileOptions) -> Source:
    """A file of any known format, gzipped or not, or stdin for "-", as a stream of messages."""
    name = _ALIASES.get(options.format or "", options.format)
    if name not in (None, *_FORMATS):
        raise InputError(f"format={name!r} for a file must be one of {', '.join(_FORMATS)}")
    if options.xtce or options.fields or options.apid is not None:
        name = name or "ccsds"
    file = _File(path, name, options)
    if not file.inflow.rereadable:
        return file
    try:
        for _ in file.open():
            pass
    except BaseException:
        file.close()
        raise
    if file.inflow.compressed:
        return file
    if not isinstance(file.source, TableSource):
        file.inflow.close()
    assert file.source
    return file.source


class _File(Source):
    """Finds the format. On a pipe that is a wait, which must not keep a run from being stopped."""

    def __init__(self, path: str | Path, name: str | None, options: FileOptions) -> None:
        self._format, self._options = name, options
        self._notes = Notes("standard input" if str(path) == "-" else str(path))
        self.inflow = Inflow(path, self._notes)
        self.source: Source | None = None

    def open(self) -> Iterator[None]:
        with self._notes.naming():
            yield from self.inflow.look(HEAD_BYTES, _MAGIC_BYTES)
            name = self._format or _recognise(self.inflow, self._options)
            path = "" if name in _READERS else (yield from self.inflow.as_file())
        if name == "mcap":
            from stream_ar.formats.recording import RecordingSource

            self.source = RecordingSource(path, self._options)
        elif name == "ccsds":
            from stream_ar.formats.ccsds import PacketFileSource

            self.source = PacketFileSource(path, self._options)
        else:
            self.source = TableSource(self.inflow, _READERS[name], self._options, self._notes)

    def __iter__(self) -> Iterator[Message | None]:
        if self.source is None:
            yield from self.open()
        assert self.source
        yield from self.source

    def drain(self) -> list[Message]:
        return self.source.drain() if self.source else []

    def survey(self) -> dict[str, Any] | None:
        """What can be said of packets without their definition."""
        if self.source is None:
            list(self.open())
        found: dict[str, Any] | None = getattr(self.source, "survey", lambda: None)()
        return found

    def describe(self) -> dict[str, Any]:
        """What `inspect` adds to its report, after the file has been read."""
        described: dict[str, Any] = getattr(self.source, "describe", dict)()
        return described

    def close(self) -> None:
        if self.source:
            self.source.close()
        self.inflow.close()


def _recognise(inflow: Inflow, options: FileOptions) -> str:
    head = inflow.head
    for magic, name in _MAGIC.items():
        if head.startswith(magic):
            return name
    if len(head) < _MAGIC_BYTES and _suffix(inflow.path) == "mcap":
        return "mcap"
    for magic, what in _FOREIGN.items():
        if head.startswith(magic):
            raise FormatError(f"it is {what}")
    encoding = options.encoding or encoding_of(head)
    if encoding is None:
        return "ccsds" if _holds_packets(head) else "csv"
    start = head[:1024].decode(encoding, "ignore").lstrip("\ufeff")
    return "jsonl" if _JSON.match(start) else "csv"


def _holds_packets(head: bytes) -> bool:
    """Whether the first bytes are CCSDS headers, each where the length in the last one leads."""
    at = packets = 0
    while at + 6 <= len(head) and head[at] < 0x20 and head[at + 2] >= 0x40:
        at, packets = at + 7 + int.from_bytes(head[at + 4 : at + 6], "big"), packets + 1
    return packets >= 3 or (packets > 0 and at == len(head))


def _suffix(path: str | Path) -> str:
    suffix = Path(str(path).lower().removesuffix(".gz")).suffix[1:]
    return _ALIASES.get(suffix, suffix)


def resumable(path: str | Path) -> bool:
    """Whether an output of this name can be continued from a checkpoint."""
    return _suffix(path) != "parquet"


def write_file(
    path: str | Path,
    *,
    format: str | None = None,
    direct: bool = False,
    resume: Mapping[str, Any] | None = None,
    keep: bool = False,
) -> Sink:
    """A sink for a file, or stdout for "-", in the `format` or else the one that its suffix names.

    The file appears whole at `close`, or not at all. A `direct` one is written in place, and
    flushed at each `tick`. `resume` is an earlier `position()`: the file is cut back to it and
    carries on, with the bytes of an unbroken run. With `keep`, for a source that cannot give its
    samples again, the whole rows after that position stay, and are not written twice.
    """
    name = format or _suffix(path)
    if name == "mcap":
        from stream_ar.formats.recording import RecordingSink

        return RecordingSink(path, resume=dict(resume) if resume else None)
    if name in _UNWRITTEN:
        raise InputError(
            f"cannot write samples as .{name}, as {path} asks; "
            "the formats are .csv, .csv.gz, .jsonl, .npy, .parquet and .mcap"
        )
    return _SINKS.get(name, writers.CsvSink)(path, direct=direct, resume=resume, keep=keep)
