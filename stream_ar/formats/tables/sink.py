"""What the table formats share in writing: one row for each slot, and resuming."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_ar import limits
from stream_ar.errors import InputError, OperationError
from stream_ar.formats.ends import Sink
from stream_ar.formats.output import Output, is_gone
from stream_ar.formats.tables.columns import column_names
from stream_ar.messages import ARRAYS, Block, End, Message, array_of, cut, join, lost_blocks
from stream_ar.samples import Floats
from stream_ar.timebase import Timebase, Timeline

_BATCH_VALUES = 16_384  # formatted at once: enough to be quick, and few enough to stay in cache


class TableSink(Sink):
    """What the formats share. The first samples fix the columns, and a jump gives empty rows."""

    _reserve = 0
    _time_name = "time"

    def __init__(
        self,
        path: str | Path,
        *,
        direct: bool = False,
        resume: Mapping[str, Any] | None = None,
        keep: bool = False,
    ) -> None:
        state = resume or {}
        if state and state.get("format") != type(self).__name__:
            raise InputError(
                f"the checkpoint was taken with an output of another format than {path}; "
                "name the same output, or delete the checkpoint to start again"
            )
        if is_gone(path, keep):
            state = {name: value for name, value in state.items() if name == "timebases"}
        self._timeline = Timeline(state.get("timebases", ()))
        self._channels: tuple[str, ...] = tuple(state.get("channels", ()))
        self._arrays: tuple[str, ...] = tuple(state.get("arrays", ("values",)))
        self._names: list[str] = state.get("names", [])
        self._rate: float = state.get("rate", 1.0)
        self._stop: int | None = state.get("stop")
        self._rows: int = state.get("rows", 0)
        self._waiting: list[Block] = []
        self._closed = False
        self._output = Output(
            path,
            direct=direct or bool(resume),
            resume=state.get("file"),
            keep=keep,
            reserve=self._reserve,
            record_bytes=8 * len(self._channels) if self._reserve else 0,
        )
        self._kept_until = 0  # earlier rows are in the file already
        if self._stop is not None:
            self._stop = self._kept_until = self._stop + self._output.kept
            self._rows += self._output.kept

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
        block = cut(block, self._kept_until, block.stop)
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
            if not self._output.kept:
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
