"""The state of the link, as an operator wants it: is data coming, and how much is missing."""

import time
from collections import deque
from collections.abc import Callable

import numpy as np

from stream_ar.messages import Block, End, Health, Message, measured

_LEAST_PATIENCE = 3.0  # seconds of silence that are never called stale
_RATE_SECONDS = 5.0


class LinkWatch:
    """Times the arrival of samples. `now` gives seconds."""

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self._now = now
        self.health: Health | None = None
        self.ended = False
        self._heard: float | None = None
        self._period = 0.0  # the seconds between samples that the stream declares
        self._pauses: deque[float] = deque(maxlen=8)
        self._marks: deque[tuple[float, int]] = deque(maxlen=int(_RATE_SECONDS) + 1)

    def add(self, message: Message) -> None:
        """Take the next message, of whatever kind."""
        if isinstance(message, Block):
            if not np.isnan(measured(message)).all():  # a prediction is no sign of life
                self._hear(message)
        elif isinstance(message, Health):
            self.health = message
        elif isinstance(message, End):
            self.ended = True

    @property
    def silence(self) -> float | None:
        """The seconds since the last measured sample, or None before the first."""
        return None if self._heard is None else self._now() - self._heard

    @property
    def status(self) -> str:
        """One of "waiting", "live", "stale" and "ended". Stale is silent for unusually long."""
        if self.ended:
            return "ended"
        if (silence := self.silence) is None:
            return "waiting"
        # The second longest, so that one outage does not excuse the next.
        usual = sorted(self._pauses)[-2] if len(self._pauses) > 2 else self._period
        return "stale" if silence > max(_LEAST_PATIENCE, 3 * usual) else "live"

    @property
    def rate(self) -> float | None:
        """The sample slots that have lately arrived each second."""
        if self.status == "stale":
            return 0.0
        if self.ended or len(self._marks) < 2:
            return None
        (then, first), (now, last) = self._marks[0], self._marks[-1]
        return max(0.0, (last - first) / (now - then))

    def _hear(self, block: Block) -> None:
        now = self._now()
        if self.status == "stale":
            self._marks.clear()
        # Blocks that come in a burst count as one arrival.
        if not self._marks or now - self._marks[-1][0] >= 1:
            if self._heard is not None:
                self._pauses.append(now - self._heard)
            self._marks.append((now, block.start))
        self._heard, self._period = now, 1 / block.rate
