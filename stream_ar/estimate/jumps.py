"""Finds the rare spikes and steps of one channel, which no AR model of the rest could have made."""

import numpy as np

from stream_ar.estimate.conditional import Indices
from stream_ar.samples import Floats

_FEWEST_SAMPLES = 32
_RARE = 50  # at most one change in this many is a jump
_OUTSTANDING = 6.0  # times the largest of the other changes: about 30 sigma in white noise
_ALONE, _NEAR = 15.0, 8  # times the median change within this many samples, or it is a burst
_ROUNDING = 1e-13


def without_spikes(x: Floats) -> Floats:
    """A copy in which a lone sample, between a jump out and a jump back, is lost."""
    where = np.flatnonzero(~np.isnan(x))
    jumps = _jumps(where, x[where])
    tops = jumps[1:][np.diff(jumps) == 1]
    before, top, after = (x[where[tops + offset]] for offset in (-1, 0, 1))
    x = x.copy()
    x[where[tops[np.abs(after - before) < np.abs(top - before) / 4]]] = np.nan
    return x


def steps_of(x: Floats) -> tuple[Indices, Indices]:
    """The last measured sample before each jump, and the first one after it."""
    where = np.flatnonzero(~np.isnan(x))
    jumps = _jumps(where, x[where])
    return where[jumps], where[jumps + 1]


def _jumps(times: Indices, values: Floats) -> Indices:
    """Each `i` at which the slope from sample `i` to the next is far from both slopes beside it."""
    if len(times) < _FEWEST_SAMPLES:
        return np.zeros(0, np.int64)
    spans = np.diff(times)
    slopes = np.diff(values) / spans
    turns = np.diff(np.pad(slopes, 1, "reflect"))
    # Across a long gap the slope of any smooth curve turns far, and its curvature stays the same.
    reaches = np.convolve(np.pad(spans, 1, "reflect"), [0.5, 0.5], "valid")
    floor = _ROUNDING * float(np.median(np.abs(values)))
    found = _outstanding(turns / reaches, floor)
    steep = _outstanding(turns, floor)
    usual = np.quantile(np.abs(slopes), 1 - 1 / _RARE, method="lower")
    return np.union1d(found, steep[np.abs(slopes[steep]) > _OUTSTANDING * usual])


def _outstanding(turns: Floats, floor: float) -> Indices:
    into, out = turns[:-1], turns[1:]
    sizes = np.where((into > 0) != (out > 0), np.minimum(np.abs(into), np.abs(out)), 0.0)
    rank = -2 * (4 + len(sizes) // _RARE)  # a jump makes two turns
    usual = float(np.partition(np.abs(turns), rank)[rank])
    if usual <= floor:  # the jumps are all that happens, and so they are the signal
        return np.zeros(0, np.int64)
    found = np.flatnonzero(sizes > _OUTSTANDING * usual)
    near = np.pad(np.abs(turns), _NEAR, "reflect")[found[:, None] + np.arange(2 * _NEAR + 2)]
    return np.asarray(found[sizes[found] > _ALONE * np.median(near, axis=1)])
