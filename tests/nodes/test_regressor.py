"""The running regression, against dense algebra and the whole-record one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import stream_ar as sar
from stream_ar.timebase import Timebase
from tests.estimate.gaussian import least_squares, lose

X = sar.ARModel([1.5, -0.7])
TRUTH = np.array([0.8, -0.3, 100.0, 0.002])


def design(t):
    return np.column_stack([np.sin(0.4 * np.pi * t), np.cos(0.4 * np.pi * t), t**0, t])


def estimates(node, *messages):
    out = [each for message in messages for each in node.push(message)] + node.flush()
    return [each for each in out if isinstance(each, sar.Estimate)]


def test_a_given_model_gives_generalised_least_squares_so_far():
    model, random = sar.ARModel([1.5, -0.7], 2.0, 1.0), np.random.default_rng(0)
    heater = lose(random.normal(size=700), 0.1, seed=1)
    matrix = np.column_stack([heater, design(np.arange(700) / 2)])
    y = lose(matrix @ np.r_[3, TRUTH] + model.simulate(700), 0.2)
    node = sar.Regressor(regressors="heater", frequencies=0.2, trend=1, model=model, every=300)
    found = estimates(node, sar.Block(np.c_[heater, y], 50, 2.0, ["heater", "gyro"]))
    assert [each.index for each in found] == [350, 650, 750]
    assert found[0].channels == ("gyro",)
    assert found[0].regressors == ("heater", "sin 0.2 Hz", "cos 0.2 Hz", "constant", "t")
    for each in found:
        coefficients, covariance = least_squares(y[: each.index - 50], matrix, model)
        assert_allclose(each.coefficients[0], coefficients, rtol=1e-8)
        assert_allclose(each.std[0] ** 2, covariance.diagonal(), rtol=1e-8)


@pytest.mark.parametrize("loss", [0.05, 0.7])
def test_a_learnt_model_does_nearly_as_well_as_the_true_one(loss):
    matrix = design(np.arange(25_000.0))
    y = lose(matrix @ TRUTH + X.simulate(25_000, 2), loss)
    found = estimates(sar.Regressor(frequencies=0.2, trend=1), sar.Block(y))
    for each in found[3::7]:
        ideal = sar.regress(y[: each.index], matrix[: each.index], X)
        assert (np.abs(each.coefficients[0] - ideal.coefficients) < 0.5 * ideal.std).all()
        assert_allclose(each.std[0], ideal.std, rtol=0.15)


def test_channels_that_are_dead_late_constant_stuck_or_corrupt(caplog):
    y = 5 + X.simulate(100_000, 3).reshape(5, -1).T
    y[:, 0], y[:12_000, 1], y[:, 2], y[6000:, 3], y[777, 4] = np.nan, np.nan, 7, 5, 1e300
    last = estimates(sar.Regressor(), sar.Block(y))[-1]
    assert_array_equal(np.isnan(last.std[:, 0]), [True, False, False, False, False])
    assert_allclose(last.coefficients[:, 0], [np.nan, 5, 7, 5, 5], atol=0.2)
    assert last.std[2, 0] == 0
    assert last.std[3, 0] > 1e-3
    assert "leaves out" in caplog.text


def test_a_term_is_unknown_until_the_data_show_it():
    pulse = (np.arange(12_000) > 10_000).astype(float)
    block = sar.Block(np.c_[pulse, 2 + 4 * pulse + X.simulate(12_000)], channels=["pulse", "y"])
    found = estimates(sar.Regressor(regressors="pulse", every=9000), block)
    assert_allclose(found[0].coefficients, [[np.nan, 2]], atol=0.2)
    assert_allclose(found[1].coefficients, [[4, 2]], atol=0.4)


def test_phase_follows_the_clock_across_a_break():
    t = np.r_[np.arange(300.0), 86_401.3 + np.arange(200)]
    halves = slice(0, 300), slice(300, 500)
    y = design(t) @ TRUTH + np.r_[X.simulate(300, 1), X.simulate(200, 2)]
    messages = [
        *(Timebase(0, 1000.0, 1.0), sar.Block(y[:300]), sar.Break(300)),
        *(Timebase(300, 1000 + t[300], 1.0), sar.Block(y[300:], 300)),
    ]
    (last,) = estimates(sar.Regressor(frequencies=0.2, trend=1, model=X), *messages)
    apart = np.full(500, np.nan)  # long enough for the model to forget
    joined = [
        np.concatenate([a[halves[0]], gap, a[halves[1]]]) for a, gap in ((y, apart), (t, apart))
    ]
    assert_allclose(last.coefficients[0], least_squares(joined[0], design(joined[1]), X)[0], 1e-7)


def test_chunks_and_checkpoints_do_not_matter_once_the_window_slides():
    y = lose(X.simulate(14_000), 0.05)
    whole = estimates(sar.Regressor(frequencies=0.1, every=3000), sar.Block(y))
    node, found = sar.Regressor(frequencies=0.1, every=3000), []
    for start in range(0, 14_000, 1111):
        node = sar.restore(node.checkpoint())
        found += node.push(sar.Block(y[start : start + 1111], start))
    assert [each for each in found + node.flush() if isinstance(each, sar.Estimate)] == whole


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"frequencies": 0.5}, "below half the rate"),
        ({"frequencies": [0.1, 0.1]}, "twice"),
        ({"regressors": "heater"}, "one of the channels"),
        ({"regressors": "ch0"}, "none is left"),
        ({"trend": -1}, "0 terms"),
        ({"model": X, "order": 3}, "pass one of them"),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        sar.Regressor(**options).push(sar.Block([1.0]))
