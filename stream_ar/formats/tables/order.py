"""Mends the order of timed rows in ways that the grid's window cannot."""

import tempfile
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_ar import limits
from stream_ar.formats.atomic import writing
from stream_ar.samples import Floats

Batch = tuple[NDArray[Any], Floats]  # times in ticks, and (rows, channels) values


def newest_first(ticks: NDArray[Any]) -> bool:
    """Whether times mostly fall."""
    moves = np.diff(ticks)
    return bool((moves < 0).sum() > 2 * (moves > 0).sum())


def reversed_rows(batches: Iterable[Batch | None]) -> Iterator[Batch | None]:
    """The rows from the last to the first, by way of a temporary file."""
    with writing("a temporary file"), tempfile.TemporaryFile() as spool:
        record, count = np.dtype([]), 0
        for batch in batches:
            if batch is not None and len(batch[0]):
                ticks, values = batch
                record = np.dtype([("time", ticks.dtype), ("row", np.float64, values.shape[1:])])
                records = np.empty(len(ticks), record)
                records["time"], records["row"] = ticks, values
                spool.write(records.tobytes())
                count += len(records)
            elif batch is None:
                yield None
        while count:
            rows = min(count, 1 + limits.MIB // record.itemsize)
            count -= rows
            spool.seek(count * record.itemsize)
            records = np.frombuffer(spool.read(rows * record.itemsize), record)[::-1]
            yield records["time"].copy(), records["row"].copy()


def repeated_share(ticks: NDArray[Any], values: Floats) -> float:
    """The share of rows that have the time of the row before, and other values."""
    if len(ticks) < 8:
        return 0.0
    differ = (np.abs(values[1:] / 2 - values[:-1] / 2) > 0).any(axis=1)
    return float(np.mean((np.diff(ticks) == 0) & differ))


def spread_out(
    batches: Iterable[Batch | None], step: float, resolution: float
) -> Iterator[Batch | None]:
    """Rows that share a coarse time, such as a whole minute, set `step` ticks apart."""
    before, repeats = None, 0
    for batch in batches:
        if batch is None or not len(batch[0]):
            yield batch
            continue
        ticks, values = batch
        rows = np.arange(len(ticks))
        fresh = np.concatenate([[ticks[0] != before], np.diff(ticks) != 0])
        if before is None:  # the file begins part of the way through its first time
            fresh[0] = False
            repeats = max(0, round(resolution / step) - int(np.argmax(fresh) or len(ticks)))
        places = rows - np.maximum.accumulate(np.where(fresh, rows, -repeats))
        before, repeats = ticks[-1], int(places[-1]) + 1
        later = places * step
        yield (
            ticks + (np.rint(later).astype(np.int64) if ticks.dtype.kind == "i" else later),
            values,
        )
