"""Narrows the messages of a stream to some of its channels."""

from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from stream_ar.errors import InputError
from stream_ar.messages import ARRAYS, Alert, Block, Estimate, Message, Spectrum, Units, amend

Shard = tuple[int, int]

_BY_CHANNEL = {
    Spectrum: ("coefficients", "variances", "means", "counts"),
    Estimate: ("coefficients", "std"),
    Units: ("units",),
}


def shard_range(shard: Shard, channels: int) -> range:
    """The columns in the k-th of n contiguous shares, counting from 0.

    >>> [shard_range((k, 3), 8) for k in range(3)]
    [range(0, 2), range(2, 5), range(5, 8)]
    """
    k, n = shard
    return range(k * channels // n, (k + 1) * channels // n)


class Selection:
    """The channels with these names, in this order; or a shard of them; or, by default, all."""

    def __init__(self, names: tuple[str, ...] = (), shard: Shard | None = None) -> None:
        self._wanted, self._shard = tuple(dict.fromkeys(names)), shard
        self._offered: tuple[str, ...] = ()
        self._chosen = self._wanted
        self._members = frozenset(names)
        self._columns: Any = slice(None)

    def choose(self, channels: tuple[str, ...]) -> tuple[str, ...]:
        """The selected ones of a stream's channels. It is an error if a wanted one is absent."""
        if channels is self._offered or channels == self._offered:
            self._offered = channels
            return self._chosen if channels else ()
        if self._shard:
            share = shard_range(self._shard, len(channels))
            self._columns = slice(share.start, share.stop)
            self._chosen = channels[self._columns]
            self._members = frozenset(self._chosen)
        elif self._wanted:
            columns = {name: column for column, name in enumerate(channels)}
            for name in self._wanted:
                if name not in columns:
                    raise absent_channel(name, channels)
            self._columns = np.array([columns[name] for name in self._wanted])
        else:
            self._chosen = channels
        self._offered = channels
        return self._chosen

    def narrow(self, message: Message) -> Message | None:
        """The message without the other channels, or None if it is about those alone."""
        if not (self._wanted or self._shard):
            return message
        if isinstance(message, Block):
            return self._narrow_block(message)
        if isinstance(message, Alert):
            return message if not message.channel or message.channel in self._members else None
        if type(message) in _BY_CHANNEL:
            return self._narrow_report(message)
        return message

    def _narrow_block(self, block: Block) -> Block | None:
        chosen = self.choose(block.channels)
        arrays = {
            name: np.ascontiguousarray(array[:, self._columns])
            for name in ARRAYS
            if (array := getattr(block, name)) is not None
        }
        return amend(block, channels=chosen, **arrays) if chosen else None

    def _narrow_report(self, report: Any) -> Message | None:
        if self._shard and not self._offered:
            self.choose(report.channels)
        row_of = {name: row for row, name in enumerate(report.channels)}
        kept = tuple(name for name in self._chosen if name in row_of)
        rows = [row_of[name] for name in kept]
        parts = {name: getattr(report, name) for name in _BY_CHANNEL[type(report)]}
        narrowed = {
            name: part[rows] if isinstance(part, np.ndarray) else _items(part, rows)
            for name, part in parts.items()
        }
        return replace(report, channels=kept, **narrowed) if kept else None


def absent_channel(name: str, channels: tuple[str, ...]) -> InputError:
    """The error for a name in `--channels` that a stream does not have."""
    close = get_close_matches(name, channels[:1000], n=1)
    listed = ", ".join(channels[:12]) + (", ..." if len(channels) > 12 else "")
    hint = f"did you mean {close[0]!r}?" if close else f"it has {listed:.300}"
    return InputError(f"the stream has no channel {name!r}; {hint}")


def _items(texts: tuple[str, ...], rows: list[int]) -> tuple[str, ...]:
    return tuple(texts[row] if row < len(texts) else "" for row in rows)
