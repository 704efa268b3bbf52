"""Models of a channel that is measured more slowly than its grid, such as in every sixth slot.

Its samples cannot tell a frequency from that frequency's aliases, and the likeliest model is as
often a fast oscillation through them as a smooth curve. The smooth one is what its owner means.
"""

import numpy as np

from stream_ar.estimate.burg import burg
from stream_ar.estimate.surface import Place, Surface, coefficients_of
from stream_ar.kernels.levinson import step_down
from stream_ar.samples import Floats

_FEWEST_SAMPLES = 16
_STRAYS = 0.02  # the share of spacings that may be shorter
_EVEN = 3  # the median spacing over the shortest; random losses spread them far wider
_FAINT = 0.2  # a pole of this radius makes no peak anywhere


def stride_of(x: Floats) -> int:
    """How many slots apart the closest samples lie, if they keep a pace of their own, or else 1."""
    spacings = np.diff(np.flatnonzero(~np.isnan(x)))
    if len(spacings) < _FEWEST_SAMPLES:
        return 1
    shortest = int(np.quantile(spacings, _STRAYS, method="lower"))
    return shortest if np.median(spacings) <= _EVEN * shortest else 1


def slow_minima(surface: Surface, stride: int, highest: int) -> list[Place]:
    """The likelihood's minima up to an order that have no peak above the samples' own Nyquist."""
    coarse = np.full(surface.times[-1] // stride + 1, np.nan)
    coarse[surface.times // stride] = surface.values
    found = [surface.descend(np.zeros(1))]
    for order in range(1, highest + 1):
        poles = np.roots(np.append(1, -burg(coarse, max_order=order).coefficients))
        roots = poles[(poles.imag != 0) | (poles.real > 0)].astype(complex) ** (1 / stride)
        best = _poles(min(found, key=lambda at: at.cost).point)
        for known in (roots, best):
            start = np.append(known, np.full(order - len(known), 0.5 ** (1 / stride)))
            a = np.array(-np.poly(start).real[1:], np.float64)
            if step_down(a, k := np.empty(order)):
                place = surface.descend(np.append(np.arctanh(k), 0.0), 1e-2, 40)
                if _is_slow(place.point, stride):
                    found.append(place)
    return found


def _is_slow(point: Floats, stride: int) -> bool:
    """Whether the model at this point of a `Surface` has all its peaks in the samples' own band."""
    poles = _poles(point)
    return bool(((np.abs(np.angle(poles)) <= np.pi / stride) | (np.abs(poles) < _FAINT)).all())


def _poles(point: Floats) -> np.ndarray:
    return np.roots(np.append(1, -coefficients_of(np.tanh(point[None, :-1]))[0]))
