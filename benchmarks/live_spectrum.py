"""How good the spectrum node's models, and the whitening that follows them, are under loss."""

import numpy as np
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acovf

import stream_ar as sar
from benchmarks.harness import print_table, real_data
from stream_ar.estimate.simulation import random_loss
from stream_ar.samples import Floats

PROCESSES = {
    "AR(2)": sar.ARModel([1.5, -0.7]),
    "AR(5)": sar.ARModel([1.98, -1.76, 1.78, -1.75, 0.73]),
}
SERIES = ("co2", "ecg", "irradiance", "kepler", "machine_temperature", "smap_p1", "strain")
LOSSES = (0.3, 0.5, 0.7, 0.9)


def excess_error(model: sar.ARModel, truth: sar.ARModel) -> float:
    """By what share the model predicts worse than the truth: Broersen's model error over N."""
    error = np.r_[1.0, -model.coefficients]
    r = arma_acovf(np.r_[1.0, -truth.coefficients], [1.0], len(error))
    return float(error @ toeplitz(r) @ error - 1)


def chain(y: Floats) -> tuple[sar.ARModel, Floats]:
    """The last model and the whitened samples, with default options."""
    spectrum, whitener = sar.BurgSpectrum(), sar.Whitener()
    out = [each for message in spectrum.push(sar.Block(y)) for each in whitener.push(message)]
    whitened = [each.whitened[:, 0] for each in out if isinstance(each, sar.Block)]
    return spectrum.models[0], np.concatenate(whitened)


def whiteness(w: Floats) -> str:
    """The variance and the lag-1 correlation."""
    pairs = np.column_stack([w[1:], w[:-1]])
    return f"{np.nanvar(w):.2f}, {np.corrcoef(pairs[np.isfinite(pairs).all(axis=1)].T)[0, 1]:.2f}"


def known_processes(samples: int = 40_000, runs: int = 10) -> None:
    """The median and the worst excess error, beside the median of Burg on segments alone."""
    rows = []
    for name, truth in PROCESSES.items():
        for loss in LOSSES:
            ys = [random_loss(truth.simulate(samples, s), loss, 100 + s) for s in range(runs)]
            models, whitened = zip(*map(chain, ys), strict=True)
            ours = [excess_error(model, truth) for model in models]
            burg = [excess_error(sar.burg(y), truth) for y in ys]
            shares = (f"{x:.2%}" for x in (np.median(ours), max(ours), np.median(burg)))
            rows.append([name, f"{loss:.0%}", *shares, whiteness(np.concatenate(whitened))])
    print_table(["process", "lost", "node", "worst", "`burg`", "whitened"], rows)


def real_series() -> None:
    """The whiteness of the whole output, and the RMS distance in dB from the lossless spectrum."""
    f, rows = np.linspace(0, 0.5, 257)[1:], []
    for name in SERIES:
        x = np.load(real_data(f"series/{name}.npy"))
        complete, row = sar.burg(x, max_order=32).psd(f), [name]
        for loss in LOSSES:
            model, w = chain(random_loss(x, loss))
            distance = np.sqrt(np.mean((10 * np.log10(model.psd(f) / complete)) ** 2))
            row.append(f"{whiteness(w)}, {distance:.1f} dB")
        rows.append(row)
    print_table(["series", *(f"{loss:.0%} lost" for loss in LOSSES)], rows)


if __name__ == "__main__":
    known_processes()
    real_series()
