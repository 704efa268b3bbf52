"""Mean model error of `fit_ml` on the AR(5) of Broersen, de Waele and Bos (2004).

python -m benchmarks.broersen [SHARE_OF_THE_DRAWS]
"""

import sys
from collections.abc import Iterator

import numpy as np
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acovf

import stream_ar as sar
from benchmarks.harness import print_table
from stream_ar.samples import Floats

PROCESS = sar.ARModel([1.98, -1.76, 1.78, -1.75, 0.73])

# Remaining samples, their share, the order (None: selected), draws, and the paper's mean error.
_CASES = (
    (100, 0.95, 5, 500, 11.8),
    (100, 0.9, 5, 500, 12.6),
    (100, 0.8, 5, 500, 8.5),
    (100, 0.5, 5, 500, 40.7),
    (1000, 0.95, 5, 200, 5.1),
    (1000, 0.9, 5, 200, 4.9),
    (1000, 0.8, 5, 200, 4.5),
    (1000, 0.5, 5, 200, 30.2),
    (10_000, 0.1, 5, 50, 132.0),
    (10_000, 0.1, None, 50, 76.0),
)


def model_error(model: sar.ARModel, remaining: int) -> float:
    """The paper's equation 8: the excess error of predicting new data, times the sample count."""
    taps = np.append(1, -model.coefficients)
    r = arma_acovf(np.append(1, -PROCESS.coefficients), [1], max(len(taps), PROCESS.order + 1))
    return float(remaining * (taps @ toeplitz(r[: len(taps)]) @ taps - 1))


def draw(remaining: int, share: float, seed: int) -> Floats:
    """A record in which exactly `remaining` samples, chosen at random, are left."""
    random = np.random.default_rng([2004, remaining, seed])
    y = PROCESS.simulate(round(remaining / share), random)
    y[random.permutation(len(y))[remaining:]] = np.nan
    return y


def _rows(effort: float) -> Iterator[list[object]]:
    for remaining, share, order, draws, paper in _CASES:
        errors = np.array(
            [
                model_error(sar.fit_ml(draw(remaining, share, seed), order), remaining)
                for seed in range(max(2, round(effort * draws)))
            ]
        )
        mean = f"{errors.mean():.1f} ± {errors.std(ddof=1) / np.sqrt(len(errors)):.1f}"
        median = float(np.median(errors))
        yield [f"{remaining:,}", share, order or "selected", len(errors), mean, median, paper]


if __name__ == "__main__":
    header = ["remaining", "share", "order", "draws", "mean error", "median", "paper's mean"]
    print_table(header, _rows(float(sys.argv[1]) if sys.argv[1:] else 1.0))
