"""Forecasts, confidence bands and the periodogram."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal
from statsmodels.tsa.arima_process import arma_acovf

import stream_ar as sar
from stream_ar.estimate.periodogram import lomb_scargle
from tests.burg_reference import AR2, AR5, simulate

FREQUENCIES = np.linspace(0, 0.5, 33)


def dense_forecast(y, steps, a, variance, mean):
    r = linalg.toeplitz(arma_acovf(np.r_[1, -np.asarray(a)], [1], len(y) + steps, variance))
    known, ahead = np.flatnonzero(~np.isnan(y)), slice(len(y), None)
    gain = np.linalg.solve(r[np.ix_(known, known)], r[known, ahead]).T
    return mean + gain @ (y[known] - mean), np.diag(r[ahead, ahead] - gain @ r[known, ahead]) ** 0.5


@pytest.mark.parametrize(
    "lost", [[], [10, 30], [58], [56, 59], range(50, 60), range(0, 60, 2), range(60)]
)
@pytest.mark.parametrize("a", [AR5, [0.5], []])
def test_a_forecast_is_the_conditional_distribution(a, lost):
    y = 3 * simulate(a, 60) + 100
    y[list(lost)] = np.nan
    got = sar.forecast(y, 25, sar.ARModel(a, 9.0, 100.0))
    values, std = dense_forecast(y, 25, a, 9.0, 100.0)
    np.testing.assert_allclose(got.values, values, rtol=1e-8)
    np.testing.assert_allclose(got.std, std, rtol=1e-8)


def test_a_record_shorter_than_the_order():
    y = np.array([1.0, 2.0])
    got = sar.forecast(y, 4, sar.ARModel(AR5))
    np.testing.assert_allclose([got.values, got.std], dense_forecast(y, 4, AR5, 1, 0), rtol=1e-8)


def test_forecast_bands_cover_with_a_fitted_model():
    inside = []
    for seed in range(200):
        x = simulate(AR2, 1010, seed)
        ahead = sar.forecast(np.where(np.arange(1000) % 37 == 0, np.nan, x[:1000]), 10)
        inside.append(np.abs(x[1000:] - ahead.values) < 1.96 * ahead.std)
    assert np.mean(inside) == pytest.approx(0.95, abs=0.025)


def test_a_sine_goes_on_and_a_constant_stays():
    x = 5 + np.sin(0.1 * np.arange(200))
    np.testing.assert_allclose(sar.forecast(x[:100], 100).values, x[100:], atol=1e-3)
    ahead = sar.forecast([7, 7, np.nan, 7, np.nan], 2)
    assert (ahead.values.tolist(), ahead.std.tolist()) == ([7, 7], [0, 0])


def test_a_random_walk_can_be_forecast_from_its_last_sample():
    ahead = sar.forecast([1.0, 3.0], 3, sar.ARModel([1.0]))
    np.testing.assert_allclose([ahead.values, ahead.std**2], [[3, 3, 3], [1, 2, 3]])


def test_forecasts_keep_the_names_and_continue_the_index():
    frame = pd.DataFrame(simulate(AR2, 40).reshape(20, 2), range(100, 120), ["a", "b"])
    values = sar.forecast(frame, 20).values
    assert (list(values.columns), list(values.index)) == (["a", "b"], list(range(120, 140)))
    assert sar.forecast(frame.to_numpy(), 0).std.shape == (0, 2)


@pytest.mark.parametrize(
    ("y", "steps", "model", "words"),
    [
        ([1, 2], -1, None, "steps=-1"),
        ([1, 2], 10**12, None, "limit"),
        ([np.nan], 1, None, "no measured sample"),
        ([1, 2], 1, "ar", "ARModel"),
        ([1, np.nan], 1, sar.ARModel([1.0]), "stationary"),
        ([1, 2], 5000, sar.ARModel([2.0]), "explosive"),
    ],
)
def test_forecast_mistakes_are_named(y, steps, model, words):
    with pytest.raises(sar.InputError, match=words):
        sar.forecast(y, steps, model)


@pytest.mark.parametrize(("a", "loss", "order"), [(AR2, 0, None), (AR5, 0.1, 5)])
def test_the_band_covers_the_truth_as_often_as_it_says(a, loss, order):
    truth, inside = sar.ARModel(a).psd(FREQUENCIES), []
    for seed in range(60):
        y = simulate(a, 1000, seed, loss)
        band = sar.psd_band(y, FREQUENCIES, order=order)
        inside.append((band.lower < truth) & (truth < band.upper))
    assert 0.86 < np.mean(inside) < 0.97


def test_at_a_high_order_the_band_has_berks_width():
    y = simulate(AR2, 8000)
    band = sar.psd_band(y, [10, 20, 30, 40], 100, 200, level=0.6827)
    np.testing.assert_allclose(band.psd, sar.burg(y, 200).psd([10, 20, 30, 40], 100))
    assert np.log(band.upper / band.psd).mean() == pytest.approx(np.sqrt(2 * 200 / 8000), rel=0.15)


def test_bands_of_several_channels_at_any_loss():
    y = np.column_stack([simulate(AR2, 1500, loss=0.75), np.full(1500, 7.0)])
    band = sar.psd_band(y, FREQUENCIES, level=0.999)
    lower, upper = band.lower, band.upper
    truth = sar.ARModel(AR2).psd(FREQUENCIES)
    assert ((lower[:, 0] < truth) & (truth < upper[:, 0]) & (upper[:, 0] < 5 * truth)).all()
    assert not upper[:, 1].any()
    with pytest.raises(sar.InputError, match="level=90"):
        sar.psd_band(y, FREQUENCIES, level=90)


def test_lomb_scargle_agrees_with_scipy():
    y = simulate(AR2, 500, loss=0.6) + 3
    times = np.flatnonzero(~np.isnan(y))
    theirs = signal.lombscargle(times, y[times] - y[times].mean(), 2 * np.pi * FREQUENCIES[1:-1])
    np.testing.assert_allclose(lomb_scargle(y, 33, 10.0)[1:-1], 2 * theirs / 10, rtol=1e-8)


def test_a_band_refuses_a_frequency_that_is_not_a_number():
    with pytest.raises(ValueError, match="frequencies="):
        sar.psd_band(np.arange(20.0) % 7, [0.1, np.nan])
