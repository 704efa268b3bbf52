"""Notices a number that probably stands for a missing value, such as -999."""

import re
from collections.abc import Sequence

import numpy as np

from stream_ar.samples import Floats

_NINES = re.compile(r"-?9{2,}(\.9+)?|-9\.99+|-999\.25")
_RAILS = (-32768, -32767, 32767, 65535, -2147483648, 2147483647, 4294967295)


class Sentinels:
    """Keeps each channel's two lowest and two highest values, and how often the extremes came."""

    def __init__(self, width: int) -> None:
        # Row 0 is for the low end, and row 1 for the high end, negated.
        self._extreme = np.full((2, width), np.inf)
        self._next = np.full((2, width), np.inf)
        self._count = np.zeros((2, width), np.int64)

    def watch(self, values: Floats) -> None:
        """Take (samples, channels) values."""
        for end, signed in enumerate((values.T.copy(), -values.T.copy())):
            old = self._extreme[end].copy()
            extreme = np.fmin(old, np.fmin.reduce(signed, axis=1))
            at_extreme = signed == extreme[:, None]
            signed[at_extreme] = np.inf
            moved = extreme < old
            before = np.where(moved, old, self._next[end])
            self._next[end] = np.fmin(before, np.fmin.reduce(signed, axis=1))
            self._count[end] = np.where(moved, 0, self._count[end]) + at_extreme.sum(axis=1)
            self._extreme[end] = extreme

    def suspects(self, channels: Sequence[str]) -> dict[str, list[tuple[str, int]]]:
        """For each likely sentinel, as text: the channels that have it, and how often."""
        found: dict[str, list[tuple[str, int]]] = {}
        for end, sign in enumerate((1, -1)):
            columns = (self._extreme[end], self._next[end], -self._next[1 - end], self._count[end])
            for name, extreme, near, far, count in zip(
                channels, *map(np.ndarray.tolist, columns), strict=True
            ):
                value = sign * extreme + 0.0
                if abs(value) < np.inf and _is_likely(value, near - extreme, far - near, count):
                    found.setdefault(_spelt(value), []).append((name, count))
        return found


def _spelt(value: float) -> str:
    """As a user would give it to `--missing`, which also matches the nearest float32."""
    short = f"{value:.7g}"
    near = abs(value) < 3e38 and float(np.float32(short)) == value
    return short if near or float(short) == value else repr(value)


def _is_likely(value: float, gap: float, spread: float, count: int) -> bool:
    """`gap` parts the value from the nearest other, and `spread` is the range of the others."""
    if _NINES.fullmatch(f"{value:.7g}") or value in _RAILS or abs(value) > 1e29:
        if abs(value) > 1e29:
            return gap > 1e3 * spread and gap < np.inf
        sure = value <= -999 or count > 1
        return gap > max(0.25 * spread, abs(value) / 50) and (sure or gap > 3 * spread > 0)
    is_round = float(f"{value:.1g}") == value
    return is_round and count > 1 and spread > 0 and gap > (0.1 if value <= -100 else 3) * spread
