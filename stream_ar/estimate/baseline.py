"""The level and the spread that a channel is measured from, before a stationary model is fitted."""

import math

import numpy as np

from stream_ar.estimate.conditional import Indices
from stream_ar.samples import Floats

_ROUNDING = 1e-15
_SIGNIFICANT = 4.0  # standard errors
_MOST_GROWTH = 10.0  # of the spread, from one end of the record to the other
_ROUGH = 0.05  # the size of the changes over that of the swing, below which a signal is smooth


def baseline_of(x: Floats, steps: Indices) -> tuple[Floats, Floats]:
    """Each sample's level and spread. The spread is 0 if the level explains everything.

    The level starts anew at each of `steps`, and follows a straight line where that dominates.
    """
    where = np.flatnonzero(~np.isnan(x))
    piece = np.searchsorted(steps, np.arange(len(x)), "right")
    level = x[where[np.searchsorted(where, [0, *steps])]][piece]
    size = float(np.abs(x - level)[where].max())
    if not size:
        return level, np.zeros(len(x))

    def means(values: Floats) -> Floats:
        return np.asarray(np.bincount(piece[where], values) / np.bincount(piece[where]))[piece]

    rest = (x - level)[where] / size
    times, centre = np.arange(len(x)) - means(where.astype(float)), means(rest)
    rest -= centre[where]
    slope = float(times[where] @ rest / (times[where] @ times[where]))
    # A stationary model would pull a gap at either end of a ramp back towards its middle.
    if len(where) < 5 or np.var(rest - slope * times[where]) > 0.5 * np.var(rest):
        slope = 0.0
    rest -= slope * times[where]
    left = float(rest.std()) if rest.std() > _ROUNDING else 0.0
    growth = _growth(where, rest, len(x)) if slope and left else np.ones(len(x))
    return level + size * (centre + slope * times), size * left * growth


def _growth(where: Indices, rest: Floats, n: int) -> Floats:
    """The swing about a trend often grows along it. That as a straight line through 1, if so."""
    changes = np.abs(np.diff(rest))
    swelling = _rise(where, np.abs(rest)), _rise(where[1:], changes)
    if max(min(swelling), -max(swelling)) < _SIGNIFICANT or changes.mean() < _ROUGH * rest.std():
        return np.ones(n)
    ends = np.polyval(np.polyfit(where, np.abs(rest), 1), where[[0, -1]])
    ends = np.maximum(ends, ends.max() / _MOST_GROWTH)
    return np.asarray(np.interp(np.arange(n), where[[0, -1]], ends / ends.mean()))


def _rise(times: Indices, sizes: Floats) -> float:
    """How many standard errors the correlation of `sizes` with time lies above zero."""
    return math.sqrt(len(times)) * float(np.corrcoef(times, sizes)[0, 1]) if sizes.std() else 0.0
