"""Sinks that tell the operator, through the log, what went by."""

import logging
import re
from collections import Counter

import numpy as np

from stream_ar.formats.ends import Sink
from stream_ar.messages import Alert, Block, Break, Health, Message, join
from stream_ar.timebase import Timebase, Timeline

log = logging.getLogger(__name__)

_COUNT_AFTER = 4096  # values


class Tally(Sink):
    """Counts what a run delivers, and logs the totals when it closes."""

    def __init__(self) -> None:
        self.slots = self.channels = self.values = self.lost = self.filled = self.breaks = 0
        self.alerts: Counter[str] = Counter()
        self.health: Health | None = None
        self._uncounted: list[Block] = []
        self._waiting = 0

    @property
    def begun(self) -> bool:
        """Whether any sample has come."""
        return bool(self.slots or self._waiting)

    def write(self, message: Message) -> None:
        if isinstance(message, Block):
            # Small blocks are counted in batches, off the path of a sample that is in a hurry.
            self._uncounted.append(message)
            self._waiting += message.values.size
            if self._waiting > _COUNT_AFTER:
                self.tick()
        elif isinstance(message, Alert):
            self.alerts[message.kind] += 1
        elif isinstance(message, Break):
            self.breaks += 1
        elif isinstance(message, Health):
            self.health = message

    def tick(self) -> None:
        if not self._uncounted:
            return
        block = join(self._uncounted)
        self._uncounted, self._waiting = [], 0
        filled = 0 if block.filled is None else int(np.count_nonzero(block.filled))
        self.slots += len(block.values)
        self.channels = len(block.channels)
        self.values += block.values.size
        self.lost += filled + int(np.count_nonzero(np.isnan(block.values)))
        self.filled += filled

    def close(self) -> None:
        self.tick()
        parts = [
            f"{counted(self.slots, 'sample')} of {counted(self.channels, 'channel')}",
            f"{counted(self.lost, 'value')} lost ({self.lost / max(1, self.values):.1%})",
        ]
        extras = {"filled": self.filled}
        if self.health:
            health = self.health
            extras |= {"late": health.late, "duplicate": health.duplicates}
            extras |= {"malformed": health.malformed}
        parts += [f"{count:,} {word}" for word, count in extras.items() if count]
        events = {"break": self.breaks, "alert": self.alerts.total()}
        parts += [counted(count, word) for word, count in events.items() if count]
        log.info("%s", ", ".join(parts) if self.slots else "no samples")

    def abort(self) -> None:
        pass  # the error is the one thing to say


class AlertPrinter(Sink):
    """Logs each alert with its channel and the time of its onset."""

    def __init__(self) -> None:
        self._timeline, self._rate = Timeline(), 1.0

    def write(self, message: Message) -> None:
        if isinstance(message, Block):
            self._rate = message.rate
        elif isinstance(message, Timebase):
            self._timeline.add(message)
        elif isinstance(message, Alert):
            exact = self._timeline.text(message.index, self._rate)
            time = re.sub(r"(\.\d{6})\d+$", r"\1", exact)  # the files keep the other decimals
            where = message.channel or "the link"
            log.warning("alert at %s on %s, %s: %s", time, where, message.kind, message.text)


def counted(count: int, noun: str) -> str:
    """Such as "1 channel" or "1,000 channels"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
