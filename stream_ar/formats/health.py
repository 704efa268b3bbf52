"""Keeps a live link's totals, and merges them with those of the links before it."""

import time
from typing import Any

import numpy as np

from stream_ar.formats.decoder import Counts
from stream_ar.messages import Block, Break, Health, Message, measured

_SAVED = ("rate", "received", "lost", "breaks")


class Ledger:
    """Counts what a link gives out. A slot is received if any channel was measured in it.

    Loss and breaks further up show in the stream itself, so they are counted here once. What was
    thrown away further up does not, and is added from the latest `upstream` report.
    """

    def __init__(self, resume: dict[str, Any] | None = None) -> None:
        self.upstream = Health()
        self._rate = 0.0
        self._received = self._lost = self._breaks = 0
        self._heard = time.monotonic()
        self._behind = 0.0
        if resume:
            vars(self).update({f"_{name}": resume[name] for name in _SAVED})

    def position(self) -> dict[str, Any]:
        """What a new ledger needs to continue the totals."""
        return {name: getattr(self, f"_{name}") for name in _SAVED}

    def count(self, message: Message, sent: float | None) -> None:
        """Count a message, whose newest sample set out at `sent` if that is known."""
        if isinstance(message, Block):
            rows = len(message.values)
            received = _received(message)
            self._rate = message.rate
            self._received += received
            self._lost += rows - received
            if received:
                self._heard = time.monotonic()
                if sent is not None:
                    self._behind = max(0.0, time.time() - sent)
        elif isinstance(message, Break):
            self._breaks += 1

    def health(self, counts: Counts) -> Health:
        """The totals as of now."""
        return Health(
            rate=self._rate or self.upstream.rate,
            received=self._received,
            lost=self._lost,
            late=counts.late + self.upstream.late,
            duplicates=counts.duplicates + self.upstream.duplicates,
            malformed=counts.malformed + self.upstream.malformed,
            breaks=self._breaks,
            silence=time.monotonic() - self._heard,
            behind=self._behind + self.upstream.behind,
        )


def _received(block: Block) -> int:
    values = block.values
    if len(values) == 1 and block.filled is None and (first := values.item(0)) == first:
        return 1
    # Most rows are settled by their first channel, which spares a pass over all the others.
    doubtful = np.isnan(values[:, 0])
    if block.filled is not None:
        doubtful |= block.filled[:, 0]
    if values.shape[1] > 1 and doubtful.any():
        return len(values) - int(np.isnan(measured(block)[doubtful]).all(axis=1).sum())
    return len(values) - int(np.count_nonzero(doubtful))
