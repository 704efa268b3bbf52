"""The experiments of Martini, Schmidt and Del Pozzo (2021), and the confidence band's coverage.

Run `python -m benchmarks.martini [PICTURE]`.
"""

import sys
from collections.abc import Callable

import memspectrum
import numpy as np
from scipy import signal
from statsmodels.regression.linear_model import burg as statsmodels_burg

import stream_ar as sar
from benchmarks.harness import print_table, real_data
from stream_ar.estimate.band import density
from stream_ar.estimate.simulation import random_loss
from stream_ar.options.spectrum import CRITERIA
from stream_ar.plots.figure import BLUE, GREY, ORANGE, picture
from stream_ar.samples import Floats

RATE = 4096.0
AR2, AR5 = sar.ARModel([1.5, -0.7]), sar.ARModel([1.98, -1.76, 1.78, -1.75, 0.73])
_WELCH_SEGMENTS = {1: 512, 5: 1024, 10: 2048, 100: 8192}  # the paper's, by seconds of data


def bell(f: Floats) -> Floats:
    """The paper's Gaussian spectrum."""
    return np.exp(-((f - 2.5) ** 2) / (2 * 0.5**2))


def detector(f: Floats) -> Floats:
    """A spectrum like a LIGO detector's: a wall below 20 Hz, a bucket, and three lines."""
    floor = (40 / np.maximum(f, 10)) ** 8 + (60 / np.maximum(f, 10)) ** 2 + 1 + (f / 300) ** 2
    lines = ((36, 0.5, 100), (60, 0.2, 300), (500, 1.0, 1000))
    return floor + sum(height / (1 + ((f - at) / width) ** 2) for at, width, height in lines)


def draw(psd: Callable[[Floats], Floats], n: int, rate: float, seed: int) -> Floats:
    """Gaussian noise of a one-sided density, cut from a record twice as long."""
    white = np.fft.rfft(np.random.default_rng(seed).standard_normal(2 * n))
    return np.fft.irfft(white * np.sqrt(psd(np.fft.rfftfreq(2 * n, 1 / rate)) * rate / 2))[:n]


def relative_error(estimate: Floats, truth: Floats) -> float:
    """The paper's equation 24."""
    return float(np.mean(np.abs(estimate / truth - 1)))


def agreement(strain: Floats) -> None:
    """The largest difference from other programs' coefficients, and the order that FPE chooses."""
    rows = []
    for name, x, order in (("AR(5)", AR5.simulate(10_000), 32), ("strain", strain[:40_960], 1024)):
        x = (x - x.mean()) / x.std()
        a, fixed, free = sar.burg(x, order).coefficients, memspectrum.MESA(), memspectrum.MESA()
        fixed.solve(x, order + 1, "Fixed")
        free.solve(x, order + 1, "FPE", early_stop=False)
        others = -fixed.a_k[1:], statsmodels_burg(x, order)[0]
        orders = f"{sar.burg(x, max_order=order).order}, {len(free.a_k) - 1}"
        rows.append([name, order, *(float(np.abs(a - b).max()) for b in others), orders])
    print_table(["record", "order", "memspectrum", "statsmodels", "FPE: ours, memspectrum"], rows)


def criteria() -> None:
    """Sections 3.2 and 3.3: the median order and the mean error of each criterion."""
    rows = [[name] for name in CRITERIA]
    for psd, n, rate, runs in ((bell, 3000, 10.0, 200), (detector, 40_960, 2048.0, 30)):
        records, f = [draw(psd, n, rate, s) for s in range(runs)], np.linspace(0, rate / 2, 8193)
        for row in rows:
            models = [sar.burg(x, criterion=row[0]) for x in records]
            errors = [relative_error(density(model, f, rate), psd(f)) for model in models]
            row += [f"{np.median([m.order for m in models]):.0f}", f"{np.mean(errors):.1%}"]
    print_table(["criterion", "Gaussian: order", "error", "detector: order", "error"], rows)


def _welch(x: Floats, segment: int, f: Floats) -> Floats:
    return np.interp(f, *signal.welch(x, RATE, ("tukey", 0.4), segment))


def against_welch(runs: int = 10) -> None:
    """Section 4: the RMS error in dB from 20 to 1,024 Hz."""
    f = np.linspace(0, RATE / 2, 32_769)
    band, rows = (f >= 20) & (f <= 1024), []
    for seconds, segment in {0.25: 256, **_WELCH_SEGMENTS}.items():
        errors = []
        for seed in range(runs):
            x = draw(detector, int(seconds * RATE), RATE, seed)
            lengths = [segment, *(2**n for n in range(7, 15) if 2**n <= len(x))]
            hann = [np.interp(f, *signal.welch(x, RATE, "hann", n)) for n in lengths[1:]]
            estimates = np.array([density(sar.burg(x), f, RATE), _welch(x, segment, f), *hann])
            errors.append((10 * np.log10(estimates / detector(f))[:, band]) ** 2)
        burg, welch, *others = np.sqrt(np.mean(errors, axis=(0, 2))).tolist()
        rows.append([seconds, burg, welch, min(others)])
    print_table(["seconds", "Burg (dB)", "Welch as in the paper", "Welch, Hann, best length"], rows)


def coverage(runs: int = 100) -> None:
    """How often the 90% band holds the truth, over runs and frequencies."""
    f, rows = np.linspace(0, 0.5, 65), []
    for name, truth, n, loss in (
        ("AR(2)", AR2, 200, 0),
        ("AR(2)", AR2, 2000, 0),
        ("AR(5)", AR5, 2000, 0),
        ("AR(5)", AR5, 2000, 0.2),
        ("AR(2)", AR2, 2000, 0.7),
    ):
        inside = []
        for seed in range(1, 1 + (runs if loss < 0.5 else runs // 2)):
            band = sar.psd_band(random_loss(truth.simulate(n, seed), loss, 999 + seed), f)
            inside.append((band.lower < truth.psd(f)) & (truth.psd(f) < band.upper))
        rows.append([name, n, f"{loss:.0%}", f"{np.mean(inside):.1%}"])
    print_table(["process", "samples", "lost", "covered"], rows)


def whiten_gw150914(strain: Floats) -> tuple[Floats, tuple[float, float, float, float]]:
    """Cut 16 gaps of 16 samples, fit order 1,024 through them, whiten, and look for the event.

    Returns the band-passed result in sigmas. Then the whitened variance, its flatness from 40 to
    1,500 Hz, and the time and height of the highest peak.
    """
    y = strain.astype(float)
    y[np.arange(16)[:, None] * 8192 + 4000 + np.arange(16)] = np.nan
    w = sar.whiten(y, sar.burg(y, 1024))
    f, psd = signal.welch(np.nan_to_num(w), RATE, nperseg=1024)
    psd = psd[(f >= 40) & (f <= 1500)]
    band = signal.butter(4, [35, 350], "bandpass", fs=RATE, output="sos")
    passed = signal.sosfiltfilt(band, np.nan_to_num(w))
    passed /= passed.std()
    peak, flatness = int(np.abs(passed).argmax()), np.exp(np.log(psd).mean()) / psd.mean()
    return passed, (float(np.nanvar(w)), float(flatness), peak / RATE, float(abs(passed[peak])))


def draw_picture(path: str, passed: Floats) -> None:
    """Burg beside Welch on one second, and the whitened event."""
    x, f = draw(detector, int(RATE), RATE, 0), np.linspace(0, RATE / 2, 8193)[40:]
    t = np.arange(len(passed)) / RATE
    with picture(path, 10, 3.2) as figure:
        left, right = figure.subplots(1, 2)
        left.loglog(f, detector(f), color=GREY, lw=2.5, alpha=0.6, label="truth")
        left.loglog(f, _welch(x, _WELCH_SEGMENTS[1], f), color=ORANGE, label="Welch")
        left.loglog(f, sar.burg(x).psd(f, RATE), color=BLUE, label="Burg")
        left.set(title="A known spectrum from one second", xlabel="frequency (Hz)")
        left.legend()
        near = (t > 16.1) & (t < 16.6)
        right.plot(t[near], passed[near], color=BLUE)
        right.set(title="GW150914, whitened through gaps", xlabel="time (s)", ylabel="sigmas")


def main() -> None:
    """Print every table."""
    strain = np.load(real_data("ligo/gw150914_h1.npy"))
    agreement(strain)
    criteria()
    against_welch()
    passed, figures = whiten_gw150914(strain)
    print_table(["variance", "flatness", "peak (s)", "sigmas"], [[f"{x:.3f}" for x in figures]])
    if len(sys.argv) > 1:
        draw_picture(sys.argv[1], passed)
    coverage()


if __name__ == "__main__":
    main()
