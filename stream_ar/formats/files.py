"""Opens a file for reading by its content, and for writing by its suffix."""

import csv
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from stream_ar import limits
from stream_ar.formats.ends import Sink, Source
from stream_ar.formats.tables import writers
from stream_ar.messages import Block, Message
from stream_ar.options.source import FileOptions

_SINKS: dict[str, type[writers.TableSink]] = {
    ".jsonl": writers.JsonLinesSink,
    ".ndjson": writers.JsonLinesSink,
    ".npy": writers.NpySink,
    ".parquet": writers.ParquetSink,
}


class _Plain(Source):
    def __init__(self, path: str | Path, options: FileOptions) -> None:
        self.path, self.options = str(path), options

    def __iter__(self) -> Iterator[Message]:
        names, rate = None, self.options.rate or 1.0
        if self.path.endswith(".npy"):
            values = np.load(self.path)
        else:
            with sys.stdin if self.path == "-" else open(self.path) as file:
                names, *rows = csv.reader(file)
            values = np.array([[float(c or "nan") for c in row or [""]] for row in rows])
            if names[0] in ("time", "timestamp"):
                rate = self.options.rate or 1 / float(np.median(np.diff(values[:, 0])))
                names, values = names[1:], values[:, 1:]
        count = limits.block_rows(values[0].size)
        for start in range(0, len(values), count):
            yield Block(values[start : start + count], start, rate, names)


def read_file(path: str | Path, options: FileOptions) -> Source:
    """A file of any known format, or stdin for "-", as a stream of messages."""
    return _Plain(path, options)


def write_file(
    path: str | Path, *, direct: bool = False, resume: Mapping[str, Any] | None = None
) -> Sink:
    """A sink for a file in the format that its suffix names: CSV by default, and stdout for "-"."""
    suffix = Path(str(path).lower().removesuffix(".gz")).suffix
    return _SINKS.get(suffix, writers.CsvSink)(path, direct=direct, resume=resume)
