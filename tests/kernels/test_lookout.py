"""The monitor's kernels against slow twins, written from the statistics' definitions."""

import itertools

import numpy as np
import pytest
from scipy import linalg, stats

import stream_ar as sar
from stream_ar.kernels.monitor import allowance, colour, energy, lookout, runs
from stream_ar.nodes.alerts import calibration
from stream_ar.nodes.alerts.diagnosis import growing_colours


def run_kernel(x, w, rate=1e-6):
    """The state, and each (slot after, channel, bits) that tripped, with nobody attending."""
    monitor = sar.Monitor(false_alarm_rate=rate)
    monitor.on_start(tuple(map(str, range(x.shape[1]))), 1.0)
    state, slots, trips = monitor.state["lanes"], monitor.state["slots"], []
    while slots[:-1].min() < len(x):
        lookout.look_out(0, len(state), state, slots, x, w, 0, calibration.limits_for(rate).table)
        for c, bits in enumerate(state[:, lookout.TRIPS].ravel()):
            trips += [(slots[c // 8], c, int(bits))] if bits else []
        state[:, lookout.TRIPS] = 0
    return state.transpose(0, 2, 1).reshape(-1, lookout.SIZE), sorted(trips)


def partials(r):
    r = np.r_[1.01 * r[0], r[1:]]
    return np.array([linalg.solve_toeplitz(r[:m], r[1 : m + 1])[-1] for m in range(1, 9)])


def products(z, first):
    z = np.r_[np.zeros(8), z]
    return np.array([z[8 + first :] @ z[8 + first - lag : len(z) - lag] for lag in range(9)])


def slow_trips(w, rate):
    """The trips of one continuous channel, of fewer samples than any memory."""
    limits, ratios = calibration.limits_for(rate), np.array(energy.RATIOS)
    renewal = np.array(calibration.RENEWAL)
    heights = np.log(renewal * len(ratios) / (calibration.SUM_SHARE * rate))
    learned, z, marks, sums, trips = [], [], [], np.zeros(len(ratios)), []
    n, level, tails, colours = 0, 0.0, 1.0, 2.0
    for slot, value in enumerate(w, 1):
        bits = 0
        if n < 24 and value == value:
            learned.append(value**2)
        elif value == value:
            t2 = value**2 / level
            e = (n - 0.5) * 2 * (t2 / n) / (2 + t2 / n)
            sums = np.maximum(0, sums + (e * (1 - 1 / ratios) - np.log(ratios)) / 2)
            over = sums > heights * tails * colours**2
            if over[ratios > 1].any() or e > tails * limits.sigmas**2:
                bits = lookout.RISE
            else:
                bits = lookout.FALL * over.any()
                learned.append(min(value**2, 16 * level))
                z.append(np.clip(value / np.sqrt(level), -4, 4))
        if slot % 32 == 0:
            n, level = len(learned), np.mean(learned)
            marks.append(len(z))
            if z:
                r = products(z, 0)
                heaviness = (stats.moment(z, 4, center=0) / (r[0] / len(z)) ** 2 - 1) / 2
                tails = min(9, max(1, heaviness - 6 / np.sqrt(len(z) + 1)) ** 2)
                colours = 1 + 2 * np.sum((r[1:] / r[0]) ** 2) + (48 / (len(z) + 48)) ** 2
            for length in (4, 8, 13, 24):
                first = marks[-1 - length] if len(marks) > length else 0
                if (m := len(z) - first) >= 48 and len(z) >= 1.5 * m:
                    distance = np.sum((partials(products(z, first)) - partials(r)) ** 2)
                    if distance / (1 / m - 1 / len(z)) > limits.distance * colours:
                        bits |= lookout.RECOLOURED
        trips += [(slot, bits)] if bits else []
    return trips


def test_the_whitened_tests_trip_where_their_twin_does():
    random = np.random.default_rng(0)
    w = random.standard_normal((2500, 10)) * np.logspace(-3, 3, 10)
    w[1500:1700, 1] *= 2
    w[1500:1700, 2] *= 0.3
    w[1500:, 3] += 0.5 * w[1499:-1, 3]
    w[1500, 4] *= 40
    w[:, 9] = random.laplace(size=len(w))
    w[random.random(w.shape) < 0.2] = np.nan
    _, trips = run_kernel(w, w, 1e-4)
    assert {lookout.RISE, lookout.FALL, lookout.RECOLOURED} <= {bits for _, _, bits in trips}
    for c in (0, 1, 2, 3, 4, 9):
        assert [(slot, bits) for slot, each, bits in trips if each == c] == slow_trips(
            w[:, c], 1e-4
        )


def test_growing_colours_are_partial_autocorrelations():
    z = sar.ARModel([0.6, -0.3]).simulate(300)
    for n in (40, 300):
        assert growing_colours(z)[n - 1] == pytest.approx(partials(products(z[:n], 0)))


def test_runs_are_counted_as_their_twin_counts_them():
    random = np.random.default_rng(1)
    x = np.round(sar.ARModel([0.9]).simulate(4000) / 2) / 4
    x[random.random(len(x)) < 0.3] = np.nan
    x[-1000:] = np.nan
    state, trips = run_kernel(x[:, None], np.full((len(x), 1), np.nan))
    s, kept = state[0, lookout.RUNS :], x[x == x]
    *lengths, current = [len(list(run)) for _, run in itertools.groupby(kept)]
    lengths = np.array(lengths)
    weights = (1 - 1 / 2048) ** np.arange(len(lengths))[::-1]
    assert not trips
    assert s[runs.REPEATS] == current - 1
    assert s[runs.RUN_SAMPLES] == pytest.approx(weights @ lengths)
    assert s[runs.RUN_MASS] == pytest.approx(weights @ (lengths * (lengths - 1) / 2))
    assert s[runs.QUANTUM] == 0.25
    assert s[runs.GAP] == len(x) - 1 - np.flatnonzero(x == x)[-1]


def test_the_excess_of_loss_is_pages_sum():
    random = np.random.default_rng(2)
    lost = random.random(3000) < np.where(np.arange(3000) < 2950, 0.1, 0.7)
    lost[0] = False
    x = np.where(lost, np.nan, random.standard_normal(len(lost)))[:, None]
    excess, allowed, start = 0.0, 1.0, 0
    for n, gone in enumerate(lost, 1):
        excess = max(0.0, excess + gone - allowed)
        start = start if excess else n
        if n % 32 == 0:
            p = lost[:n].mean()
            allowed = p + 0.03 + 0.25 * np.sqrt(p * (1 - p)) + 16 / (n + 16)
    gaps = np.array([len(list(run)) for gone, run in itertools.groupby(lost[start:]) if gone])
    s = run_kernel(x, x)[0][0, lookout.RUNS :]
    assert s[runs.EXCESS] == pytest.approx(excess)
    assert (s[runs.EXCESS_AGE], s[runs.EXCESS_SQUARES]) == (len(lost) - start, gaps @ gaps)


def test_an_outline_is_the_cepstrum_of_the_model():
    model = sar.ARModel([1.1, -0.6, 0.2], 3.0)
    state, outlines = np.zeros((1, lookout.SIZE, 8)), np.full((1, allowance.OUTLINE), np.nan)
    a = model.coefficients[None].copy()
    allowance.allow_for_refit(state, outlines, a, np.array([3.0]), np.array([600.0]), 0)
    cepstrum = np.fft.irfft(np.log(model.psd(np.linspace(0, 0.5, 513)) / 2))
    expected = [cepstrum[0] / 2**0.5, *cepstrum[1:9], 6 / 600, np.log(0.3)]
    assert outlines[0] == pytest.approx(expected)


def test_the_renewal_constants_follow_from_siegmunds_series():
    n = np.arange(1, 20_000)
    for ratio, constant in zip(energy.RATIOS, calibration.RENEWAL, strict=True):
        edge = n * np.log(ratio) / (1 - 1 / ratio)
        errors = 1 - abs(stats.chi2.cdf(edge, n) - stats.chi2.cdf(edge / ratio, n))
        information = (ratio - 1 - np.log(ratio)) / 2
        assert constant == pytest.approx(np.exp(-2 * np.sum(errors / n)) / information, rel=1e-3)


@pytest.mark.parametrize("rate", [1e-3, 1e-6, 1e-8, 1e-30])
def test_the_limits_are_scipys_quantiles(rate):
    limits = calibration.limits_for(rate)
    assert 2 * stats.norm.sf(limits.sigmas) == pytest.approx(
        calibration.SINGLE_SHARE * rate, abs=0, rel=1e-6
    )
    each_slot = stats.chi2.sf(limits.distance, 8) * len(colour.WINDOWS) / lookout.REVIEW
    assert each_slot == pytest.approx(calibration.COLOUR_SHARE * rate, abs=0, rel=1e-6)
