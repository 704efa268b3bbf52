"""Plays a file as if it were live: a part of it, at a pace, with losses, again and again."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from stream_ar.errors import InputError
from stream_ar.estimate.simulation import random_loss
from stream_ar.formats.ends import Source
from stream_ar.formats.shift import shifted
from stream_ar.messages import (
    Block,
    Break,
    Message,
    Spectrum,
    Units,
    cut,
    measured,
    trusted_block,
)
from stream_ar.options.replay import ReplayOptions
from stream_ar.timebase import Timebase

Timed = Iterator[tuple[float, Message]]  # each message with its second in the recording

_SLICE = 0.02  # a paced table is sent in blocks of about this many seconds of wall time
_LONGEST_SLEEP = 0.1


class Replay(Source):
    """The messages of the file that `reopen` opens, played as `options` say."""

    def __init__(self, reopen: Callable[[], Source], options: ReplayOptions) -> None:
        self._reopen, self._options = reopen, options
        self._file = reopen()
        self._random = np.random.default_rng(options.seed)

    def __iter__(self) -> Iterator[Message | None]:
        first = following = None  # the first index that is played, and the one after the last
        shift = 0
        while True:
            for message in self._paced(self._in_range(self._timed())):
                if isinstance(message, Block):
                    first = message.start if first is None else first
                    following = message.stop + shift
                    message = self._damaged(message)
                yield shifted(message, shift)
            if first is None or following is None:
                if self._options.start:
                    raise InputError(f"there are no samples from start={self._options.start:g} s")
                return
            if not self._options.loop:
                return
            shift = following - first
            yield Break(following, "the replay starts again")
            self._file.close()
            self._file = self._reopen()

    def close(self) -> None:
        self._file.close()

    def _timed(self) -> Timed:
        """A recording knows when each message came. A table's samples come at its rate."""
        if timed := getattr(self._file, "timed", None):
            begun = None
            for second, message in timed():
                begun = second if begun is None and isinstance(message, Block) else begun
                yield (0.0 if begun is None else second - begun), message
            return
        second, begun = 0.0, None
        for message in self._file:
            if not isinstance(message, Block):
                yield second, message
                continue
            begun = message.start if begun is None else begun
            rows = max(
                1, int(min(len(message.values), message.rate * self._options.speed * _SLICE))
            )
            for start in range(message.start, message.stop, rows):
                piece = cut(message, start, start + rows)
                second = (piece.stop - 1 - begun) / message.rate
                yield second, piece

    def _in_range(self, timed: Timed) -> Timed:
        """The part between `start` and `stop`, after the latest of what describes the stream."""
        options, earlier = self._options, dict[type, Message]()
        low = high = math.inf
        inside = not options.start
        for second, message in timed:
            if isinstance(message, Block):
                if low == math.inf:
                    low, high = (
                        message.start + math.ceil(round(edge * message.rate, 6))
                        if edge is not None
                        else math.inf
                        for edge in (options.start, options.stop)
                    )
                part = cut(message, int(low), int(min(high, message.stop)))
                if len(part.values):
                    second -= (message.stop - part.stop) / message.rate
                    yield from ((second, each) for each in earlier.values())
                    earlier, inside = {}, True
                    yield second, part
                if message.stop > high:
                    return
            elif inside:
                yield second, message
            elif isinstance(message, Timebase | Units | Spectrum):
                earlier[type(message)] = message

    def _paced(self, timed: Timed) -> Iterator[Message | None]:
        origin = None
        for second, message in timed:
            offset = second / self._options.speed
            while origin is not None and (wait := origin + offset - time.monotonic()) > 0:
                time.sleep(min(wait, _LONGEST_SLEEP))
                yield None
            yield message
            if origin is None:  # only now, since the first message waits for the subscribers
                origin = time.monotonic() - offset

    def _damaged(self, block: Block) -> Block:
        if not self._options.loss:
            return block
        values = random_loss(measured(block), self._options.loss, self._random)
        return trusted_block(values, block.start, block.rate, block.channels)
