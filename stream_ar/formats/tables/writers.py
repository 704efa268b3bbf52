"""Sinks that write one row for each slot: CSV, JSON Lines, NumPy and Parquet."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from io import RawIOBase
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from stream_ar import limits
from stream_ar.errors import InputError, OperationError, require
from stream_ar.formats.ends import Sink
from stream_ar.formats.output import Output
from stream_ar.formats.tables.columns import as_cell, column_names
from stream_ar.messages import ARRAYS, Block, End, Message, array_of, join, lost_blocks
from stream_ar.samples import Floats
from stream_ar.timebase import Timebase, Timeline

_BATCH_VALUES = 16_384  # formatted at once: enough to be quick, and few enough to stay in cache
_NPY_HEADER_BYTES = 128


class TableSink(Sink):
    """What the formats share. The first samples fix the columns, and a jump gives empty rows."""

    _reserve = 0
    _time_name = "time"

    def __init__(
        self, path: str | Path, *, direct: bool = False, resume: Mapping[str, Any] | None = None
    ) -> None:
        state = resume or {}
        if state and state.get("format") != type(self).__name__:
            raise InputError(
                f"the checkpoint was taken with an output of another format than {path}; "
                "name the same output, or delete the checkpoint to start again"
            )
        self._timeline = Timeline(state.get("timebases", ()))
        self._channels: tuple[str, ...] = tuple(state.get("channels", ()))
        self._arrays: tuple[str, ...] = tuple(state.get("arrays", ("values",)))
        self._names: list[str] = state.get("names", [])
        self._rate: float = state.get("rate", 1.0)
        self._stop: int | None = state.get("stop")
        self._rows: int = state.get("rows", 0)
        self._waiting: list[Block] = []
        self._closed = False
        self._output = Output(path, direct=direct, resume=state.get("file"), reserve=self._reserve)

    def write(self, message: Message) -> None:
        if isinstance(message, Block):
            self._take(message)
        elif isinstance(message, Timebase):
            self._drain()
            self._timeline.add(message)
        elif isinstance(message, End) and message.index is not None:
            self._skip_to(message.index)

    def _take(self, block: Block) -> None:
        if self._stop is None:
            self._channels, self._rate = block.channels, block.rate
            self._arrays = tuple(name for name in ARRAYS if getattr(block, name) is not None)
        elif block.channels != self._channels:
            raise InputError(
                f"{self._output.name} has channels {self._channels!r:.100}, and a block came with "
                f"{block.channels!r:.100}; a table's columns cannot change"
            )
        if not len(block.values):
            return
        self._skip_to(block.start)
        self._waiting.append(block)
        self._stop = block.stop
        if (block.stop - self._waiting[0].start) * len(block.channels) >= _BATCH_VALUES // 4:
            self._drain()

    def _skip_to(self, index: int) -> None:
        if self._stop is None or index == self._stop:
            return
        self._drain()
        if index - self._stop <= limits.GAP:
            for block in lost_blocks(self._stop, index, self._rate, self._channels):
                self._take(block)

    def _drain(self) -> None:
        if self._waiting:
            block, self._waiting = join(self._waiting), []
            arrays = {name: array_of(block, name) for name in self._arrays}
            self.write_arrays(block.start, self._rate, self._channels, arrays)

    def write_arrays(
        self, start: int, rate: float, channels: Sequence[str], arrays: Mapping[str, NDArray[Any]]
    ) -> None:
        """Write rows from index `start`, given as named (samples, channels) arrays."""
        self._rate, self._channels, self._arrays = rate, tuple(channels), tuple(arrays)
        self._begin()
        count = len(arrays["values"])
        rows = max(1, _BATCH_VALUES // len(self._names))
        for first in range(0, count, rows):
            table = np.empty((min(rows, count - first), len(channels), len(arrays)))
            for number, array in enumerate(arrays.values()):
                table[:, :, number] = array[first : first + rows]
            self._write_rows(start + first, table.reshape(len(table), -1))
            self._rows += len(table)

    def _begin(self) -> None:
        if not self._names:
            self._names = column_names(self._channels, self._arrays, self._time_name)
            self._write_header()

    def _write_header(self) -> None:
        """Write what comes before the first row."""

    @abstractmethod
    def _write_rows(self, start: int, table: Floats) -> None:
        """Write rows from index `start`, with a column for each name."""

    def _make_readable(self) -> None:
        self._drain()

    def tick(self) -> None:
        if self._output.direct:
            self._make_readable()
            self._output.flush()

    def position(self) -> dict[str, Any]:
        self._make_readable()
        return {
            "format": type(self).__name__,
            "file": self._output.position(),
            "timebases": self._timeline.timebases[-8:],
            "channels": self._channels,
            "arrays": self._arrays,
            "names": self._names,
            "rate": self._rate,
            "stop": self._stop,
            "rows": self._rows,
        }

    def _finish(self) -> None:
        self._make_readable()

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        try:
            self._drain()
            self._begin()
            self._finish()
        except BaseException:
            self._output.abort()
            raise
        self._output.close()

    def abort(self) -> None:
        if self._output.direct and (self._names or self._waiting):
            with suppress(OSError, OperationError):
                self.close()
        self._closed = True
        self._output.abort()


class CsvSink(TableSink):
    """UTF-8, commas, an empty cell for NaN, and the shortest digits that read back exactly."""

    def _write_header(self) -> None:
        header = ",".join(["time", *map(as_cell, self._names)])
        self._output.write(header.encode(errors="backslashreplace") + b"\n")

    def _write_rows(self, start: int, table: Floats) -> None:
        # JSON's nested lists are nearly CSV already, and orjson writes floats many times faster
        # than Python does.
        text = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY).translate(None, b"nul[")
        text = text.replace(b".0,", b",").replace(b".0]", b"]")
        template = b"%b," + text[:-2].replace(b"],", b"\n%b,") + b"\n"
        pieces = self._timeline.pieces(start, len(table), self._rate)
        self._output.write(template % tuple(t for base, *run in pieces for t in base.texts(*run)))


class JsonLinesSink(TableSink):
    """An object on each line, with the keys of the JSON links, and null for NaN."""

    _time_name = "timestamp"

    def _write_rows(self, start: int, table: Floats) -> None:
        keys = [orjson.dumps(name.encode(errors="replace").decode()) for name in self._names]
        fields = b"".join(b"," + key.replace(b"%", b"%%") + b":%b" for key in keys)
        text = orjson.dumps(table.ravel(), option=orjson.OPT_SERIALIZE_NUMPY)
        cells = np.array(text[1:-1].split(b","), object).reshape(table.shape)
        if "filled" in self._arrays:
            flags = np.s_[:, self._arrays.index("filled") :: len(self._arrays)]
            cells[flags] = np.where(table[flags] > 0, b"1", b"0")
        for base, first, count in self._timeline.pieces(start, len(table), self._rate):
            line = b'{"timestamp":' + (b'"%b"' if base.clock.textual else b"%b") + fields + b"}\n"
            rows = zip(base.texts(first, count), cells[first - start :].tolist(), strict=False)
            self._output.write(b"".join(line % (time, *row) for time, row in rows))


class NpySink(TableSink):
    """The values alone, as float64: (samples,) for one channel, and else (samples, channels)."""

    _reserve = _NPY_HEADER_BYTES

    def _write_rows(self, start: int, table: Floats) -> None:
        self._output.write(table[:, :: len(self._arrays)].astype("<f8").tobytes())

    def _make_readable(self) -> None:
        super()._make_readable()
        shape = (self._rows, len(self._channels)) if len(self._channels) > 1 else (self._rows,)
        text = repr({"descr": "<f8", "fortran_order": False, "shape": shape}).encode()
        length = _NPY_HEADER_BYTES - 10
        header = b"\x93NUMPY\x01\x00" + length.to_bytes(2, "little") + text.ljust(length - 1)
        self._output.rewrite_header(header + b"\n")


class ParquetSink(TableSink):
    """The CSV's columns, typed. The file is readable only once it is closed."""

    def __init__(
        self, path: str | Path, *, direct: bool = False, resume: Mapping[str, Any] | None = None
    ) -> None:
        self._arrow = require("pyarrow", "parquet")
        self._writer: Any = None
        self._group: list[tuple[NDArray[Any], Floats]] = []
        self._grouped = 0
        super().__init__(path, direct=direct, resume=resume)

    def _write_rows(self, start: int, table: Floats) -> None:
        self._group.append((self._timeline.times(start, len(table), self._rate), table))
        self._grouped += len(table)
        rows = 8 * limits.block_rows(len(self._names))
        while self._grouped >= rows:
            self._write_group(rows)

    def _write_group(self, rows: int) -> None:
        parts = self._group or [(np.empty(0), np.empty((0, len(self._names))))]
        times, table = (np.concatenate(each) for each in zip(*parts, strict=True))
        self._group, self._grouped = [(times[rows:], table[rows:])], len(table) - rows
        columns = [self._time_column(times[:rows])]
        for number, column in enumerate(table[:rows].T):
            flags = self._arrays[number % len(self._arrays)] == "filled"
            columns.append(self._arrow.array(column > 0 if flags else column, from_pandas=True))
        group = self._arrow.table(columns, names=["time", *self._names])
        if self._writer is None:
            writer = require("pyarrow.parquet", "parquet").ParquetWriter
            self._writer = writer(_AsFile(self._output), group.schema)
        self._writer.write_table(group.cast(self._writer.schema, safe=False))

    def _time_column(self, times: NDArray[Any]) -> Any:
        clock = next(self._timeline.pieces(0, 0, self._rate))[0].clock
        if times.dtype.kind != "M":
            # A drifting clock may leave whole numbers later, and a column's type cannot change.
            exact = clock.kind == "count" or (clock.dated and clock.unit < 1e-3)
            return self._arrow.array(times if exact else times.astype(np.float64))
        column = self._arrow.array(times)
        if not clock.zone:
            return column
        return column.cast(self._arrow.timestamp(column.type.unit, clock.zone.replace("Z", "UTC")))

    def position(self) -> dict[str, Any]:
        raise InputError(
            f"{self._output.name} is Parquet, which cannot be continued from a checkpoint; "
            "write .csv, .jsonl, .npy or .mcap"
        )

    def _finish(self) -> None:
        if self._grouped or self._writer is None:
            self._write_group(self._grouped)
        self._writer.close()

    def abort(self) -> None:
        if self._writer is not None and not self._output.direct:
            with suppress(OSError, OperationError):
                self._writer.close()
        super().abort()


class _AsFile(RawIOBase):
    """An output as pyarrow expects it."""

    def __init__(self, output: Output) -> None:
        self._output = output

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._output.write(bytes(data))
        return len(data)
