"""`regress`, against dense generalised least squares and its own scatter."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import stream_ar as sar
from tests.estimate.gaussian import least_squares, lose, random_coefficients

X = sar.ARModel([1.5, -0.7])
TRUTH = np.array([5.0, -2.0, 0.7])


def design(n):
    t = np.arange(n)
    return np.column_stack([np.ones(n), t / n, np.sin(1.1 * t)])


@pytest.mark.parametrize("in_gap", [1.0, np.nan])
def test_the_worked_example(in_gap):
    fit = sar.regress([2, 1, np.nan, 3], [[1], [1], [in_gap], [1]], sar.ARModel([0.5]))
    assert_allclose([fit.coefficients[0], fit.covariance[0, 0]], [2.1724, 0.6897], atol=1e-4)
    assert_allclose([fit.std[0], fit.z[0]], [0.6897**0.5, 2.1724 / 0.6897**0.5], atol=1e-3)


@pytest.mark.parametrize("order", [0, 3, 90])
def test_a_given_model_gives_generalised_least_squares(order):
    model, matrix = sar.ARModel(random_coefficients(order, 1), 2.5, -1.0), design(500)
    y = lose(matrix @ TRUTH + model.simulate(500), 0.3)
    holed = matrix.copy()
    holed[100:180, 1] = np.nan
    fit = sar.regress(y, holed, model)
    y[100:180] = np.nan
    coefficients, covariance = least_squares(y, matrix, model)
    assert_allclose(fit.coefficients, coefficients, rtol=1e-9)
    assert_allclose(fit.covariance, covariance, atol=1e-12)
    assert fit.model == model


@pytest.mark.parametrize(
    ("loss", "order"), [(0, None), (0.2, None), (0.2, 4), (0.8, None), (0.8, 2)]
)
def test_a_learnt_model_does_nearly_as_well_as_the_true_one(loss, order):
    matrix = design(8000)
    y = lose(matrix @ TRUTH + X.simulate(8000, 1), loss)
    fit, ideal = sar.regress(y, matrix, order=order), sar.regress(y, matrix, X)
    assert (np.abs(fit.coefficients - ideal.coefficients) < 0.3 * ideal.std).all()
    assert_allclose(fit.std, ideal.std, rtol=0.15)
    assert_allclose(fit.model.coefficients[:2], X.coefficients, atol=0.08)
    assert_allclose(sar.regress(y, matrix, fit.model).coefficients, fit.coefficients, rtol=1e-9)


def test_z_scores_have_unit_spread():
    matrix = design(1500)
    y = lose(np.column_stack([X.simulate(1500, seed) for seed in range(300)]), 0.1)
    assert_allclose(sar.regress(y, matrix).z.std(axis=0), 1, atol=0.12)


def test_error_bars_stay_with_a_model_that_fits():
    matrix = design(6000)
    y = lose(np.column_stack([X.simulate(6000, seed) for seed in range(40)]), 0.05)
    assert_allclose(sar.regress(y, matrix).std, sar.regress(y, matrix, X).std, rtol=0.2)


def test_error_bars_survive_a_model_that_misses_the_signals_band():
    """An order of 1 sees white noise, where the band around the sinusoid is ten times stronger."""
    random, t = np.random.default_rng(0), np.arange(20_000)
    bump = lfilter([0.05], [1, -2 * 0.99 * np.cos(1.5), 0.99**2], random.normal(size=(120, 20_000)))
    y = lose((bump + random.normal(size=bump.shape)).T, 0.02)
    assert sar.regress(y, np.sin(1.5 * t), order=1).z.std() == pytest.approx(1, abs=0.2)


def test_gaps_do_not_leak_loud_noise_onto_a_quiet_signal():
    random, signal = np.random.default_rng(1), np.sin(0.01 * np.arange(20_000))
    noise = lfilter(np.poly([0.9, 0.9]), 1, random.normal(size=(12, 20_000))).T
    y = lose(noise, 0.005)
    plain = np.nansum(y * signal[:, None], axis=0) / (signal @ signal)
    assert sar.regress(y, signal).coefficients.std() < plain.std() / 4


def test_units_and_offsets_do_not_matter():
    matrix = design(2000)
    y = lose(matrix @ TRUTH + X.simulate(2000), 0.1)
    fit, units = sar.regress(y, matrix), np.array([1e9, 1e-12, 1.0])
    scaled = sar.regress(1e-21 * y, matrix * units)
    assert_allclose(scaled.coefficients * units * 1e21, fit.coefficients, rtol=1e-7)
    assert_allclose(scaled.z, fit.z, rtol=1e-6)
    shifted = sar.regress(y + 1e6, matrix + np.array([0, 1e6, 0]))
    assert_allclose(shifted.z[1:], fit.z[1:], rtol=1e-5)


@pytest.mark.parametrize("truth", [[7.0, 0, 0], [0.0, 0, 0], TRUTH])
def test_an_exact_fit_is_exact(truth):
    fit = sar.regress(lose(design(30) @ truth, 0.1), design(30))
    assert_allclose(fit.coefficients, truth, rtol=1e-12)
    assert_array_equal(fit.std, 0)
    assert_array_equal(fit.z, [np.copysign(np.inf, value) if value else 0 for value in truth])


@pytest.mark.parametrize("n", [4, 5, 8, 15, 40])
def test_a_short_record_gives_finite_answers(n):
    y = X.simulate(n + 1)
    y[2] = np.nan
    fit = sar.regress(y, design(n + 1))
    assert np.isfinite(fit.coefficients).all()
    assert (fit.std > 0).all()


def test_channels_and_labels():
    matrix = pd.DataFrame(design(300), columns=["level", "drift", "tone"])
    y = lose(X.simulate(600).reshape(300, 2), 0.1)
    both, second = sar.regress(y, matrix), sar.regress(pd.Series(y[:, 1]), matrix)
    assert both.covariance.shape == (2, 3, 3)
    assert both.model[1] == second.model
    assert both.std[1, 2] == second.std["tone"] == np.sqrt(second.covariance["tone"]["tone"])


@pytest.mark.parametrize(
    ("y", "matrix", "options", "words"),
    [
        ([1, 2, 3], np.ones(4), {}, "a row for each of the 3"),
        ([np.nan] * 9, np.ones(9), {}, "0 measured samples"),
        ([1, 2, 4], design(3), {}, "at least 4"),
        (X.simulate(10), np.ones(10), {"order": 20}, "highest order possible is 8"),
        (X.simulate(50), design(50)[:, [0, 1, 0]], {}, "singular.*column 0, column 2 is"),
        ([1, 2, np.nan, 3, 5], [0, 0, 1, 0, 0], {}, "singular"),
        ([1, 2, 3], np.ones(3), {"model": X, "order": 2}, "pass one of them"),
        ([1, 2, 3], np.ones(3), {"model": sar.ARModel([1.0])}, "stationary"),
        ([1, 2, 1e300], np.ones(3), {}, "corrupt"),
    ],
)
def test_mistakes_are_named(y, matrix, options, words):
    with pytest.raises(ValueError, match=words):
        sar.regress(y, matrix, **options)
