"""What a source holds, in figures: the report behind `stream-ar inspect`."""

from typing import Any

import numpy as np

from stream_ar.errors import InputError
from stream_ar.formats.ends import Source
from stream_ar.messages import Block, Break, Units, measured
from stream_ar.samples import Floats
from stream_ar.timebase import Timebase, Timeline


class _Tally:
    """Each channel's count, mean, range and longest gap, from one block at a time."""

    def __init__(self, width: int) -> None:
        self.samples = 0
        self.count, self.longest, self._run = np.zeros((3, width), np.int64)
        self.mean = np.zeros(width)
        self.low, self.high = np.full((2, width), np.nan)

    def add(self, values: Floats) -> None:
        lost = np.isnan(values)
        count = len(values) - lost.sum(axis=0)
        self.samples += len(values)
        self.count += count
        total = np.maximum(self.count, 1)
        # Dividing first keeps the sum of very large values finite.
        self.mean = self.mean * (1 - count / total) + np.nansum(values / total, axis=0)
        self.low = np.fmin(self.low, np.fmin.reduce(values))
        self.high = np.fmax(self.high, np.fmax.reduce(values))
        rows = np.arange(len(values))[:, None]
        runs = rows - np.maximum.accumulate(np.where(lost, -1 - self._run, rows))
        self.longest, self._run = np.maximum(self.longest, runs.max(axis=0)), runs[-1]

    def of(self, column: int) -> dict[str, Any]:
        figures = {"mean": self.mean, "min": self.low, "max": self.high}
        known = self.count[column] > 0
        return (
            {"lost": self.samples - int(self.count[column])}
            | {name: float(each[column]) if known else None for name, each in figures.items()}
            | {"longest_gap": int(self.longest[column])}
        )


def summarise(source: Source) -> dict[str, Any]:
    """Read a source to its end, in bounded memory. docs/tables.md lists the report's keys."""
    timeline, units, breaks = Timeline(), dict[str, str](), 0
    tally = last = None
    start = ""
    for message in source:
        if isinstance(message, Block) and len(message.values):
            if tally is None:
                tally = _Tally(len(message.channels))
                start = timeline.text(message.start, message.rate)
            tally.add(measured(message))
            last = message
        elif isinstance(message, Timebase):
            timeline.add(message)
        elif isinstance(message, Units):
            units = dict(zip(message.channels, message.units, strict=False))
        breaks += isinstance(message, Break)
    if tally is None or last is None:
        raise InputError("the file holds no samples")
    clock = next(timeline.pieces(last.stop, 0, last.rate))[0].clock
    described = dict(getattr(source, "describe", dict)())
    return (
        {"rate": last.rate, "samples": tally.samples, "duplicates": 0, "breaks": 0}
        | described
        | {
            "breaks": breaks,
            "start": start,
            "end": timeline.text(last.stop - 1, last.rate),
            "clock": clock.kind,
            "time_unit": None if clock.textual else clock.unit,
            "channels": {
                name: tally.of(column) | {"unit": units.get(name, "")}
                for column, name in enumerate(last.channels)
            },
        }
    )
