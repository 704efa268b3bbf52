"""Burg's method on whole records."""

import memspectrum
import numpy as np
import pandas as pd
import pytest
from scipy import signal
from statsmodels.regression.linear_model import burg as statsmodels_burg

import stream_ar as sar
from stream_ar.model import check_stationary
from tests.burg_reference import (
    AR2,
    AR5,
    excess_error,
    pole_radius,
    simulate,
    slow_burg,
    textbook_order,
)

CRITERIA = ["fpe", "cat", "obd", "aic", "bic"]


def coloured(n, seed=0):
    """Noise with 70 dB of range and a deep notch, which no low order fits."""
    noise = np.random.default_rng(seed).standard_normal(n + 500)
    return signal.lfilter([1, -1.2, 0.95], [1, -1.96, 0.97], noise)[500:]


@pytest.mark.parametrize(
    ("loss", "order"), [(0, 1), (0, 40), (0.02, 40), (0.3, 8), (0, 400), (0.0004, 300)]
)
def test_it_equals_the_slow_recursion(loss, order):
    y = np.where(np.isnan(simulate(AR2, 20_000, 3, loss)), np.nan, coloured(20_000) + 40)
    a, variance = slow_burg(y, order)[-1]
    model = sar.burg(y, order)
    np.testing.assert_allclose(model.coefficients, a, atol=1e-9)
    assert model.variance == pytest.approx(variance, rel=1e-9)
    assert model.mean == pytest.approx(np.nanmean(y))


def test_faint_noise_under_many_lines_keeps_its_accuracy():
    random = np.random.default_rng(0)
    lines = np.sin(np.outer(np.arange(20_000), random.uniform(0.1, 3, 30))).sum(axis=1)
    y = lines + 1e-5 * random.standard_normal(20_000)
    assert sar.burg(y, 500).variance == pytest.approx(slow_burg(y, 500)[-1][1], rel=1e-6)


def test_it_agrees_with_statsmodels_and_memspectrum():
    x = coloured(4000)
    model, theirs = sar.burg(x, 30), memspectrum.MESA()
    theirs.solve(x - x.mean(), m=31, optimisation_method="Fixed")
    np.testing.assert_allclose(model.coefficients, statsmodels_burg(x, 30)[0], atol=1e-7)
    np.testing.assert_allclose(model.coefficients, -theirs.a_k[1:], atol=1e-7)
    frequencies, two_sided = theirs.spectrum(dt=0.01)
    np.testing.assert_allclose(model.psd(frequencies, 100), 2 * two_sided, rtol=1e-6)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_criterion_chooses_the_textbook_order(criterion):
    for seed, n in enumerate([60, 300, 1000, 3000]):
        x, highest = coloured(n, seed), min(90, int(2 * n / np.log(2 * n)))
        chosen = sar.burg(x, max_order=90, criterion=criterion).order
        assert chosen == textbook_order(x, highest, criterion)


def test_the_search_stops_early_unless_told_how_far_to_go():
    echo = simulate(np.r_[np.zeros(699), 0.6], 30_000)
    assert sar.burg(echo, criterion="bic").order == 0
    assert sar.burg(echo, max_order=1000, criterion="bic").order == 700
    daily = simulate(np.r_[0.3, np.zeros(58), 0.2, np.zeros(139), 0.4], 20_000)
    assert sar.burg(daily, criterion="bic").order == 200


def test_an_order_in_the_tens_of_thousands():
    x = simulate(AR2, 200_000)
    model = sar.burg(x, 12_000)
    assert model.order == 12_000
    np.testing.assert_allclose(model.coefficients[:3], [1.5, -0.7, 0], atol=0.02)
    check_stationary(model)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_orders_that_few_segments_reach_are_not_chosen_by_chance(criterion):
    models = [sar.burg(simulate(AR2, 5000, seed, 0.4), criterion=criterion) for seed in range(30)]
    assert max(excess_error(model, AR2) for model in models) < 0.05


def test_flat_stretches_of_a_stepping_signal_do_not_pass_for_no_noise():
    for seed in range(20):
        random = np.random.default_rng(seed)
        y = np.cumsum(random.random(600) < 0.04) % 2.0
        y[random.random(600) < 0.3] = np.nan
        assert sar.burg(y).variance > 1e-3


@pytest.mark.parametrize("a", [[2.2, -2.55, 1.9, -0.8], AR5])
def test_a_strong_last_coefficient_is_found_in_a_short_lossy_record(a):
    assert min(sar.burg(simulate(a, 1024, seed, 0.3)).order for seed in range(20)) >= len(a)


@pytest.mark.parametrize("phase", [0, 0.7, np.pi / 2])
def test_a_noiseless_sine_gives_a_stable_model_that_peaks_there(phase):
    model = sar.burg(np.sin(0.1 * np.arange(100) + phase), 16)
    angles = np.linspace(0, np.pi, 31_417)
    assert model.order == 16
    assert pole_radius(model) < 1
    assert angles[model.psd(angles, 2 * np.pi).argmax()] == pytest.approx(0.1, abs=2e-4)


def test_other_signals_without_noise_give_stable_models():
    n = np.arange(1000.0)
    tones = [np.sin(w * n) + np.cos(0.37 * n) for w in np.geomspace(0.003, 3.1, 12)]
    for y in [n, n**2, (-1) ** n, n % 3, 0.9**n, n == 500, *tones]:
        for model in (sar.burg(y), sar.burg(y, 20)):
            check_stationary(model)
            assert model.variance > 0
    assert sar.burg((-1) ** n).coefficients[0] == pytest.approx(-1)


def test_a_constant_is_its_own_model():
    y = np.full(30, 7.0)
    y[[3, 9, 20]] = np.nan
    assert sar.burg(y) == sar.ARModel([], 0.0, 7.0)
    assert sar.burg(y, 2) == sar.ARModel([0.0, 0.0], 0.0, 7.0)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(("scale", "offset"), [(1e-21, 0), (1e9, 0), (1, 1e6), (1e140, 0)])
def test_units_and_offsets_never_matter(criterion, scale, offset):
    x = simulate(AR5, 3000, loss=0.1)
    plain, moved = (sar.burg(y, criterion=criterion) for y in (x, scale * x + offset))
    np.testing.assert_allclose(moved.coefficients, plain.coefficients, atol=1e-7)
    assert moved.variance / scale**2 == pytest.approx(plain.variance)


def test_integers_are_their_float_copies():
    y = (1000 * simulate(AR2, 2000)).astype(np.int16)
    assert sar.burg(y) == sar.burg(y.astype(float))


def test_unit_white_noise_has_unit_area():
    frequencies = np.linspace(0, 50, 501)
    psd = sar.burg(simulate([], 50_000)).psd(frequencies, 100)
    np.testing.assert_allclose(psd, 0.02, rtol=0.06)
    assert np.trapezoid(psd, frequencies) == pytest.approx(1, rel=0.02)


def test_an_outage_hardly_changes_the_spectrum():
    x, frequencies = simulate(AR2, 5000), np.linspace(0, 0.5, 50)
    y = np.where(np.arange(5000) // 100 == 20, np.nan, x)
    np.testing.assert_allclose(*(sar.burg(z, 2).psd(frequencies) for z in (x, y)), rtol=0.05)


def test_each_column_has_its_own_model():
    frame = pd.DataFrame({"a": simulate(AR2, 500), "b": simulate(AR5, 500, loss=0.1)})
    assert sar.burg(frame) == (sar.burg(frame["a"]), sar.burg(frame["b"]))


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (np.arange(10.0) % 3, {"order": 20}, "highest order possible is 9"),
        ([1, 2, np.nan, 3, 1, 2], {"order": 3}, "highest order possible is 2.*fit_ml"),
        ([np.nan] * 5, {}, "no measured sample"),
        ([], {}, "no measured sample"),
        ([[1, np.nan], [2, np.nan]], {}, "column 1"),
        ([1, 2, 1e300, 3], {}, "corrupt"),
        ([1, 2, 3], {"order": -1}, "order=-1"),
        ([1, 2, 3], {"max_order": 2.5}, "max_order=2.5"),
        ([1, 2, 3], {"criterion": "best"}, "criterion='best'"),
    ],
)
def test_mistakes_are_named(y, options, words):
    with pytest.raises(sar.InputError, match=words):
        sar.burg(y, **options)


def test_gw150914_stands_out_through_gaps(data):
    from benchmarks.martini import whiten_gw150914

    _, flatness, time, strength = whiten_gw150914(np.load(data / "ligo/gw150914_h1.npy"))[1]
    assert flatness > 0.98
    assert time == pytest.approx(16.43, abs=0.015)
    assert strength > 6
