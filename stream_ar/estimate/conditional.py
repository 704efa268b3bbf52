"""What one stationary model says about one channel's lost samples."""

import math

import numpy as np
from numpy.typing import NDArray

from stream_ar import limits
from stream_ar.errors import InputError
from stream_ar.kernels import interpolation
from stream_ar.kernels.levinson import step_down
from stream_ar.model import ARModel
from stream_ar.samples import Flags, Floats

Indices = NDArray[np.int64]


class Conditional:
    """The Gaussian distribution of the samples that are NaN in `x`, given all the others.

    Each method returns one value for each lost sample, in order.
    """

    def __init__(self, x: Floats, model: ARModel) -> None:
        lost = np.isnan(x)
        where = np.flatnonzero(lost)
        widths = np.searchsorted(where, where + model.order, "right") - np.arange(len(where))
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
        interpolation.triangulate(
            reflections, centred, where, self._rows, self._factor, self._target
        )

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
