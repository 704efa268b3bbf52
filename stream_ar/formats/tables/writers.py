"""Sinks that write one row for each slot: CSV, JSON Lines, NumPy and Parquet."""

from collections.abc import Mapping
from contextlib import suppress
from io import RawIOBase
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from stream_ar import limits
from stream_ar.errors import InputError, OperationError, require
from stream_ar.formats.output import Output
from stream_ar.formats.tables.columns import as_cell
from stream_ar.formats.tables.sink import TableSink
from stream_ar.samples import Floats

_NPY_HEADER_BYTES = 128


class CsvSink(TableSink):
    """UTF-8, commas, an empty cell for NaN, and the shortest digits that read back exactly."""

    def _write_header(self) -> None:
        header = ",".join(["time", *map(as_cell, self._names)])
        self._output.write(header.encode(errors="backslashreplace") + b"\n")

    def _write_rows(self, start: int, table: Floats) -> None:
        for timebase, first, count in self._timeline.pieces(start, len(table), self._rate):
            rows = table[first - start :][:count]
            if not timebase.clock.textual:
                ticks = timebase.ticks(first, count)
                if np.abs(ticks).max() < 1e15:  # which a float holds exactly
                    self._output.write(_lines(np.column_stack([ticks, rows]), False))
                    continue
            template = _lines(np.column_stack([np.full(count, np.nan), rows]), True)
            self._output.write(template % tuple(timebase.texts(first, count)))


def _lines(table: Floats, template: bool) -> bytes:
    """A table as CSV. A `template` has %b in place of each row's first cell, which is NaN.

    orjson writes floats many times faster than Python does, and a JSON list is nearly CSV already:
    what is left is to end the lines, and to strike out each null and each .0 after a whole number.
    """
    text = np.frombuffer(orjson.dumps(table.ravel(), option=orjson.OPT_SERIALIZE_NUMPY), np.uint8)
    text = text[1:].copy()
    text[-1] = ord(",")
    ends = np.flatnonzero(text == ord(","))
    whole = ends[np.flatnonzero((text[ends - 1] == ord("0")) & (text[ends - 2] == ord(".")))]
    text[whole - 1] = text[whole - 2] = ord("n")
    text[ends[table.shape[1] - 1 :: table.shape[1]]] = ord("\n")
    if template:
        firsts = ends[:: table.shape[1]]
        text[firsts - 2], text[firsts - 1] = b"%b"
    return text.tobytes().translate(None, b"nul")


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
        self,
        path: str | Path,
        *,
        direct: bool = False,
        resume: Mapping[str, Any] | None = None,
        keep: bool = False,
    ) -> None:
        self._arrow = require("pyarrow", "parquet")
        self._writer: Any = None
        self._group: list[tuple[NDArray[Any], Floats]] = []
        self._grouped = 0
        super().__init__(path, direct=direct, resume=resume, keep=keep)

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
