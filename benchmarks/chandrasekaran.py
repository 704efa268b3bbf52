"""Gap filling beside the Kepler note's own algorithm: `python -m benchmarks.chandrasekaran`."""

import numpy as np
from scipy.linalg import toeplitz

import stream_ar as sar
from benchmarks.fill_score import Trial, interpolate
from benchmarks.harness import DATA, print_table, real_data
from stream_ar.samples import Flags, Floats

REACHES = (3, 6, 12, 24, 48)  # the note's dmax: it tries 3 to 27, and 48 gives it every chance
HEADER = ["linear", "the note, best order", "`fill_gaps`", "within 1.96 std"]


def autocorrelation(x: Floats, lags: int) -> Floats:
    """The note's estimate, with zeros for the lost samples (section 1.1.1, step 1)."""
    zeroed = np.nan_to_num(x)
    return np.array([zeroed[: len(x) - lag] @ zeroed[lag:] for lag in range(lags + 1)]) / len(x)


def predict(x: Floats, n: int, r: Floats, reach: int) -> float:
    """Equation (7): the weighted sum of the available samples within `reach` of sample `n`."""
    near = np.arange(max(0, n - reach), min(len(x), n + reach + 1))
    near = near[~np.isnan(x[near])]
    if not len(near):
        return 0.0
    R = toeplitz(r)[np.ix_(near - near[0], near - near[0])]
    return float(np.linalg.solve(R, r[np.abs(near - n)]) @ x[near])


def note_stationary(y: Floats, reach: int) -> Floats:
    """Section 1.1.1, on the record less its mean."""
    x = y - np.nanmean(y)
    r, filled = autocorrelation(x, 2 * reach), y.copy()
    for n in np.flatnonzero(np.isnan(y)):
        filled[n] = np.nanmean(y) + predict(x, n, r, reach)
    return filled


def note_local(y: Floats, reach: int, window: int) -> Floats:
    """Section 1.2.1: a window's own mean and autocovariance, and each fill joins the samples."""
    filled = y.copy()
    for n in np.flatnonzero(np.isnan(y)):
        first = min(max(0, n - window // 2), max(0, len(y) - window))
        part = filled[first : first + window]
        x = part - np.nanmean(part)
        filled[n] = np.nanmean(part) + predict(x, n - first, autocorrelation(x, 2 * reach), reach)
    return filled


def note_gaps(n: int, random: np.random.Generator) -> Flags:
    """A gap of 8 to 20 samples somewhere in every 200."""
    lost = np.zeros(n, np.bool_)
    for start in range(0, n - 199, 200):
        start += int(random.integers(20, 160))
        lost[start : start + int(random.integers(8, 21))] = True
    return lost


def two_sinusoids(sigma: float, random: np.random.Generator, *, brief: bool) -> Floats:
    """50 Hz and 2 Hz at 1 kHz: throughout, or for the first 1,000 and the next 400 samples."""
    n = np.arange(2048)
    fast, slow = (np.sin(2 * np.pi * (f * n / 1000 + random.random())) for f in (50, 2))
    if brief:
        fast, slow = fast * (n < 1000), slow * (n >= 1000) * (n < 1400)
    return fast + slow + sigma * random.standard_normal(len(n))


def score(truths: list[Floats], random: np.random.Generator) -> list[object]:
    """RMS errors in the note's gaps. Its variant, order and window are picked with hindsight."""
    errors: dict[object, list[Floats]] = {}
    covered = []
    for truth in truths:
        scored = note_gaps(len(truth), random) & ~np.isnan(truth)
        y = np.where(scored, np.nan, truth)
        known, ours = np.flatnonzero(~np.isnan(y)), sar.fill_gaps(y)
        fills: dict[object, Floats] = {
            "linear": np.interp(np.arange(len(y)), known, y[known]),
            "ours": ours.values,
        }
        for reach in REACHES:
            fills[reach] = note_stationary(y, reach)
            fills |= {(reach, times): note_local(y, reach, times * reach) for times in (15, 30)}
        for name, filled in fills.items():
            errors.setdefault(name, []).append((filled - truth)[scored])
        covered.append(np.abs(ours.values - truth)[scored] < 1.96 * ours.std[scored])
    rms = {name: float(np.sqrt(np.mean(np.concatenate(e) ** 2))) for name, e in errors.items()}
    linear, own = rms.pop("linear"), rms.pop("ours")
    return [linear, min(rms.values()), own, f"{np.concatenate(covered).mean():.0%}"]


def imputets(name: str, published: float) -> list[object]:
    """RMS errors over the whole series, with the gaps that imputeTS's authors made."""
    y, truth = np.genfromtxt(real_data(f"imputets/{name}"), delimiter=",", skip_header=1).T
    known, result = np.flatnonzero(~np.isnan(y)), sar.fill_gaps(y)
    fills = np.interp(np.arange(len(y)), known, y[known]), result.values
    covered = (np.abs(result.values - truth) < 1.96 * result.std)[result.filled]
    linear, ours = (float(np.sqrt(np.mean((each - truth) ** 2))) for each in fills)
    return [name, linear, published, ours, f"{covered.mean():.0%}"]


def against_lines(name: str) -> list[object]:
    """A real series' error over that of straight lines, and the coverage, for two kinds of loss."""
    row: list[object] = [name]
    for loss in ("bursts", "random"):
        trial = Trial.of(np.load(real_data(f"series/{name}.npy")).astype(float), loss, 2, 12_000)
        result = sar.fill_gaps(trial.lossy)
        covered = (np.abs(result.values - trial.truth) < 1.96 * result.std)[trial.scored()]
        ratio = trial.ratios(result.values, interpolate(trial.lossy)).mean()
        row.append(f"{ratio:.3f}, {covered.mean():.0%}")
    return row


def main() -> None:
    random = np.random.default_rng(0)
    rows = [
        [f"two sinusoids{', each in its own stretch' * brief}, σ = {sigma}", *score(truths, random)]
        for brief in (False, True)
        for sigma in (0.1, 0.5)
        for truths in [[two_sinusoids(sigma, random, brief=brief) for _ in range(10)]]
    ]
    if DATA.is_dir():
        for title, name in (("Kepler flux, e⁻/s", "kepler"), ("SORCE, W/m²", "irradiance")):
            truth = np.load(real_data(f"series/{name}.npy")).astype(float)
            rows.append([title, *score([truth] * 5, random)])
    print_table(["series", *HEADER], rows)
    print_table(
        ["series", "linear", "imputeTS `na_kalman`, as reported", *HEADER[2:]],
        [imputets("nh4.csv", 0.70), imputets("airgap.csv", 1.75)],
    )
    names = sorted(path.stem for path in (DATA / "series").glob("*.npy"))
    print_table(["series", "bursts", "30% at random"], [against_lines(name) for name in names])


if __name__ == "__main__":
    main()
