"""Table 1 and Figure 1 of Zgheib, Fleury and Lahalle (2006), then heavier loss than theirs.

python -m benchmarks.zgheib [FIGURE.png]
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numba import njit

import stream_ar as sar
from benchmarks.harness import print_table
from stream_ar.estimate.simulation import PAPER_MODELS, PAPER_SAMPLES, paper_signal, random_loss
from stream_ar.plots.figure import GREY, picture
from stream_ar.samples import Floats

RUNS = 96
EVERY = 50  # samples between readings of the coefficients
HALF = PAPER_SAMPLES // 2
FORGETTING, STEP_SIZE = 0.999, 14e-5
BEFORE, AFTER = (model.coefficients for model in PAPER_MODELS)
PUBLISHED = {
    "classic": (0.0006, 0.003, 0.014, 0.015, 0.066),
    "pseudo-linear RLS": (0.1811, 0.151, 0.018, 0.017, 0.073),
    "LMS-like": (0.0099, 0.005, 0.035, 0.035, 0.068),
}


@dataclass(frozen=True)
class Run:
    """The filled signals as (samples, runs), and the coefficients as (readings, runs, order)."""

    filled: Floats
    coefficients: Floats

    def steady(self) -> Floats:
        """The errors of a1 and a2 over the last fifth of the first half."""
        readings = self.coefficients[HALF * 4 // 5 // EVERY : HALF // EVERY, :, :2]
        return readings.reshape(-1, 2) - BEFORE

    def settling(self) -> float:
        """The median time from the change until both first come within 0.1 of their new values."""
        near = np.abs(self.coefficients[HALF // EVERY :, :, :2] - AFTER).max(axis=2) < 0.1
        return float(np.median(np.where(near.any(axis=0), near.argmax(axis=0) + 1, np.inf)) * EVERY)


def reconstructor(y: Floats, method: str, order: int = 2) -> Run:
    """Ours, with each run as a channel."""
    node = sar.Reconstructor(order=order, forgetting=FORGETTING, method=method)
    filled, coefficients = [], []
    for start in range(0, len(y), EVERY):
        filled.append(node.push(sar.Block(y[start : start + EVERY], start))[0].values)
        coefficients.append([model.coefficients for model in node.models])
    return Run(np.concatenate(filled), np.array(coefficients))


def baseline(y: Floats, recursion: Callable[[Floats, Floats, Floats], None]) -> Run:
    """One of the paper's other two algorithms, a run at a time."""
    filled, coefficients = np.empty(y.shape[::-1]), np.empty((y.shape[1], len(y) // EVERY, 2))
    for run, column in enumerate(y.T):
        recursion(column.copy(), filled[run], coefficients[run])
    return Run(filled.T, coefficients.swapaxes(0, 1))


@njit
def pseudo_linear(y: Floats, z: Floats, readings: Floats) -> None:
    """Equations 6: plain RLS, with each lost sample replaced by its prediction for good."""
    a1 = a2 = z1 = z2 = G12 = 0.0
    G11 = G22 = 0.01
    for n in range(len(y)):
        z[n] = a1 * z1 + a2 * z2
        if not np.isnan(y[n]):
            g1, g2 = G11 * z1 + G12 * z2, G12 * z1 + G22 * z2
            gain, e = 1 / (FORGETTING + g1 * z1 + g2 * z2), y[n] - z[n]
            a1, a2, z[n] = a1 + g1 * gain * e, a2 + g2 * gain * e, y[n]
            G11, G12, G22 = G11 - g1 * g1 * gain, G12 - g1 * g2 * gain, G22 - g2 * g2 * gain
        G11, G12, G22 = G11 / FORGETTING, G12 / FORGETTING, G22 / FORGETTING
        z1, z2 = z[n], z1
        readings[n // EVERY, 0], readings[n // EVERY, 1] = a1, a2


@njit
def _filter_step(s: Floats, a1: float, a2: float, sample: float) -> float:
    """The best prediction from the incomplete past. `s` is (x1, x2, P11, P12, P22)."""
    g1, g2 = s[2] * a1 + s[3] * a2, s[3] * a1 + s[4] * a2
    predicted, F = a1 * s[0] + a2 * s[1], 1 + a1 * g1 + a2 * g2
    if np.isnan(sample):
        s[0], s[1], s[2], s[3], s[4] = predicted, s[0], F, g1, s[2]
    else:
        second = s[0] + g1 / F * (sample - predicted)
        s[0], s[1], s[2], s[3], s[4] = sample, second, 0.0, 0.0, s[2] - g1 * g1 / F
    return float(predicted)


@njit
def lms_like(y: Floats, z: Floats, readings: Floats) -> None:
    """Steepest descent on the squared error of the best prediction from the incomplete past.

    The paper gives only that idea and the step size. Here a Kalman filter makes the prediction, and
    two more, each with one coefficient nudged, give its gradient.
    """
    a1 = a2 = 0.0
    states, nudge = np.zeros((3, 5)), 1e-6
    for n in range(len(y)):
        z[n] = _filter_step(states[0], a1, a2, y[n])
        slope1 = (_filter_step(states[1], a1 + nudge, a2, y[n]) - z[n]) / nudge
        slope2 = (_filter_step(states[2], a1, a2 + nudge, y[n]) - z[n]) / nudge
        if not np.isnan(y[n]):
            move, z[n] = 2 * STEP_SIZE * (y[n] - z[n]), y[n]
            a1, a2 = a1 + move * slope1, a2 + move * slope2
        readings[n // EVERY, 0], readings[n // EVERY, 1] = a1, a2


def squared_errors(filled: Floats, x: Floats) -> Floats:
    """Each run's mean squared error over the first half, from its first sample on."""
    return np.nanmean((filled[:HALF] - x[:HALF]) ** 2, axis=0)


def print_table_1(x: Floats, figure: str | None) -> None:
    """The paper's comparison at 30% loss, with the default method beside it."""
    y, power = random_loss(x, 0.3), np.mean(x[:HALF] ** 2)
    algorithms: dict[str, Callable[[Floats], Run]] = {
        "classic": partial(reconstructor, method="classic"),
        "pseudo-linear RLS": partial(baseline, recursion=pseudo_linear),
        "LMS-like": partial(baseline, recursion=lms_like),
        "robust": partial(reconstructor, method="robust"),
        "robust, order 8": partial(reconstructor, method="robust", order=8),
    }
    runs = {name: algorithm(y) for name, algorithm in algorithms.items()}
    rows: list[list[object]] = []
    for name, run in runs.items():
        error = squared_errors(run.filled, x).mean() / power
        bias, spread = run.steady().mean(axis=0), run.steady().std(axis=0)
        rows.append([name, *(f"{each:.4f}" for each in [*bias, *spread, error]), run.settling()])
        if name in PUBLISHED:
            rows.append([f"{name}, as published", *PUBLISHED[name], ""])
    known = squared_errors(sar.reconstruct(y, model=PAPER_MODELS[0]).values, x).mean() / power
    rows.append(["the filter that knows the model", "", "", "", "", f"{known:.4f}", ""])
    header = ["bias of a1", "of a2", "spread of a1", "of a2", "error / power", "samples to settle"]
    print_table(["algorithm", *header], rows)
    if figure:
        with picture(figure, 8, 3.2) as canvas:
            axes = canvas.subplots()
            axes.plot([0, HALF, HALF, 2 * HALF], [1.5, 1.5, 1, 1], "--", color=GREY, label="truth")
            for name, run in runs.items():
                a1 = run.coefficients[:, :, 0].mean(axis=1)
                axes.plot(EVERY * np.arange(1, len(a1) + 1), a1, label=name)
            axes.set(xlabel="sample", ylabel=f"a1, mean of {RUNS} runs", ylim=(0.6, 1.65))
            axes.legend()


def print_heavy_loss(x: Floats) -> None:
    """Squared error over that of the filter that knows the model: the mean, and the worst run."""
    x, rows = x[:HALF], []
    for loss in (0.3, 0.5, 0.7, 0.9):
        y = random_loss(x, loss)
        known = squared_errors(sar.reconstruct(y, model=PAPER_MODELS[0]).values, x)
        row = [f"{loss:.0%}"]
        for method, order in (("robust", 2), ("robust", 8), ("classic", 2)):
            with np.errstate(over="ignore"):
                ratios = squared_errors(sar.reconstruct(y, order=order, method=method).values, x)
            ratios /= known
            kept = ratios[ratios < 2]
            row.append(f"{kept.mean():.3f}, {kept.max():.2f}, {len(ratios) - len(kept)}")
        rows.append(row)
    print("The mean and the worst run, then the runs that diverged to twice the error or more:\n")
    print_table(["loss", "robust, order 2", "robust, order 8", "classic, order 2"], rows)


if __name__ == "__main__":
    signals = np.column_stack([paper_signal(1000 + seed) for seed in range(RUNS)])
    print_table_1(signals, sys.argv[1] if len(sys.argv) > 1 else None)
    print_heavy_loss(signals)
