"""The speed of whitening and of the likelihood fit, beside SciPy and statsmodels."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX

import stream_ar as sar
from benchmarks.broersen import PROCESS
from benchmarks.harness import (
    Comparison,
    best_times,
    duration,
    print_comparisons,
    print_table,
    real_data,
)
from stream_ar.estimate.simulation import random_loss
from stream_ar.estimate.surface import Surface
from stream_ar.kernels.threads import threads


def compare() -> list[Comparison]:
    """Each piece of work beside its peer."""
    with threads(1):
        return [_likelihood(), _whitening()]


def _likelihood() -> Comparison:
    y = random_loss(PROCESS.simulate(2000, seed=1), 0.3)
    y = (y - np.nanmean(y)) / np.nanstd(y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ours, theirs = best_times(
            lambda: sar.fit_ml(y, order=5), lambda: SARIMAX(y, order=(5, 0, 0)).fit(disp=False)
        )
    work = "`fit_ml`, order 5, 2,000 samples, 30% lost"
    return Comparison(work, "statsmodels' SARIMAX", ours, theirs, "a fit", 10)


def _whitening() -> Comparison:
    strain = np.load(real_data("ligo/gw150914_h1.npy"))
    model = sar.burg(strain[: 15 * 4096], order=1024)
    y = strain.copy()
    for start in np.linspace(5000, len(y) - 5000, 16).astype(int):
        y[start : start + 16] = np.nan
    taps = np.append(1, -model.coefficients)
    ours, theirs = best_times(
        lambda: sar.whiten(y, model), lambda: lfilter(taps, 1, strain), repeats=15
    )
    work = "`whiten`, order 1,024, 32 s of strain with 16 gaps"
    return Comparison(work, "`scipy.signal.lfilter` with no gaps", ours, theirs, "a record", 1 / 5)


def _whitener_costs() -> Iterator[list[str | int]]:
    for order in (2, 8, 32, 128):
        model = sar.burg(PROCESS.simulate(20_000), order=order)
        runs, sizes = [], []
        for channels, loss in ((1, 0), (1, 0.3), (256, 0), (256, 0.3)):
            y = PROCESS.simulate(2**18 if channels > 1 else 2**15).reshape(-1, channels)
            runs.append(partial(sar.whiten, random_loss(y, loss), model))
            sizes.append(y.size)
        times = best_times(*runs)
        yield [order, *(duration(time / size) for time, size in zip(times, sizes, strict=True))]


def _likelihood_costs() -> Iterator[list[str | float]]:
    for share in (0.5, 0.2, 0.1, 0.05, 0.01, 0.001):
        y = random_loss(PROCESS.simulate(int(2000 / share)), 1 - share) / 5
        runs = [
            partial(Surface(y, method).survey, np.append(0.8 * (-0.5) ** np.arange(order), 0))
            for order in (5, 10)
            for method in ("kalman", "arfil")
        ]
        yield [share, *map(duration, best_times(*runs, repeats=3))]


if __name__ == "__main__":
    print_comparisons(compare())
    with threads(1):
        header = ["`whiten`, a sample: order", "1 channel", "30% lost", "256 channels", "30% lost"]
        print_table(header, _whitener_costs())
        header = ["a gradient, 2,000 samples: share", "Kalman, 5", "ARFIL", "Kalman, 10", "ARFIL"]
        print_table(header, _likelihood_costs())
