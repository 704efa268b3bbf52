"""What one stationary model says about one channel's lost samples."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from stream_ar import limits
from stream_ar.errors import InputError
from stream_ar.kernels import interpolation
from stream_ar.kernels.levinson import step_down
from stream_ar.model import ARModel
from stream_ar.samples import Flags, Floats

Indices = NDArray[np.int64]

NO_CUTS: Indices = np.zeros(0, np.int64)


class Conditional:
    """The Gaussian distribution of the samples that are NaN in `x`, given all the others.

    Each method returns one value for each lost sample, in order. What lies before an index in
    `cuts` is independent of what lies from there on.
    """

    def __init__(self, x: Floats, model: ARModel, cuts: Indices = NO_CUTS) -> None:
        lost = np.isnan(x)
        where = np.flatnonzero(lost)
        stops = np.append(cuts, len(x))[np.searchsorted(cuts, where, "right")]
        reached = np.searchsorted(where, np.minimum(where + model.order + 1, stops))
        widths = reached - np.arange(len(where))
        self._rows = np.concatenate([[0], np.cumsum(widths)])
        self._width = int(widths.max(initial=1))
        size = 8 * (int(self._rows[-1]) + self._width**2)
        if size > limits.STATE_BYTES:
            raise InputError(
                f"filling {len(where):,} samples at order {model.order:,} needs "
                f"{size / limits.MIB:,.0f} MiB, and the limit is "
                f"{limits.STATE_BYTES // limits.MIB:,} MiB; lower the order, or split the record"
            )
        self._level, self._sigma = model.mean, math.sqrt(model.variance)
        self._factor, self._target = np.zeros(self._rows[-1]), np.zeros(len(where))
        reflections = np.empty(model.order)
        step_down(model.coefficients.copy(), reflections)
        centred = np.where(lost, 0.0, x - model.mean)
        for start, stop in pairwise([0, *cuts.tolist(), len(x)]):
            first, last = np.searchsorted(where, [start, stop])
            piece = centred[start:stop], where[first:last] - start, self._rows[first : last + 1]
            interpolation.triangulate(reflections, *piece, self._factor, self._target[first:last])

    def mean(self) -> Floats:
        """The fills of least mean square error."""
        return self._solve(self._target.copy())

    def draw(self, random: np.random.Generator) -> Floats:
        """One joint draw, as noisy as the lost samples were."""
        return self._solve(self._target + self._sigma * random.standard_normal(len(self._target)))

    def std(self) -> Floats:
        """The standard deviation of each lost sample about its mean."""
        std, scratch = np.empty(len(self._target)), np.zeros((self._width, self._width))
        interpolation.deviations(self._rows, self._factor, scratch, std)
        return self._sigma * std

    def _solve(self, target: Floats) -> Floats:
        interpolation.substitute(self._rows, self._factor, target)
        return target + self._level


def straight_lines(x: Floats, cuts: Indices, otherwise: Floats) -> Floats:
    """Each lost sample on the line between its measured neighbours, if no cut or end intervenes."""
    lost, measured = np.flatnonzero(np.isnan(x)), np.flatnonzero(~np.isnan(x))
    pieces = np.concatenate([[-1], np.searchsorted(cuts, measured, "right"), [-1]])
    after = np.searchsorted(measured, lost) + 1
    spanned = pieces[after - 1] == pieces[after]
    return np.where(spanned, np.interp(lost, measured, x[measured]), otherwise)


def gaps_of(lost: Flags) -> tuple[Indices, Indices]:
    """Where each run of lost samples starts, and how long it is."""
    edges = np.flatnonzero(np.diff(lost, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def in_gaps_over(lost: Flags, length: float) -> Flags:
    """Which samples lie in a gap of more than `length` samples."""
    lengths = gaps_of(lost)[1]
    inside = np.zeros_like(lost)
    inside[lost] = np.repeat(lengths > length, lengths)
    return inside
