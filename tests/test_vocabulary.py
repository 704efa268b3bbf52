"""Models, blocks and the encoding of messages."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import freqz
from statsmodels.tsa.arima_process import arma_acovf

import stream_ar as sar
from stream_ar import codec
from stream_ar.errors import FormatError
from stream_ar.kernels import levinson

A = np.array([2.2, -2.55, 1.9, -0.8])


def test_the_psd_is_one_sided_and_its_area_is_the_variance():
    frequencies = np.linspace(0, 50, 20_001)
    psd = sar.ARModel(A, variance=3.0).psd(frequencies, rate=100)
    response = freqz(1, np.r_[1, -A], frequencies, fs=100)[1]
    np.testing.assert_allclose(psd, 2 * 3.0 / 100 * np.abs(response) ** 2)
    variance = arma_acovf(np.r_[1, -A], [1], 1, 3.0)[0]
    assert np.trapezoid(psd, frequencies) == pytest.approx(variance, rel=1e-6)


def test_a_simulation_is_stationary_from_its_first_sample():
    model = sar.ARModel(A, variance=2.0, mean=5.0)
    draws = np.array([model.simulate(6, seed) for seed in range(6000)])
    r = arma_acovf(np.r_[1, -A], [1], 6, 2.0)
    lags = np.abs(np.subtract.outer(range(6), range(6)))
    np.testing.assert_allclose(np.cov(draws.T), r[lags], atol=0.06 * r[0])
    np.testing.assert_allclose(draws.mean(axis=0), 5.0, atol=0.05 * np.sqrt(r[0]))


def test_levinson_agrees_with_statsmodels():
    k, a, r = np.empty(4), np.empty(4), np.empty(9)
    assert levinson.step_down(A, k)
    levinson.autocovariance(k, a, r)
    np.testing.assert_allclose(a, A)
    np.testing.assert_allclose(r, arma_acovf(np.r_[1, -A], [1], 9))
    assert not levinson.step_down(np.array([1.5, -0.5]), np.empty(2))


def test_a_model_is_a_frozen_value():
    given = np.array([0.5])
    model = sar.ARModel(given)
    given[0] = 0.9
    assert model == sar.ARModel([0.5])
    assert len({model, sar.ARModel([0.5]), sar.ARModel([0.5], mean=1)}) == 2
    with pytest.raises(AttributeError):
        model.variance = 2
    with pytest.raises(ValueError, match="read-only"):
        model.coefficients[0] = 0


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sar.ARModel([np.nan]), "coefficients"),
        (lambda: sar.ARModel([[0.5]]), "coefficients"),
        (lambda: sar.ARModel([0.5], variance=-1), "variance=-1"),
        (lambda: sar.ARModel([0.5]).simulate(-1), "n=-1"),
        (lambda: sar.ARModel([3.0]).simulate(1000), "explosive"),
        (lambda: sar.Block([1j]), "complex.*two channels"),
        (lambda: sar.Block(["1"]), "real numbers"),
        (lambda: sar.Block(np.zeros((2, 2, 2))), "shape"),
        (lambda: sar.Block([1], rate=0), "rate=0"),
        (lambda: sar.Block([1], start=0.5), "start=0.5"),
        (lambda: sar.Block([[1, 2]], channels=["a", "a"]), "different names"),
        (lambda: sar.Block(np.zeros((1, 200_000))), "axis 0"),
    ],
)
def test_a_mistake_is_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()


@pytest.mark.parametrize(
    "given",
    [
        [1, np.inf, 3],
        [1, None, 3],
        np.array([1, -np.inf, 3], np.float32),
        np.ma.array([1, 2, 3], mask=[0, 1, 0], dtype=np.int16),
        pd.Series([1, pd.NA, 3], dtype="Int64"),
    ],
)
def test_every_spelling_of_a_lost_sample_is_nan(given):
    values = sar.Block(given).values
    assert values.dtype == np.float64
    np.testing.assert_array_equal(values, [[1], [np.nan], [3]])


def test_messages_survive_the_codec():
    spectrum = sar.Spectrum(7, 2.0, ("a", "b"), [[0.5], [0]], [1, np.nan], [3, 0], [99, 0])
    messages = [spectrum, sar.Alert("a", "outlier", 3, 9.5, "So."), sar.Break(4), sar.End()]
    assert codec.unpack(codec.pack(messages)) == messages
    assert spectrum.models == (sar.ARModel([0.5], 1, 3), None)
    np.testing.assert_allclose(spectrum.psd[:, 0], spectrum.models[0].psd(spectrum.frequencies, 2))


@given(st.integers(0, 150), st.binary(min_size=1, max_size=6))
def test_damaged_bytes_decode_or_raise_a_format_error(place, junk):
    sound = codec.pack(sar.Spectrum(7, 2.0, ("a",), [[0.5]], [1], [3], [99]))
    try:
        decoded = codec.unpack(sound[:place] + junk + sound[place + len(junk) :])
    except FormatError:
        return
    assert isinstance(decoded, sar.Spectrum | dict)


def test_dropped_rows_of_a_time_series_are_not_closed_up_in_silence():
    series = pd.Series([1.0, 2.0, np.nan, 4.0, 5.0], pd.date_range("2026-01-01", periods=5))
    with pytest.warns(UserWarning, match="evenly spaced.*asfreq"):
        sar.Block(series.dropna())


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2026-01-31", periods=8, freq="ME", tz="UTC"),
        pd.DatetimeIndex(list(pd.date_range("2026-01-01", periods=8, freq="10s"))),
        pd.period_range("2026-01", periods=8, freq="M"),
        pd.timedelta_range("0s", periods=8, freq="5ms"),
        pd.Index(np.arange(8) / 4 + 10, name="seconds"),
        pd.RangeIndex(8),
    ],
)
def test_a_forecast_continues_the_index(index):
    ahead = sar.forecast(pd.Series([0, 0, 0, 8.0], index[:4]), 4, sar.ARModel([0.5]))
    pd.testing.assert_series_equal(
        ahead.values, pd.Series([4, 2, 1, 0.5], index[4:]), check_freq=False
    )
