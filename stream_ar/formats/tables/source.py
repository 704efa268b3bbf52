"""A table of any format as a stream of messages on its time grid."""

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import asdict
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_ar import limits
from stream_ar.errors import FormatError, InputError
from stream_ar.formats.cadence import distinct_times, through_rounding
from stream_ar.formats.ends import Source
from stream_ar.formats.grid import TimeGrid
from stream_ar.formats.tables import order
from stream_ar.formats.tables.channels import Channels
from stream_ar.formats.tables.detect import TimeFinder, Times
from stream_ar.formats.tables.evidence import Evidence
from stream_ar.formats.tables.inflow import HEAD_BYTES, PAUSE, Inflow
from stream_ar.formats.tables.numbers import Columns, listed
from stream_ar.formats.tables.order import Batch
from stream_ar.formats.tables.rows import Header, Notes, Rows, Table
from stream_ar.messages import Break, Message, Units, trusted_block
from stream_ar.options.table import TableOptions

_QUIET = round(1 / PAUSE)  # pauses of a pipe, after which the rows that wait are let out
_BREAKS_TOLD = 5
_REPEATED = 0.3  # with this share of times repeated, they cannot be slips
_WIDE = 16  # channels, beyond which a single row is more likely a series
_SPARSEST = 1000  # slots to a row, beyond which a stated rate is a mistake


class TableSource(Source):
    """Reads a table with `reader`, finds its times and channels, and slots its rows."""

    def __init__(
        self,
        inflow: Inflow,
        reader: Callable[[Inflow, TableOptions, Notes], Table],
        options: TableOptions,
        notes: Notes,
    ) -> None:
        self._inflow, self._reader, self._options, self._notes = inflow, reader, options, notes
        self._grid: TimeGrid | None = None
        self._stream = self._named()
        self._breaks: list[Break] = []
        self._facts: dict[str, Any] = {"rows": 0}

    def __iter__(self) -> Iterator[Message | None]:
        # Not the generator itself, which a loop that is left would close before `drain`.
        return chain(self._stream)

    def _named(self) -> Iterator[Message | None]:
        with self._notes.naming():
            yield from self._messages()

    def _messages(self) -> Iterator[Message | None]:
        options, notes = self._options, self._notes
        table = self._reader(self._inflow, options, notes)
        header = sample = None
        for item in table:
            if isinstance(item, Rows):
                sample = item
                break
            if item is None:
                yield None
            header = item or header
        if header is None or sample is None:
            raise FormatError("it holds no samples")
        columns = Columns(header, sample, options, notes)
        evidence = Evidence(columns, options)
        times = TimeFinder(columns, evidence, options, notes, self._read_again).find()
        taken = evidence.bookkeeping() | dict.fromkeys(times.places, "time") if times else {}
        channels = Channels(columns, taken, options, notes)
        self._facts |= {"format": header.format, **header.facts, "ignored": channels.ignored}
        self._facts["time"] = [columns.names[place] for place in times.places] if times else []
        if any(channels.units):
            yield Units(channels.names, channels.units)
        batches = (self._counted(rows) for rows in chain([sample], table))
        if times:
            yield from self._timed(batches, columns, times, channels)
        else:
            yield from self._untimed(batches, header, channels)
        if self._facts["rows"] == 1 and len(channels.names) > _WIDE:
            notes.warn(f"its one row is read as {len(channels.names):,} channels; time runs down")
        channels.warn_of_sentinels()
        notes.settle()

    def _counted(self, rows: Header | Rows | None) -> Rows | None:
        if not isinstance(rows, Rows):
            return None
        self._facts["rows"] += len(rows)
        return rows

    def _read_again(self) -> Iterator[Rows]:
        if self._inflow.rereadable:
            notes = Notes(self._notes.name, silent=True)
            with closing(Inflow(self._inflow.path, notes)) as inflow:
                list(inflow.look(HEAD_BYTES))
                table = self._reader(inflow, self._options, notes)
                yield from (item for item in table if isinstance(item, Rows))

    def _untimed(
        self, batches: Iterator[Rows | None], header: Header, channels: Channels
    ) -> Iterator[Message | None]:
        rate = self._options.rate or header.rate
        if not rate:
            self._notes.say("it has no times, so the rate is taken as 1 Hz; see --rate")
        index, blank, most = 0, 0, limits.block_rows(len(channels.names))
        for rows in batches:
            if rows is None:
                yield None
                continue
            values = channels.read(rows)
            for first in range(0, len(values), most):
                part = values[first : first + most]
                yield trusted_block(part, index + first, rate or 1.0, channels.names)
            index += len(values)
            blank += int(np.isnan(values).all(axis=1).sum())
        if blank and len(channels.names) > 1 and not header.bare:
            self._notes.say(f"rows without any value are read as lost samples: {blank:,}")

    def _timed(
        self, batches: Iterator[Rows | None], columns: Columns, times: Times, channels: Channels
    ) -> Iterator[Message | None]:
        stamped = (
            self._stamp(rows, columns, times, channels) if rows else None for rows in batches
        )
        first = next(stamped)
        assert first
        if not len(first[0]):
            raise InputError(
                f"no row has a valid time in {listed(self._facts['time'])}; see --time"
            )
        rate = self._options.rate or (columns.header.rate if times.clock.kind == "count" else None)
        grid = self._grid = TimeGrid(channels.names, rate=rate, clock=times.clock, live=False)
        pauses = 0
        for batch in self._in_order(first, stamped, grid):
            if batch is not None:
                yield from self._telling(grid.push(*batch))
                continue
            pauses += 1
            if not pauses % _QUIET:
                yield from self._telling(grid.release())
            yield None
        yield from self._telling(grid.flush())
        self._tell_cost(grid)
        if grid.counts.lost and not rate:
            self._tell_of_rounding(first[0], grid)

    def _stamp(self, rows: Rows, columns: Columns, times: Times, channels: Channels) -> Batch:
        (ticks, valid), values = times.ticks(rows), channels.read(rows)
        if valid.all():
            return ticks, values
        if (dropped := np.flatnonzero(~valid & ~np.isnan(values).all(axis=1))).size:
            cells = " ".join(columns.texts(rows, place)[dropped[0]] for place in times.places)
            where = f"on line {rows.lines[dropped[0]]}: {cells!r:.60}"
            self._notes.tally("rows without a valid time, dropped", where, len(dropped))
        return ticks[valid], values[valid]

    def _in_order(
        self, first: Batch, rest: Iterator[Batch | None], grid: TimeGrid
    ) -> Iterator[Batch | None]:
        """The batches with their times rising, or an error if the rate cannot be theirs."""
        batches: Iterator[Batch | None] = chain([first], rest)
        self._facts["newest_first"] = order.newest_first(first[0])
        if self._facts["newest_first"]:
            batches = order.reversed_rows(batches)
        moves = np.abs(np.diff(first[0]))
        usual = float(np.median(moves[moves > 0])) if moves.any() else 0.0
        if grid.step and usual > _SPARSEST * grid.step:
            raise InputError(
                f"--rate {grid.rate:g} would leave {usual / grid.step:,.0f} slots between rows "
                f"{usual * grid.clock.unit:g} s apart; the rate is in Hz, and see --time-unit"
            )
        if order.repeated_share(*first) < _REPEATED:
            return batches
        if grid.step and usual > 1.5 * grid.step:
            self._notes.warn("rows that share a time are spread over it, at the stated rate")
            return order.spread_out(batches, grid.step, usual)
        if grid.step and usual:
            return batches
        raise InputError(
            f"many rows have the same time in {listed(self._facts['time'])} and different values. "
            "If the times are too coarse, state --rate, or --time none --rate HZ; "
            "if the rows belong to several series, give each its own column or file"
        )

    def _telling(self, messages: list[Message]) -> list[Message]:
        self._breaks += [message for message in messages if isinstance(message, Break)]
        del self._breaks[_BREAKS_TOLD:]
        return messages

    def _tell_cost(self, grid: TimeGrid) -> None:
        counts, notes = grid.counts, self._notes
        for each in self._breaks:
            notes.warn(f"a break at sample {each.index:,}: {each.reason}")
        if counts.breaks > _BREAKS_TOLD:
            notes.warn(f"and {counts.breaks - _BREAKS_TOLD:,} more breaks")
        if counts.crowded or not grid.regular or counts.rephased:
            notes.warn(
                f"the times lie on no single grid. At {grid.rate:g} Hz, {counts.crowded:,} rows "
                f"shared a slot with a nearer one and were dropped, {counts.shifted:,} were moved "
                f"by over a quarter of a step, and {counts.lost:,} of {grid.index:,} slots are "
                "empty; --rate chooses another grid"
            )
        if repeats := counts.duplicates - counts.crowded:
            other = f", {counts.differing:,} of them with other values" if counts.differing else ""
            notes.warn(f"rows that repeat an earlier time, dropped: {repeats:,}{other}")
        if counts.late:
            notes.warn(f"rows too far out of order, or with a wild time, dropped: {counts.late:,}")

    def _tell_of_rounding(self, ticks: NDArray[Any], grid: TimeGrid) -> None:
        rounded = through_rounding(distinct_times((ticks - ticks[0]).astype(np.float64)))
        if rounded and grid.step and rounded.step > 1.02 * grid.step and grid.clock.kind != "count":
            self._notes.warn(
                "its empty slots are evenly spread; if nothing is lost and the times are only "
                f"rounded, say --rate {1 / (rounded.step * grid.clock.unit):.4g}"
            )

    def drain(self) -> list[Message]:
        """What was taken from a pipe cannot be read again, so a stop is the end of its table."""
        held: list[Message] = []
        if self._inflow.piped and not self._facts.get("newest_first"):
            self._inflow.cut = True
            with suppress(InputError):  # too little came to be a table
                held.extend(message for message in self._stream if message is not None)
        return held

    def describe(self) -> dict[str, Any]:
        """What `inspect` adds to its report, after the file has been read."""
        facts = self._facts | {"notes": self._notes.notes, "warnings": self._notes.warnings}
        if self._grid:
            counts = asdict(self._grid.counts)
            facts |= {name: counts[name] for name in ("duplicates", "late", "crowded", "shifted")}
        return facts

    def close(self) -> None:
        self._notes.settle()
        self._inflow.close()
