"""Narrows the messages of a stream to some of its channels."""

from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from stream_ar.errors import InputError
from stream_ar.messages import ARRAYS, Alert, Block, Estimate, Message, Spectrum, Units, amend

_BY_CHANNEL = {
    Spectrum: ("coefficients", "variances", "means", "counts"),
    Estimate: ("coefficients", "std"),
    Units: ("units",),
}


class Selection:
    """The channels with these names, in this order. With no names, all of them."""

    def __init__(self, names: tuple[str, ...] = ()) -> None:
        self._names = tuple(dict.fromkeys(names))
        self._offered: tuple[str, ...] = ()
        self._columns = np.empty(0, np.intp)

    def narrow(self, message: Message) -> Message | None:
        """The message without the other channels, or None if it is about those alone.

        It is an error if a block lacks one of the channels.
        """
        if not self._names:
            return message
        if isinstance(message, Block):
            return self._narrow_block(message)
        if isinstance(message, Alert):
            return message if not message.channel or message.channel in self._names else None
        if type(message) in _BY_CHANNEL:
            return self._narrow_report(message)
        return message

    def _narrow_block(self, block: Block) -> Block:
        if block.channels is not self._offered:
            column_of = {name: column for column, name in enumerate(block.channels)}
            for name in self._names:
                if name not in column_of:
                    raise absent_channel(name, block.channels)
            self._offered = block.channels
            self._columns = np.array([column_of[name] for name in self._names])
        arrays = {
            name: array.take(self._columns, axis=1)
            for name in ARRAYS
            if (array := getattr(block, name)) is not None
        }
        return amend(block, channels=self._names, **arrays)

    def _narrow_report(self, report: Any) -> Message | None:
        row_of = {name: row for row, name in enumerate(report.channels)}
        kept = tuple(name for name in self._names if name in row_of)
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
