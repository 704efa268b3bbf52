"""Scores the reconstructor on real channels, beside hold, linear, PCHIP and SARIMAX.

python -m benchmarks.real_series [scores] [sets] [options] [peers]
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

import stream_ar as sar
from benchmarks.fill_score import (
    CASES,
    SHORT,
    Score,
    Trial,
    geometric_mean,
    interpolate,
    score,
    score_cases,
)
from benchmarks.harness import print_table
from benchmarks.real_channels import Channels, held_out, more_series, series
from stream_ar.estimate.simulation import hold_last
from stream_ar.samples import Floats

SEEDS = 16
HEADINGS = [f"{loss}, {f'lag {lag}' if lag else 'causal'}" for loss, lag in CASES]
SUMMARY = [*HEADINGS, "worst channel", "worst seed", "median band", "least band"]


def print_scores() -> None:
    """Each series with the defaults: the error ratio, and the 90% band's coverage."""
    table = {name: [*score_cases(x, SEEDS), _long_gaps(x)] for name, x in series().items()}
    rows = [
        [name, *(f"{each.ratio:#.2g} ({each.coverage:.0%})" for each in scores)]
        for name, scores in table.items()
    ]
    means = [
        f"{geometric_mean(s.ratio for s in each):.3f} ({np.median([s.coverage for s in each]):.0%})"
        for each in zip(*table.values(), strict=True)
    ]
    print_table(["series", *HEADINGS, "long gaps, causal"], [*rows, ["**all**", *means]])


def print_sets() -> None:
    """Every set of channels, at three orders and on short records."""
    sets = {"14 series": series(), "13 more": more_series(), "held out": held_out()}
    rows = (
        [f"{name}, {label}", *_summary(channels, length, order=order)]
        for name, channels in sets.items()
        for label, order, length in (
            ("order 8", 8, None),
            ("order 16", 16, None),
            ("order 32", 32, None),
            (f"{SHORT} samples", 8, SHORT),
        )
    )
    print_table(["channels", *SUMMARY], rows)


def print_options() -> None:
    """What the order, the forgetting, the lag and the method are worth on the 14 series."""
    channels = series()
    choices: list[dict[str, Any]] = [
        {"order": 2},
        {"order": 4},
        {},
        {"forgetting": 0.99},
        {"forgetting": 0.9999},
        {"forgetting": 1},
        {"method": "classic"},
    ]
    rows = ([_named(each), *_summary(channels, None, **each)[:5]] for each in choices)
    print_table(["options", *SUMMARY[:5]], rows)
    lags = (1, 2, 4, 8, 16, 32, 64)
    trials = {
        loss: [Trial.of(x, loss, SEEDS) for x in channels.values()] for loss in ("random", "bursts")
    }
    print_table(
        ["over linear, at lag", *map(str, lags)],
        (
            [loss, *(geometric_mean(score(trial, lag).ratio for trial in each) for lag in lags)]
            for loss, each in trials.items()
        ),
    )


def print_peers() -> None:
    """Every method's error over that of linear interpolation, on one seed."""
    for loss in ("random", "bursts"):
        table = {name: list(_peers(Trial.of(x, loss, 1))) for name, x in series().items()}
        # SARIMAX loses its precision on these two, which would hide how it does on the rest.
        rough = [row for name, row in table.items() if name not in ("attitude", "orbit_position")]
        for name, rows in (("**all**", list(table.values())), ("**but the two smoothest**", rough)):
            table[name] = [geometric_mean(each) for each in zip(*rows, strict=True)]
        print_table(
            [loss, "hold", "ours, causal", "PCHIP", "SARIMAX", "ours, lag 32"],
            ([name, *ratios] for name, ratios in table.items()),
        )


def _long_gaps(x: Floats) -> Score:
    return score(Trial.of(x, "long gaps", SEEDS), 0)


def _named(options: dict[str, Any]) -> str:
    return ", ".join(f"`{name}={value!r}`" for name, value in options.items()) or "defaults"


def _summary(channels: Channels, length: int | None, **options: Any) -> list[object]:
    table = {name: score_cases(x, SEEDS, length, **options) for name, x in channels.items()}
    cases = list(zip(*table.values(), strict=True))
    ratio, name = max((s.ratio, name) for name, scores in table.items() for s in scores)
    medians = [np.median([s.coverage for s in each]) for each in cases]
    return [
        *(geometric_mean(s.ratio for s in each) for each in cases),
        f"{ratio:#.3g} ({name})",
        max(s.worst for each in cases for s in each),
        f"{100 * min(medians):.0f}–{max(medians):.0%}",
        "{:.0%} ({})".format(*min((s.coverage, n) for n, each in table.items() for s in each)),
    ]


def _peers(trial: Trial) -> Iterator[float]:
    y = trial.lossy[:, 0]
    n, seen = np.arange(len(y)), ~np.isnan(y)
    for filled in (
        hold_last(y),
        sar.reconstruct(y).values,
        PchipInterpolator(n[seen], y[seen])(n),
        _sarimax(y),
        sar.reconstruct(y, lag=32).values,
    ):
        yield float(trial.ratios(filled[:, None], interpolate(trial.lossy))[0])


def _sarimax(y: Floats) -> Floats:
    """statsmodels' smoother, with an AR(8) fitted to the whole record by maximum likelihood."""
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    mean, spread = np.nanmean(y), np.nanstd(y)
    scaled = (y - mean) / spread
    model = SARIMAX(scaled, order=(8, 0, 0), concentrate_scale=True)
    # Its own start treats the measured samples as neighbours, and is hundreds of steps away.
    start = sar.fit_ml(scaled, order=8).coefficients
    with warnings.catch_warnings(action="ignore"):
        try:
            fitted = model.fit(start.copy(), maxiter=3, disp=False, return_params=True)
        except (np.linalg.LinAlgError, ValueError):
            fitted = start
        smoothed: Floats = model.smooth(fitted, cov_type="none").smoothed_state[0]
    return mean + spread * smoothed


if __name__ == "__main__":
    PARTS = {
        "scores": print_scores,
        "sets": print_sets,
        "options": print_options,
        "peers": print_peers,
    }
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
