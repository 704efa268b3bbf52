"""Burg's lattice over the segments of a record, with long segments' middles taken in bulk.

The lattice costs O(n) an order. But over a segment padded with zeros, the correlations of the
forward and backward errors f and b follow from those of the order before, at O(1) a lag. Padding
spoils only the segment's ends. So the lattice may run on a segment's two ends joined together,
and the difference between the correlations of the whole and of that stump supplies the rest.
"""

import numpy as np
from numpy.typing import NDArray

from stream_ar.kernels.burg.orders import ERRORS, K, reflection
from stream_ar.kernels.compiler import kernel, step, summing_step
from stream_ar.kernels.levinson import Floats

Indices = NDArray[np.int64]


@summing_step
def _sums(f: Floats, b: Floats) -> tuple[float, float]:
    plus = minus = 0.0
    for i in range(len(f)):
        plus += (f[i] + b[i]) * (f[i] + b[i])
        minus += (f[i] - b[i]) * (f[i] - b[i])
    return plus, minus


@step
def _reflect(f: Floats, b: Floats, k: float) -> None:
    for i in range(len(f)):
        f[i], b[i] = f[i] - k * b[i], b[i] - k * f[i]


@step
def _reflect_correlations(auto: Floats, ahead: Floats, behind: Floats, k: float) -> None:
    """What `_reflect` does to ff + bb, and to fb at positive and at negative lags."""
    for d in range(len(auto)):
        u, v, w = auto[d], ahead[d], behind[d]
        auto[d] = (1 + k * k) * u - 2 * k * (v + w)
        ahead[d] = v - k * (u - k * w)
        behind[d] = w - k * (u - k * v)


def _advance(
    f: Floats,
    b: Floats,
    starts: Indices,
    lengths: Indices,
    middles: Floats,
    path: Floats,
    first: int,
    last: int,
    least: float,
) -> tuple[int, float]:
    """Find columns `first` to `last` of the path. Returns how far it came, and the next `least`.

    The segments are sorted, longest first. The recursion ends once the prediction error has fallen
    to `least` times what it is now. `middles` has no columns if nothing was cut out. Else its rows
    are ff + bb from lag 0 up, fb from lag 1 up, and in its second half fb from lag 0 down.
    """
    k, q = path[K], middles.shape[1]
    for m in range(first, last):
        plus = minus = 0.0
        active = 0
        while active < len(starts) and lengths[active] > m + 1:
            s, e = starts[active], starts[active] + lengths[active]
            one, other = _sums(f[s + m + 1 : e], b[s : e - m - 1])
            plus, minus, active = plus + one, minus + other, active + 1
        if q:
            plus += middles[0, 0] + 2 * middles[1, m]
            minus += middles[0, 0] - 2 * middles[1, m]
        if least >= 1 or not plus + minus > 0:
            return m, 1.0
        k[m], gain = reflection(plus, minus, least)
        path[ERRORS, m] = (plus + minus) / 4
        least /= gain
        for j in range(active):
            s, e = starts[j], starts[j] + lengths[j]
            _reflect(f[s + m + 1 : e], b[s : e - m - 1], k[m])
        if q:
            # Delaying b by a sample moves each cross-correlation by one lag.
            lags, middle = len(k) - m, len(k) - m - 1
            middles[2, middle] = middles[1, m]
            auto, ahead = middles[0, :lags], middles[1, m : m + lags]
            _reflect_correlations(auto, ahead, middles[2, middle : middle + lags], k[m])
    return last, least


advance = kernel(_advance, _nrt=False)
