"""Splits a message by channel, and puts the shards' results together again."""

from collections.abc import Sequence
from itertools import chain, pairwise

import numpy as np

from stream_ar.kernels.lanes import WIDTH
from stream_ar.messages import ARRAYS, Block, Message, Spectrum, amend

_ROWS = ("variances", "means", "counts")


def divide(channels: int, shards: int) -> list[slice]:
    """Even ranges of channels, in whole vectors if there are enough to go round."""
    shards = min(shards, channels)
    grain = WIDTH if channels >= WIDTH * shards else 1
    grains = -(-channels // grain)
    edges = [min(channels, grain * (grains * k // shards)) for k in range(shards + 1)]
    return [slice(*span) for span in pairwise(edges)]


def share(message: Message, columns: slice) -> Message:
    """The part of a message that concerns some of the channels."""
    if isinstance(message, Block):
        arrays = {n: a[:, columns] for n in ARRAYS if (a := getattr(message, n)) is not None}
        return amend(message, channels=message.channels[columns], **arrays)
    if isinstance(message, Spectrum):
        rows = {n: getattr(message, n)[columns] for n in ("channels", "coefficients", *_ROWS)}
        return Spectrum(message.index, message.rate, **rows)
    return message


def unite(shares: Sequence[Message]) -> Message:
    """The message whose shares these are."""
    first = shares[0]
    if not isinstance(first, Block | Spectrum):
        return first
    channels = tuple(chain.from_iterable(each.channels for each in shares))
    if isinstance(first, Block):
        present = [name for name in ARRAYS if getattr(first, name) is not None]
        arrays = {name: np.hstack([getattr(each, name) for each in shares]) for name in present}
        return amend(first, channels=channels, **arrays)
    order = max(each.coefficients.shape[1] for each in shares)
    padded = [
        np.pad(s.coefficients, ((0, 0), (0, order - s.coefficients.shape[1]))) for s in shares
    ]
    rows = {name: np.concatenate([getattr(each, name) for each in shares]) for name in _ROWS}
    return Spectrum(first.index, first.rate, channels, np.vstack(padded), **rows)
