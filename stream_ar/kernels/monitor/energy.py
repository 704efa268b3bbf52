"""Tests on the size of the whitened samples: one at a time, and in cumulative sums.

Sizes are measured against the channel's own level, which is learned as the samples come (Hawkins'
self-starting charts). The state `s` is a row of cells for eight channels.
"""

from stream_ar.kernels.compiler import step
from stream_ar.kernels.lanes import Cells, Truth, Value, larger, smaller, where

# Each cumulative sum is Page's test for a variance this many times the level. The large ratios find
# short bursts, and those near 1 find long ones.
RATIOS = (16.0, 4.0, 2.0, 1.4, 0.6, 0.2)
RISES = 4
TESTS = len(RATIOS)

LEVEL = 0  # the usual variance of the whitened samples
COUNT = 1  # the samples' worth of knowledge behind it
NEW_COUNT, NEW_SUM = 2, 3  # since the last review
SUMS = 4
SIZE = SUMS + TESTS

# The places in `limits`: one for each ratio's sum, then one for a single squared sample.
DRIFTS, LIMITS, SINGLE = 0, TESTS, 2 * TESTS

WARM_UP = 24
CLIP = 16.0  # squared sigmas: one sample teaches no more than this
ONE_COUNT = 5.0
_MEMORY = 8192
_TINY = 1e-200


@step
def normalise(s: Cells, w: Value) -> Value:
    """The sample's square as a chi-squared variable with one degree of freedom.

    Against a level from n samples it follows Student's t, and (n - 1/2) log(1 + t²/n) is then very
    nearly chi-squared. The logarithm is replaced by its lower bound 2x / (2 + x).
    """
    n, square = s[COUNT], w * w
    return (2 * n - 1) * square / (2 * n * s[LEVEL] + square + _TINY)


@step
def allow_for_counts(energy: Value, coarseness: Value) -> Value:
    """Draw an energy towards 1 as far as the signal is coarse, where a count's step is no news.

    The rarer such steps, the larger their energy: after the first line it is ONE_COUNT at most.
    """
    excess = (1 - coarseness) * (energy - 1)
    return 1 + excess - coarseness * smaller(excess, ONE_COUNT)


@step
def accumulate(s: Cells, test: int, energy: Value, use: Truth, limits: Cells) -> Value:
    """Advance one cumulative sum, and return it as a share of its limit."""
    change = energy - limits[DRIFTS + test]
    total = larger(s[SUMS + test] + (change if test < RISES else -change), 0.0)
    s[SUMS + test] = where(use, total, s[SUMS + test])
    return s[SUMS + test] * limits[LIMITS + test]


@step
def learn(s: Cells, w: Value, coarseness: Value, use: Truth) -> None:
    """Note a sample for the next review."""
    clipped = (s[COUNT] >= WARM_UP) & (coarseness < 0.5)
    square = where(clipped, smaller(w * w, CLIP * s[LEVEL]), smaller(w * w, 1 / _TINY))
    s[NEW_SUM] += where(use, square, 0.0)
    s[NEW_COUNT] += where(use, 1.0, 0.0)


@step
def review_level(s: Cells) -> None:
    """Fold the new samples into the level."""
    count = smaller(s[COUNT] + s[NEW_COUNT], _MEMORY)
    share = 1 / larger(count, _TINY)
    s[LEVEL] = larger(s[LEVEL] * (1 - s[NEW_COUNT] * share) + s[NEW_SUM] * share, _TINY)
    s[COUNT], s[NEW_COUNT], s[NEW_SUM] = count, 0.0, 0.0
