"""Runs the part of the standard chain that a stream has not been through."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from stream_ar.messages import Alert, Block, Message, Spectrum
from stream_ar.options.base import Options
from stream_ar.runtime.chain import build_chain
from stream_ar.runtime.pipeline import Pipeline


class Completion:
    """A chain for a stream that may be raw, processed, or anything between.

    The first block shows whether the stream is filled and whether it is whitened. Nothing shows
    that spectra or alerts will come, so those two nodes stand in until the first of the kind does.
    `chain` is the options of a reconstructor, a spectrum, a whitener and a monitor.
    """

    def __init__(self, chain: Sequence[Options]) -> None:
        self._pipeline: Pipeline = build_chain(chain)
        self._reconstructor, self._spectrum, self._whitener, self._monitor = self._pipeline.nodes
        self._whitened: bool | None = None  # known from the first block on
        self._raised: deque[tuple[str, str, int]] = deque(maxlen=1024)

    def push(self, message: Message) -> list[Message]:
        """Take one message, and return those that are ready."""
        needless = []
        if isinstance(message, Block) and self._whitened is None and len(message.values):
            self._whitened = message.whitened is not None
            needless += [self._reconstructor] if message.filled is not None else []
            needless += [self._whitener] if self._whitened else []
        elif isinstance(message, Spectrum):
            needless = [self._spectrum]
        elif isinstance(message, Alert) and self._whitened:
            needless = [self._monitor]
        out = self._retire(needless) if needless else []
        if isinstance(message, Alert) and _event(message) in self._raised:
            return out  # the stand-in has just raised this very alert
        out += self._pipeline.push(message)
        if self._whitened and self._monitor in self._pipeline.nodes:
            self._raised.extend(_event(each) for each in out if isinstance(each, Alert))
        return out

    def flush(self) -> list[Message]:
        """Return whatever was held back."""
        return self._pipeline.flush()

    def _retire(self, nodes: list[Any]) -> list[Message]:
        """Take nodes out of the chain, and return what they held, passed through the rest."""
        out: list[Message] = []
        for node in nodes:
            if node in (running := self._pipeline.nodes):
                place = running.index(node)
                after = Pipeline(running[place + 1 :])
                out += [ready for held in node.flush() for ready in after.push(held)]
                self._pipeline = Pipeline(running[:place] + after.nodes)
        return out


def _event(alert: Alert) -> tuple[str, str, int]:
    return alert.channel, alert.kind, alert.index
