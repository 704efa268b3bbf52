"""The test on the colour of the whitened samples: their partial autocorrelations, in windows.

Lags count measured samples, not slots. Innovations stay independent when the lost ones are left
out, so the test's null distribution is the same at any loss.

A `tally` is a run of cells: the sums of products at lags 0 to LAGS, the number of samples, and the
sum of fourth powers.
"""

import numpy as np
from numpy.typing import NDArray

from stream_ar.kernels.compiler import kernel, step
from stream_ar.kernels.lanes import (
    Cells,
    Truth,
    Value,
    cells_of,
    constant,
    larger,
    part,
    smaller,
    sqrt,
    where,
)

LAGS = 8
N = LAGS + 1  # a tally's count
FOURTH = LAGS + 2
TALLY = LAGS + 3
WINDOWS = (4, 8, 13, 24)  # in reviews
KEPT = WINDOWS[-1]
LEAST_WINDOW = 48  # samples

RECENT = 0  # the last LAGS samples, newest first
USUAL = RECENT + LAGS  # the partial autocorrelations of TOTAL
DOUBT = USUAL + LAGS  # the variance that refits of the model have added to each of them
TOTAL = DOUBT + 1  # the tally of the channel's past, with forgetting
NEW = TOTAL + TALLY  # the tally since the last review
RING = NEW + TALLY  # the tallies of the last KEPT reviews
WORK = RING + KEPT * TALLY
SIZE = WORK + TALLY + 3 * LAGS

_MEMORY = 16_384
_FLOOR = 1.01  # white noise added to a tally, since one cut from a stream need not be positive


@step
def correlate(s: Cells, z: Value, use: Truth) -> None:
    """Add a sample's products to the new tally."""
    z = where(use, z, 0.0)
    s[NEW] += z * z
    s[NEW + FOURTH] += (z * z) * (z * z)
    s[NEW + N] += where(use, 1.0, 0.0)
    newer = z
    for lag in range(LAGS):
        older = s[RECENT + lag]
        s[NEW + 1 + lag] += z * older
        s[RECENT + lag] = where(use, newer, older)
        newer = older


@step
def partial_correlations(tally: Cells, k: Cells, work: Cells) -> None:
    """Write the tally's partial autocorrelations to `k`, by Schur's recursion."""
    ahead, behind = work, part(work, LAGS, 0)
    for lag in range(LAGS):
        ahead[lag], behind[lag] = tally[lag + 1], tally[lag]
    behind[0] = _FLOOR * tally[0] + 1e-100
    for m in range(LAGS):
        k[m] = larger(smaller(ahead[m] / behind[0], 0.99), -0.99)
        for i in range(LAGS - m):
            f, b = ahead[m + i], behind[i]
            ahead[m + i], behind[i] = f - k[m] * b, b - k[m] * f


@step
def window_distance(s: Cells, window: Cells) -> Value:
    """How far a window's colour lies from the usual: chi-squared, LAGS degrees of freedom."""
    k = part(window, TALLY, 0)
    partial_correlations(window, k, part(k, LAGS, 0))
    distance = constant(s, 0.0)
    for m in range(LAGS):
        distance += (k[m] - s[USUAL + m]) * (k[m] - s[USUAL + m])
    n, total = window[N], s[TOTAL + N]
    variance = 1 / n - 1 / total + s[DOUBT]  # the total includes the window
    return where((n >= LEAST_WINDOW) & (total >= 1.5 * n), distance / variance, 0.0)


@step
def review_colour(s: Cells, review: int) -> Value:
    """File the new tally, and return the largest distance of any window."""
    keep = smaller((_MEMORY - s[NEW + N]) / larger(s[TOTAL + N], 1.0), 1.0)
    old_share = keep * s[TOTAL + N] / larger(keep * s[TOTAL + N] + s[NEW + N], 1.0)
    s[DOUBT] = larger(s[DOUBT] * old_share * old_share, 1e-30)
    ring, window = part(s, RING, TALLY), part(s, WORK, 0)
    for i in range(TALLY):
        s[TOTAL + i] = keep * s[TOTAL + i] + s[NEW + i]
        ring[review % KEPT, i] = s[NEW + i]
        s[NEW + i] = window[i] = 0.0
    partial_correlations(part(s, TOTAL, 0), part(s, USUAL, 0), part(window, TALLY, 0))

    largest, done = constant(s, 0.0), 0
    for length in WINDOWS:
        for age in range(done, length):
            for i in range(TALLY):
                window[i] += ring[(review - age) % KEPT, i]
        largest, done = larger(window_distance(s, window), largest), length
    return largest


@step
def colour_widening(s: Cells) -> Value:
    """How many times more a sum of squares varies at the usual colour than when white."""
    squares = constant(s, 0.0)
    for lag in range(1, LAGS + 1):
        squares += s[TOTAL + lag] * s[TOTAL + lag]
    unknown = LEAST_WINDOW / (s[TOTAL + N] + LEAST_WINDOW)  # so few samples may hide any colour
    return 1 + 2 * squares / (s[TOTAL] * s[TOTAL] + 1e-100) + unknown * unknown


@step
def tail_widening(s: Cells) -> Value:
    """How much heavier tails call for wider limits: 1 unless they are clearly not Gaussian.

    Heaviness is the variance of a square over its Gaussian value. Its square is about the widening
    that Laplace noise needs.
    """
    n = s[TOTAL + N]
    heaviness = (n * s[TOTAL + FOURTH] / (s[TOTAL] * s[TOTAL] + 1e-100) - 1) / 2
    beyond_chance = heaviness - 6 / sqrt(n + 1)
    clear = larger(beyond_chance, 1.0)
    return clear * clear


@kernel
def growing_colours(
    z: NDArray[np.float64], k: NDArray[np.float64], work: NDArray[np.float64]
) -> None:
    """Write to row `n` of `k` the partial autocorrelations of `z[: n + 1]`. `work` is (1, SIZE)."""
    s = cells_of(work, 0)
    for n in range(len(z)):
        correlate(s, z[n], True)
        partial_correlations(part(s, NEW, 0), cells_of(k, n), part(s, WORK, 0))
