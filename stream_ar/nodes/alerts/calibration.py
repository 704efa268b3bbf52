"""Turns a false alarm rate into the limit of each test, without SciPy."""

import math
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from stream_ar.kernels.monitor import colour, energy, lookout
from stream_ar.samples import Floats

# The shares of the rate. The tests for stuck values and for loss rest on no exact distribution, so
# they are set far on the safe side and take none.
SINGLE_SHARE, SUM_SHARE, COLOUR_SHARE = 0.35, 0.4, 0.25

# On noise, a cumulative log likelihood ratio passes h at a rate of about C exp(-h) a sample
# (Siegmund's renewal approximation). This is C for each of `energy.RATIOS`.
RENEWAL = (0.04869, 0.07382, 0.04656, 0.01781, 0.04552, 0.21899)


@dataclass(frozen=True)
class Limits:
    """The kernel's limits as a (1, n) `table`, and those that the diagnosis shares."""

    table: Floats
    sigmas: float  # an outlier's
    distance: float  # a change of colour's


@lru_cache(maxsize=8)
def limits_for(rate: float) -> Limits:
    """The limits at which Gaussian noise trips some test `rate` times a sample."""
    rate = max(rate, 1e-300)
    sigmas = -NormalDist().inv_cdf(SINGLE_SHARE * rate / 2)
    distance = _chi_squared_quantile(
        COLOUR_SHARE * rate * lookout.REVIEW / len(colour.WINDOWS), colour.LAGS
    )
    ratios = np.array(energy.RATIOS)
    # A sample's log likelihood ratio is slope * (energy - drift).
    slopes, drifts = (1 - 1 / ratios) / 2, np.log(ratios) / (1 - 1 / ratios)
    heights = np.maximum(np.log(np.array(RENEWAL) * energy.TESTS / (SUM_SHARE * rate)), 1.0)
    rarity = max(-math.log(rate), 14.0)
    table = np.array([[*drifts, *(abs(slopes) / heights), sigmas**2, distance, rarity]])
    return Limits(table, sigmas, distance)


def _chi_squared_quantile(chance: float, freedom: int) -> float:
    """The value that is exceeded with this chance, for even degrees of freedom."""
    half = float(freedom)
    for _ in range(60):
        series = sum(half**i / math.factorial(i) for i in range(freedom // 2))
        half = math.log(series / min(chance, 0.1))
    return 2 * half
