"""Takes a run's messages, and tells the story of any channel over any stretch of it."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from stream_ar import limits
from stream_ar.messages import (
    Alert,
    Block,
    Break,
    Message,
    Spectrum,
    Units,
    cut,
    join,
    lost_blocks,
)
from stream_ar.plots.history.axis import TimeAxis
from stream_ar.plots.history.envelope import Budget, Envelope, Trace
from stream_ar.plots.history.models import ModelHistory, Models
from stream_ar.plots.history.vitals import Vitals
from stream_ar.timebase import Timebase

_MOST_MARKS = 10_000  # of alerts, and of breaks
_LONGEST_TEXT = 300
_BATCH_VALUES, _BATCH_BLOCKS = 16_384, 512  # small blocks wait, so that they cost little each
_RECENT_SECONDS, _RECENT_SAMPLES = 60, 1000


@dataclass(frozen=True)
class Story:
    """One channel from sample `start` to `stop`. `alerts` include those of the whole link."""

    name: str
    unit: str
    start: int
    stop: int
    trace: Trace
    models: Models
    alerts: list[Alert]
    breaks: list[int]


class History:
    """A run so far, within a budget that its models share. Call `settle` before reading anything.

    The vitals of a `live` run are those of the last minute or so, and otherwise of the whole.
    """

    def __init__(self, budget: Budget, *, live: bool) -> None:
        self._budget, self._live = budget, live
        self.axis = TimeAxis()
        self.units: dict[str, str] = {}
        self.alerts: deque[Alert] = deque(maxlen=_MOST_MARKS)
        self.breaks: deque[int] = deque(maxlen=_MOST_MARKS)
        self.alert_count = self.break_count = 0
        self._begin((), 0)

    def _begin(self, channels: tuple[str, ...], start: int) -> None:
        self.channels = channels
        self.columns = {name: column for column, name in enumerate(channels)}
        self.start = self.stop = start
        self._waiting: list[Block] = []
        recent = max(_RECENT_SAMPLES, _RECENT_SECONDS * self.axis.rate)
        self.vitals = Vitals(len(channels), recent if self._live else math.inf)
        quarter = self._budget.memory // 4
        self._models = ModelHistory(quarter)
        budget = replace(self._budget, memory=3 * quarter if channels else 0)
        self.envelope = Envelope(start, max(1, len(channels)), budget)

    def add(self, message: Message) -> None:
        """Take the next message, of whatever kind."""
        match message:
            case Block() if len(message.values):
                self._add_block(message)
            case Spectrum() if message.channels == self.channels:
                self._models.add(message)
            case Alert():
                self._add_alert(message)
            case Break():
                self.breaks.append(message.index)
                self.break_count += 1
            case Timebase():
                self.axis.add(message)
            case Units():
                self.units = dict(zip(message.channels, message.units, strict=False))

    def settle(self) -> None:
        """Take in the blocks that are waiting."""
        if not self._waiting:
            return
        block = join(self._waiting)
        self._waiting = []
        rows = max(16, _BATCH_VALUES // len(self.channels))
        for start in range(block.start, block.stop, rows):
            part = cut(block, start, start + rows)
            self.envelope.add(part)
            self.vitals.add(part)

    def story(self, name: str, start: int, stop: int, points: int, models: int) -> Story:
        """A channel's story, in at most about `points` bins and `models` models."""
        column = self.columns[name]
        return Story(
            name,
            self.units.get(name, ""),
            start,
            stop,
            self.envelope.trace(np.array([column]), start, stop, points),
            self._models.between(column, self.axis.rate, start, stop, models),
            [a for a in self.alerts if a.channel in (name, "") and start <= a.index < stop],
            [index for index in self.breaks if start < index < stop],
        )

    def widened(self, start: int, stop: int, models: int) -> tuple[int, int]:
        """A stretch around the given one that holds this many models, or else the whole run."""
        first, last = self._models.widened(start, stop, models)
        return int(max(first, self.start)), int(min(last, self.stop))

    def _add_block(self, block: Block) -> None:
        gap = block.start - self.stop
        same = block.channels is self.channels or block.channels == self.channels
        if not same or not 0 <= gap <= limits.GAP_VALUES // len(block.channels):
            if self.channels:  # another stream, in which the old marks have no place
                self.alerts.clear()
                self.breaks.clear()
            self.axis.rate = block.rate
            self._begin(block.channels, block.start)
        elif gap:
            for lost in lost_blocks(self.stop, block.start, block.rate, self.channels):
                self._add_block(lost)
        self._waiting.append(block)
        self.stop = block.stop
        values = (self.stop - self._waiting[0].start) * len(self.channels)
        if values >= _BATCH_VALUES or len(self._waiting) >= _BATCH_BLOCKS:
            self.settle()

    def _add_alert(self, alert: Alert) -> None:
        texts = {name: getattr(alert, name)[:_LONGEST_TEXT] for name in ("kind", "text")}
        index = min(max(0, alert.index), 2**62)
        column = self.columns.get(alert.channel)
        channel = alert.channel[:_LONGEST_TEXT] if column is None else self.channels[column]
        self.alerts.append(replace(alert, channel=channel, index=index, **texts))
        self.alert_count += 1
        if column is not None:
            self.vitals.add_alert(column, self.envelope.stop - self.stop)
