"""What a link's format has to do: turn frames, and the passing of time, into messages."""

import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from stream_ar.messages import Message

log = logging.getLogger(__name__)

_QUIET_SECONDS = 10.0


class Complaints:
    """Logs each kind of warning at most once in ten seconds, and says how many it held back."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[float, int]] = {}

    def warn(self, template: str, *values: object) -> None:
        """Warn as `logging` does. Warnings with the same `template` are of one kind."""
        now = time.monotonic()
        logged, held = self._last.get(template, (-math.inf, 0))
        if now - logged < _QUIET_SECONDS:
            self._last[template] = (logged, held + 1)
            return
        self._last[template] = (now, 0)
        log.warning(template + (f" (and {held:,} more like it)" if held else ""), *values)


@dataclass
class Counts:
    """What a decoder threw away: late and repeated samples, and malformed frames."""

    late: int = 0
    duplicates: int = 0
    malformed: int = 0


class Decoder(ABC):
    """One format of a live link. It has no socket, and is told the time.

    A subclass is made as `cls(options, resume)`, where `resume` is None or an earlier `position()`.
    Its blocks all have the same channels and rate, and never go back. A forward jump in `start`,
    of at most `limits.GAP`, stands for lost samples, and so does an empty block further on: the
    link fills in the NaN, and counts the samples received, the samples lost and the breaks.

    `now` is in seconds since 1970, from a clock that never steps.
    """

    # Whether it applies `options.channels` itself. If not, the link picks them from its blocks.
    selects_channels = False

    def __init__(self) -> None:
        self.counts = Counts()
        self.complaints = Complaints()
        self.ended = False  # the sender has said that the stream is over
        self.patient = False  # the sender waits for a slow reader
        self.taken = 0  # the index that a killed run's output reached, past its checkpoint
        self.sent: float | None = None  # when the newest sample set out, since 1970, if known

    @abstractmethod
    def feed(self, frames: Sequence[bytes], now: float) -> Iterable[Message]:
        """Take the frames of one ZeroMQ message, or one datagram.

        A `FormatError` is counted and survived. Any other `InputError` ends the run.
        """

    def idle(self, now: float) -> Iterable[Message]:
        """Give up what need wait no longer. Called whenever nothing more has arrived."""
        return ()

    def finish(self) -> Iterable[Message]:
        """Give up all that is held, because the stream has ended or the run is stopping."""
        return ()

    def position(self) -> dict[str, Any]:
        """What a new decoder needs to continue after all that this one has given, for `codec`."""
        return {}

    def reject(self, reason: object) -> None:
        """Count something malformed, and log it at a limited rate."""
        self.counts.malformed += 1
        self.complaints.warn("skipped a malformed message: %.200s", reason)
