"""`whiten` and the filter behind it, against dense algebra and exact arithmetic."""

from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import stream_ar as sar
from stream_ar.estimate.filters import predict
from tests.estimate.gaussian import BROERSEN, innovations, lose, random_coefficients

X = sar.ARModel([1.5, -0.7])
M = sar.ARModel([0.5])


def test_the_worked_example():
    assert_allclose(sar.whiten([2, 1, np.nan, 3], M), [1.7321, 0, np.nan, 2.4597], atol=1e-4)


@pytest.mark.parametrize("channels", [1, 11])
@pytest.mark.parametrize("order", [0, 1, 5, 40, 150])
def test_equals_the_cholesky_factor(order, channels):
    models = [
        sar.ARModel(random_coefficients(max(0, order - c % 3), c), 2.0 + c, 3.0 - c)
        for c in range(channels)
    ]
    y = lose(np.column_stack([model.simulate(600, 1) for model in models]), 0.3)
    y[:5, 0] = y[200:400] = np.nan
    whitened = sar.whiten(y, models)
    for c in {0, channels // 2, channels - 1}:
        assert_allclose(whitened[:, c], innovations(y[:, c], models[c]), atol=1e-10)


def test_room_for_lost_samples_grows_in_mid_record():
    model = sar.ARModel(random_coefficients(200, 3))
    y = model.simulate(8400, 2)
    y[:3900] = y[4000:4040] = y[4100:4180] = y[4400:8100] = y[8150:8300] = np.nan
    assert_allclose(sar.whiten(y, model), innovations(y, model), atol=1e-9)


@pytest.mark.parametrize("pole", [0.5, 0.999, -0.99999])
@pytest.mark.parametrize("gap", [30, 200_000])
def test_an_outage_is_exact_however_long(pole, gap):
    y = np.r_[3.0, np.full(gap - 1, np.nan), 1.0, 2.0]
    variance = (1 - pole ** (2 * gap)) / (1 - pole**2)
    expected = [(1 - 3 * pole**gap) / np.sqrt(variance), 2 - pole]
    assert_allclose(sar.whiten(y, sar.ARModel([pole]))[-2:], expected, rtol=1e-8)


def test_a_very_long_outage_at_a_high_order_starts_afresh():
    model = sar.ARModel(np.r_[np.zeros(511), 0.999])
    x = model.simulate(600)
    whitened = sar.whiten(np.r_[x, np.full(500_000, np.nan), x], model)
    assert_array_equal(whitened[-600:], whitened[:600])


def test_keeps_its_digits_where_a_covariance_filter_would_lose_them():
    """Four poles near 1: the variance grows by 1e12 across the gap, and must fall back to 1."""
    model = sar.ARModel(-np.poly([0.999, 0.998, 0.997, 0.996])[1:])
    y = model.simulate(400, 4)
    y[10:210] = np.nan
    y[210:] = lose(y[210:], 0.3)
    with localcontext(prec=80):
        step = np.eye(4, k=-1, dtype=int).astype(object)
        step[0] = [Decimal(a) for a in model.coefficients]
        state, p = np.array([Decimal(v) for v in y[9:5:-1]]), np.zeros((4, 4), object)
        expected = []
        for value in y[10:]:
            state, p = step @ state, step @ p @ step.T
            p[0, 0] += 1
            if np.isnan(value):
                expected.append(np.nan)
                continue
            error, gain = Decimal(value) - state[0], p[:, 0] / p[0, 0]
            expected.append(float(error / p[0, 0].sqrt()))
            state, p = state + gain * error, p - np.outer(gain, p[0])
    assert_allclose(sar.whiten(y, model)[10:], expected, atol=1e-4)


@pytest.mark.parametrize("word", [1e300, -1.7e308, 3e38])
@pytest.mark.parametrize("channels", [1, 8])
def test_a_corrupt_word_stands_out_and_then_counts_as_lost(word, channels):
    y = lose(X.simulate(200 * channels).reshape(200, -1), 0.3)
    y[100, 0] = np.nan
    expected = sar.whiten(y, X)
    y[100, 0], expected[100, 0] = word, np.copysign(1e18, word)
    assert_allclose(sar.whiten(y, X), expected, atol=1e-12)


@pytest.mark.parametrize("level", [0.0, 7.0])
def test_a_constant_is_zero_until_it_moves(level):
    y = level + np.array([0, 0, np.nan, 0, 1, 0])
    whitened = sar.whiten(y, sar.ARModel([], 0.0, level))
    assert_array_equal(whitened[[0, 1, 2, 3, 5]], [0, 0, np.nan, 0, 0])
    assert 1e9 < whitened[4] <= 1e18
    assert_array_equal(sar.whiten(y[:4]), [0, 0, np.nan, 0])


@pytest.mark.parametrize("loss", [0.0, 0.3, 0.8])
def test_without_a_model_it_fits_one(loss):
    truth = sar.ARModel(BROERSEN)
    y = lose(truth.simulate(6000, 3), loss)
    whitened = sar.whiten(y)
    assert np.sqrt(np.nanmean((whitened - sar.whiten(y, truth)) ** 2)) < 0.15
    for changed in (1e-21 * y, y + 1e6):
        assert_allclose(sar.whiten(changed), whitened, atol=2e-3)


def test_predictions_run_on_past_the_end():
    y = np.array([[2.0], [5.0], [np.nan], [np.nan]])
    means, variances = predict(y, [sar.ARModel([0.5], 4.0, 1.0)])
    assert_allclose(means.ravel(), [1, 1.5, 3, 2])
    assert_allclose(variances.ravel(), [16 / 3, 4, 4, 5])


def test_shapes_and_labels_come_back():
    frame = pd.DataFrame({"a": [2, 1, np.nan, 3], "b": np.nan}, index=list("wxyz"))
    whitened = sar.whiten(frame, M)
    assert list(whitened.index) == list("wxyz")
    assert whitened["b"].isna().all()
    assert_array_equal(whitened["a"], sar.whiten(frame["a"].to_numpy(), M))
    assert sar.whiten([], M).shape == (0,)


@pytest.mark.parametrize(
    ("y", "model", "words"),
    [
        ([1, 2], sar.ARModel([1.0]), "must be stationary"),
        ([1, 2], [0.5], "must be an ARModel"),
        ([[1, 2]], [M] * 3, "each of the 2 channels"),
        ([np.nan] * 9, None, "no measured sample"),
    ],
)
def test_mistakes_are_named(y, model, words):
    with pytest.raises(ValueError, match=words):
        sar.whiten(y, model)


def test_strain_at_order_1024_is_the_plain_filter_away_from_gaps(data):
    strain = np.load(data / "ligo" / "gw150914_h1.npy")[:40_000]
    model, y = sar.burg(strain, order=1024), strain.copy()
    y[20_000:20_016] = np.nan
    whitened = sar.whiten(y, model)
    plain = signal.lfilter(np.r_[1, -model.coefficients], 1, strain - model.mean)
    clear = np.r_[1024:20_000, 21_040:40_000]
    assert_allclose(whitened[clear], plain[clear] / np.sqrt(model.variance), atol=1e-6)
    assert whitened[20_016:21_040].var() == pytest.approx(1, abs=0.2)
    assert whitened[:1024].var() == pytest.approx(1, abs=0.2)
