"""Table I of Baghi et al. (2015): a faint sinusoid in coloured noise, through two kinds of gaps.

python -m benchmarks.baghi [DRAWS]
"""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

import stream_ar as sar
from benchmarks.harness import print_table
from stream_ar.samples import Flags, Floats

SAMPLES, RATE = 470_000, 4.0
_CIRCLE = 2**20
_FREQUENCY, _GRAVITY, _GRADIENT = 9.4e-4, 4.0, 1.2e-6  # Hz, m/s², 1/s²: the paper's amplitudes
_TRUTH = np.array([3e-15, 20e-6, 20e-6])  # the violation, and two off-centrings in metres
_PAPER = {
    "none": (1.02, 0.96, 0.92),
    "crackles": (65.2, 1.14, 1.19),
    "telemetry": (5.07, 0.98, 0.93),
}


def density(f: Floats) -> Floats:
    """The one-sided noise density (6); a low-pass stands for the unpublished control loop."""
    return np.asarray(1.4e-13**2 * (1 + 8.1e-2 / f + (f / 1.3e-2) ** 4) / (1 + f**8))


def design() -> Floats:
    """Gravity along the sensitive axis, and two gradients at twice its frequency (28)."""
    phase = 2 * np.pi * _FREQUENCY * np.arange(SAMPLES) / RATE
    gradients = _GRADIENT * np.cos(2 * phase), _GRADIENT * np.sin(2 * phase)
    return np.column_stack([_GRAVITY * np.sin(phase), *gradients])


def _coloured(x: Floats, power: float) -> Floats:
    """`x` times this power of the noise's covariance, on a circle much longer than the record."""
    f = np.fft.rfftfreq(_CIRCLE, 1 / RATE)
    gain = (density(np.maximum(f, f[1])) * RATE / 2) ** power
    return np.fft.irfft(gain * np.fft.rfft(x, _CIRCLE))[:SAMPLES]


def noise(random: np.random.Generator) -> Floats:
    """One draw."""
    return _coloured(random.standard_normal(_CIRCLE), 0.5)


def best_weights(signal: Floats) -> tuple[Floats, float]:
    """The ideal estimator, which has every sample and the true spectrum, and its spread."""
    covariance, near_inverse = (
        LinearOperator((SAMPLES, SAMPLES), partial(_coloured, power=power), dtype=float)
        for power in (1, -1)
    )
    weights = cg(covariance, signal, M=near_inverse, rtol=1e-5, maxiter=200)[0]
    weights /= weights @ signal
    return weights, float(np.sqrt(weights @ _coloured(weights, 1)))


def gaps(kind: str, random: np.random.Generator) -> Flags:
    """About 2% of the samples: 5,200 gaps of half a second, or 40 of about a minute."""
    lengths = {"none": [], "crackles": [2] * 5200, "telemetry": random.gamma(4, 60, 40)}[kind]
    lost = np.zeros(SAMPLES, np.bool_)
    for length in np.asarray(lengths):
        start = random.integers(SAMPLES)
        lost[start : start + int(length)] = True
    return lost


def _rows(draws: int) -> Iterator[list[object]]:
    regressors = design()
    weights, limit = best_weights(regressors[:, 0])
    found: dict[str, list[Floats]] = {kind: [] for kind in _PAPER}
    for seed in range(draws):
        random = np.random.default_rng([2015, seed])
        z = noise(random)
        y, ideal = regressors @ _TRUTH + z, _TRUTH[0] + weights @ z
        for kind, results in found.items():
            lost = gaps(kind, random)
            plain = np.linalg.lstsq(regressors[~lost], y[~lost])[0][0]
            fit = sar.regress(np.where(lost, np.nan, y), regressors)
            numbers = 1e15 * np.array([plain, ideal, fit.coefficients[0], fit.std[0]])
            results.append(np.append(numbers, fit.model.order))
    limit *= 1e15
    print(
        f"In 1e-15, over {draws} draws. The truth is 3, and the complete-data limit {limit:.3f}.\n"
    )
    for kind, results in found.items():
        plain, ideals, estimates, sigmas, orders = np.array(results).T
        # An unbiased estimator's departure from the ideal one is uncorrelated with it, so the
        # variances add. That measures the spread far more sharply than the draws do directly.
        excess = (estimates - ideals) ** 2
        spread = np.sqrt(limit**2 + excess.mean())
        yield [
            kind,
            plain.std(ddof=1),
            estimates.mean(),
            f"{estimates.std(ddof=1):.2f} ± {spread / np.sqrt(2 * draws):.2f}",
            f"{spread:.3f} ± {excess.std() / np.sqrt(draws) / (2 * spread):.3f}",
            f"{sigmas.mean():.3f} ± {sigmas.std() / np.sqrt(draws):.3f}",
            round(np.median(orders)),
            ", ".join(map(str, _PAPER[kind])),
        ]


if __name__ == "__main__":
    rows = list(_rows(int(sys.argv[1]) if sys.argv[1:] else 40))
    header = [
        "gaps",
        "OLS spread",
        "mean",
        "spread",
        "spread, sharpened",
        "reported sigma",
        "order",
    ]
    print_table([*header, "paper: OLS, spread, reported"], rows)
