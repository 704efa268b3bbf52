"""Reads the binary tables: NumPy, WAV and Parquet."""

import io
import math
import struct
from collections.abc import Callable, Generator, Iterator
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_ar import limits
from stream_ar.errors import FormatError, InputError, require
from stream_ar.formats.tables.inflow import Inflow
from stream_ar.formats.tables.rows import SAMPLE_ROWS, Column, Header, Notes, Rows, Table
from stream_ar.messages import check_channels
from stream_ar.options.table import TableOptions

_WAV_PCM, _WAV_FLOAT, _WAV_EXTENSIBLE = 1, 3, 0xFFFE
_WAV_UNKNOWN_SIZES = (0, 0x7FFFFFFF, 0xFFFFFFFF)  # as a writer to a pipe leaves them


def read_npy(inflow: Inflow, options: TableOptions, notes: Notes) -> Table:
    """An array of (samples,) or (samples, channels), or of records with named fields."""
    shape, by_columns, dtype, offset = _npy_header(inflow.head)
    width = shape[1] if len(shape) == 2 else 1
    fields = [dtype[name] for name in dtype.names] if dtype.names else [dtype]
    if len(shape) not in (1, 2) or min(shape) < 0 or not width or (dtype.names and len(shape) > 1):
        raise InputError(f"its shape is {shape}, and must be (samples,) or (samples, channels)")
    if any(each.kind == "c" for each in fields):
        raise InputError("it is complex; save two channels, np.column_stack([x.real, x.imag])")
    if any(
        each.shape or each.kind not in ("biufmMSU" if dtype.names else "biuf") for each in fields
    ):
        raise InputError(f"its dtype is {dtype!s:.100}, and must hold real numbers")
    if not 0 < dtype.itemsize * width <= limits.LINE_BYTES and len(shape) == 1:
        raise InputError(f"its records have {dtype.itemsize:,} bytes each")
    names = list(dtype.names or check_channels(None, width))
    if width > shape[0] > 0:
        notes.warn(f"its shape {shape} is read as {width:,} channels; time must run along axis 0")
    yield Header("npy", names, bare=not dtype.names)
    if by_columns and width > 1:
        path = yield from inflow.as_file()
        yield from _npy_by_columns(path, offset, shape, dtype)
        return

    def columns(data: bytes) -> list[Column] | NDArray[Any]:
        array = np.frombuffer(data, dtype)
        if not dtype.names:
            return array.reshape(-1, width).T
        return [_from_field(array[name]) for name in names]

    yield from inflow.take(offset)
    yield from _records(inflow, dtype.itemsize * width, shape[0], columns, notes)


def _from_field(field: NDArray[Any]) -> Column:
    if field.dtype.kind == "m":
        return np.asarray(field / np.timedelta64(1, "s"))
    return list(field.astype(str).tolist()) if field.dtype.kind in "SU" else field


def _npy_header(head: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    file = io.BytesIO(head)
    try:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        return *read(file), file.tell()
    except (ValueError, SyntaxError, TypeError, TokenError, RecursionError) as error:
        raise FormatError(f"not a valid .npy file: {error!s:.100}") from None


def _npy_by_columns(path: str, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Table:
    count, width = shape
    step = 4 * limits.block_rows(width)
    with open(path, "rb") as file:
        if file.seek(0, 2) < offset + count * width * dtype.itemsize:
            raise FormatError("it is cut short, and its last channels are missing")
        for first in range(0, count, step):
            columns = np.empty((width, min(step, count - first)), dtype)
            for number, column in enumerate(columns):
                file.seek(offset + (number * count + first) * dtype.itemsize)
                column[:] = np.frombuffer(file.read(column.nbytes), dtype)
            yield Rows(columns, range(first + 1, first + 1 + columns.shape[1]))


def _records(
    inflow: Inflow,
    size: int,
    count: int | None,
    columns: Callable[[bytes], list[Column] | NDArray[Any]],
    notes: Notes,
) -> Iterator[Rows | None]:
    """Batches of `count` records of `size` bytes, or of as many as there are."""
    done, step = 0, max(1, limits.MIB // size)
    while count is None or done < count:
        data = yield from inflow.take(size * (step if count is None else min(step, count - done)))
        if not (rows := len(data) // size):
            break
        yield Rows(columns(data[: rows * size]), range(done + 1, done + 1 + rows))
        done += rows
    if count is not None and done < count:
        notes.warn(f"it is cut short: {done:,} of its {count:,} samples are there")


def read_wav(inflow: Inflow, options: TableOptions, notes: Notes) -> Table:
    """Integer samples as the counts that they are, about zero, and floats as they are."""
    form, size = yield from _wav_header(inflow)
    tag, width, rate, _, frame = struct.unpack_from("<HHIIH", form)
    if tag == _WAV_EXTENSIBLE and len(form) >= 26:
        tag = int.from_bytes(form[24:26], "little")
    depth = frame // width if width and not frame % width else 0
    if not rate or depth not in {_WAV_PCM: (1, 2, 3, 4), _WAV_FLOAT: (4, 8)}.get(tag, ()):
        raise FormatError(
            f"it has format {tag}, {width} channels in {frame} bytes, at {rate} Hz; "
            "a WAV file must hold PCM of 8 to 32 bits, or floats"
        )
    yield Header("wav", list(check_channels(None, width)), rate=float(rate), bare=True)

    def columns(data: bytes) -> NDArray[Any]:
        samples: NDArray[Any]
        if depth == 1:
            samples = np.frombuffer(data, np.uint8).astype(np.int16) - 128
        elif depth == 3:
            parts = np.frombuffer(data, [("low", "<u2"), ("high", "i1")])
            samples = parts["high"].astype(np.int32) * 65_536 + parts["low"]
        else:
            samples = np.frombuffer(data, f"<{'f' if tag == _WAV_FLOAT else 'i'}{depth}")
        return samples.reshape(-1, width).T

    count = None if size in _WAV_UNKNOWN_SIZES else size // frame
    yield from _records(inflow, frame, count, columns, notes)


def _wav_header(inflow: Inflow) -> Generator[None, None, tuple[bytes, int]]:
    """The format chunk and the size of the samples, which come next."""
    if (yield from inflow.take(12))[8:] != b"WAVE":
        raise FormatError("not a WAV file")
    form, long_size = b"", 0
    while len(start := (yield from inflow.take(8))) == 8:
        name, size = struct.unpack("<4sI", start)
        if name == b"data" and len(form) >= 16:
            return form, long_size or size
        for left in range(size + size % 2, 0, -limits.MIB):
            if not (content := (yield from inflow.take(min(left, limits.MIB)))):
                break
            if name == b"fmt ":
                form = content
            elif name == b"ds64":
                long_size = int.from_bytes(content[8:16], "little")
    raise FormatError("the WAV file ends before its samples begin")


def read_parquet(inflow: Inflow, options: TableOptions, notes: Notes) -> Table:
    """The flat columns of a Parquet file."""
    arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    path = yield from inflow.as_file()
    try:
        with parquet.ParquetFile(path, buffer_size=limits.MIB // 16, pre_buffer=False) as file:
            schema = file.schema_arrow
            # pandas writes an index without a name last, and a time is looked for first.
            indexes = [name.startswith("__index_level_") for name in schema.names]
            order = sorted(range(len(indexes)), key=lambda place: not indexes[place])
            names = ["" if indexes[place] else schema.names[place] for place in order]
            units = [(schema[place].metadata or {}).get(b"unit", b"").decode() for place in order]
            yield Header("parquet", names, units)
            done = 0
            rows = max(min(SAMPLE_ROWS, 4 * limits.block_rows(len(names))), 65_536 // len(names))
            for batch in file.iter_batches(rows, use_threads=False):
                columns = [_from_arrow(arrow, batch.column(place)) for place in order]
                yield Rows(columns, range(done + 1, done + 1 + len(batch)))
                done += len(batch)
    except (arrow.ArrowException, OSError, UnicodeError, ZeroDivisionError) as error:
        raise FormatError(f"not a valid Parquet file: {error!s:.200}") from None


def _from_arrow(arrow: Any, column: Any) -> Column:
    types, kind = arrow.types, column.type
    if types.is_nested(kind) or types.is_binary(kind):
        return ["(nested)"] * len(column)
    if types.is_duration(kind):
        seconds = column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
        return np.asarray(seconds)
    if types.is_integer(kind) and not column.null_count:
        return np.asarray(column.to_numpy())
    if types.is_floating(kind) or types.is_decimal(kind) or types.is_null(kind):
        return np.asarray(column.cast(arrow.float64()).fill_null(math.nan).to_numpy())
    # The rest goes through text, which keeps a time's zone and an integer's last digits.
    if types.is_boolean(kind):
        column = column.cast(arrow.int8())
    return list(column.cast(arrow.string()).fill_null("").to_pylist())
