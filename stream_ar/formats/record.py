"""A whole file in memory, for the methods that need all of it."""

import sys
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from stream_ar import limits
from stream_ar.errors import InputError
from stream_ar.formats.files import read_file, write_file
from stream_ar.formats.tables.sink import TableSink
from stream_ar.messages import ARRAYS, Block, Break, End, Units, measured
from stream_ar.options.base import check_keys
from stream_ar.options.source import FileOptions
from stream_ar.samples import Floats
from stream_ar.timebase import Timebase, Timeline


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Samples on their time grid. It stands for its `values` wherever an array is expected.

    `values` is (samples, channels), with NaN for a lost sample, and `record[NAME]` is one channel.
    `rate` is in Hz. `units` has one entry for each channel, "" where the file states none.
    `breaks` are the indices at which the clock reset or leapt.
    """

    values: Floats
    channels: tuple[str, ...]
    rate: float = 1.0
    units: tuple[str, ...] = ()
    breaks: tuple[int, ...] = ()
    _timeline: Timeline = field(default_factory=Timeline)
    _start: int = 0

    @cached_property
    def times(self) -> NDArray[Any]:
        """Each slot's time: `datetime64` for dates (UTC if zoned), else the file's own numbers."""
        return self._timeline.times(self._start, len(self), self.rate)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `values`."""
        return self.values.shape

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self.values[key]
        check_keys({key: None}, list(self.channels))
        return self.values[:, self.channels.index(key)]

    def __repr__(self) -> str:
        names = ", ".join(self.channels[:4]) + (", ..." if len(self.channels) > 4 else "")
        return f"<Record of {len(self):,} samples of {names} at {self.rate:g} Hz>"


def read(path: str | Path, **options: Any) -> Record:
    """Read a whole file of any format that stream-ar knows, and put it on its time grid.

    The options are the command line's: `rate`, `time`, `channels`, `missing`, `format` and so on.
    None is needed where the file says it. Samples that stream-ar filled are read as lost.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "bus.csv")
    ...     _ = path.write_text("time,volts\\n0.0,28.1\\n0.5,28.2\\n1.5,28.0\\n")
    ...     record = read(path)
    >>> record.rate, record["volts"].tolist()
    (2.0, [28.1, 28.2, nan, 28.0])
    """
    check_keys(options, [each.name for each in fields(FileOptions)])
    blocks: list[Block] = []
    breaks, units, timeline = [], {}, Timeline(keep=sys.maxsize)
    with read_file(path, FileOptions(**options)) as source:
        for message in source:
            if isinstance(message, Block):
                blocks.append(message)
                size = 8 * (message.stop - blocks[0].start) * len(message.channels)
                if size > limits.STATE_BYTES:
                    raise InputError(
                        f"{path} takes more than {limits.STATE_BYTES // limits.MIB:,} MiB on its "
                        "time grid; choose fewer channels, or stream it with `stream-ar process`"
                    )
            elif isinstance(message, Timebase):
                timeline.add(message)
            elif isinstance(message, Break):
                breaks.append(message.index)
            elif isinstance(message, Units):
                units = dict(zip(message.channels, message.units, strict=False))
    if not blocks:
        raise InputError(f"{path} holds no samples")
    first = blocks[0]
    return Record(
        np.concatenate([measured(block) for block in blocks]),
        first.channels,
        first.rate,
        tuple(units.get(channel, "") for channel in first.channels),
        tuple(index - first.start for index in breaks),
        timeline,
        first.start,
    )


def write_record(path: str | Path, record: Record, **arrays: ArrayLike) -> None:
    """Write a record with its own times, in the format that the suffix names.

    Each array gives every channel a column, such as `NAME_std` for `std=`. `values=` replaces the
    record's own, and may run on past its end, as a forecast does.
    """
    named = {"values": record.values} | arrays
    order = [name for name in ARRAYS if name in named] + [n for n in named if n not in ARRAYS]
    shaped = {name: np.reshape(named[name], (-1, len(record.channels))) for name in order}
    start, stop = record._start, record._start + len(shaped["values"])
    timebases = {each.index: each for each in record._timeline.timebases}
    breaks = {start + index for index in record.breaks}
    bounds = {*range(start, stop, limits.block_rows(len(record.channels))), *timebases, *breaks}
    edges = sorted({min(max(bound, start), stop) for bound in bounds} | {start, stop})
    with write_file(path) as sink:
        if any(record.units):
            sink.write(Units(record.channels, record.units))
        for timebase in (each for each in timebases.values() if each.index < start):
            sink.write(timebase)
        for first, last in pairwise(edges):
            if first in breaks:
                sink.write(Break(first))
            if first in timebases:
                sink.write(timebases[first])
            part = {name: array[first - start : last - start] for name, array in shaped.items()}
            if isinstance(sink, TableSink):
                sink.write_arrays(first, record.rate, record.channels, part)
            else:
                known = {name: array for name, array in part.items() if name in ARRAYS}
                sink.write(Block(start=first, rate=record.rate, channels=record.channels, **known))
        sink.write(End(stop))
