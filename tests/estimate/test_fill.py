"""`fill_gaps`: exact under a given model, and close to that when it has to find one."""

import logging
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acovf

import stream_ar as sar

_ = np.nan
M = sar.ARModel([0.5])
X = sar.ARModel([1.5, -0.7])


def process(n, seed=0, a=(1.5, -0.7)):
    noise = np.random.default_rng(seed).standard_normal(n + 200)
    return lfilter([1], [1, *-np.array(a)], noise)[200:]


def lose(x, share, seed=1):
    return np.where(np.random.default_rng(seed).random(len(x)) < share, np.nan, x)


def dense(y, a, variance, mean):
    """The lost samples' mean and covariance, by the textbook formula."""
    lost = np.isnan(y)
    C = toeplitz(arma_acovf([1, *-np.array(a)], [1], len(y), variance))
    gain = np.linalg.solve(C[~lost][:, ~lost], C[~lost][:, lost]).T
    return mean + gain @ (y[~lost] - mean), C[lost][:, lost] - gain @ C[~lost][:, lost]


def error(result, x):
    return np.sqrt(np.mean((result.values - x)[result.filled] ** 2))


@pytest.mark.parametrize(
    ("y", "values", "variances"),
    [
        ([1, _, 2], [1, 1.2, 2], [0, 0.8, 0]),
        ([_, _, 4, 2, _], [1, 2, 4, 2, 1], [1.25, 1, 0, 0, 1]),
        ([_, _], [0, 0], [4 / 3, 4 / 3]),
        ([], [], []),
    ],
)
def test_worked_examples(y, values, variances):
    result = sar.fill_gaps(y, model=M)
    np.testing.assert_allclose(result.values, values)
    np.testing.assert_allclose(result.std**2, variances)
    assert result.filled.tolist() == np.isnan(y).tolist()


@given(
    poles=st.lists(st.floats(-0.85, 0.85), max_size=4),
    lost=st.lists(st.booleans(), min_size=1, max_size=40).filter(any),
)
def test_equals_dense_gaussian_algebra(poles, lost):
    a = -np.atleast_1d(np.poly(poles))[1:]
    y = np.where(lost, np.nan, 3 + np.random.default_rng(0).standard_normal(len(lost)))
    result = sar.fill_gaps(y, model=sar.ARModel(a, 2.0, 3.0))
    mean, covariance = dense(y, a, 2.0, 3.0)
    np.testing.assert_allclose(result.values[lost], mean, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(result.std[lost] ** 2, np.diag(covariance), rtol=1e-6)


def test_a_long_gap_in_a_very_smooth_signal_keeps_sound_variances():
    a = -np.poly([0.995] * 4)[1:]
    x = lfilter([1], [1, *-a], np.random.default_rng(0).standard_normal(8000))[5000:]
    y = x.copy()
    y[500:2500] = np.nan
    result = sar.fill_gaps(y, model=sar.ARModel(a))
    std = result.std[500:2500]
    np.testing.assert_allclose(std, std[::-1], rtol=1e-5)
    assert (np.diff(std[:500]) > 0).all()
    assert (np.abs(result.values - x)[500:2500] < 4 * std).all()


def test_max_gap_leaves_a_longer_gap_untouched_and_still_exact_beside_it():
    y = np.array([1, _, _, _, 2, _, _, _, _, 3])
    result = sar.fill_gaps(y, model=X, max_gap=3)
    assert result.filled.tolist() == [0, 1, 1, 1, 0, 0, 0, 0, 0, 0]
    assert np.isnan(result.values[5:9]).all() and np.isnan(result.std[5:9]).all()
    np.testing.assert_allclose(result.values[1:4], dense(y, [1.5, -0.7], 1, 0)[0][:3])


def test_a_vast_gap_that_stays_unfilled_does_not_spoil_the_rest():
    x = process(200_000)
    y = lose(x, 0.1)
    y[2000:-2000] = np.nan
    result = sar.fill_gaps(y, max_gap=10)
    assert np.isnan(result.values[2000:-2000]).all()
    assert error(result, x) < 1.03 * error(sar.fill_gaps(y, model=X, max_gap=10), x)


def test_draws_follow_the_conditional_distribution_and_the_seed():
    y = np.array([_, 1, _, _, _, 2, 0.5, _])
    columns = np.tile(y[:, None], 3000)
    drawn = sar.fill_gaps(columns, model=X, draw=True, seed=4).values
    mean, covariance = dense(y, [1.5, -0.7], 1, 0)
    np.testing.assert_allclose(drawn[np.isnan(y)].mean(axis=1), mean, atol=0.1)
    np.testing.assert_allclose(np.cov(drawn[np.isnan(y)]), covariance, atol=0.2)
    assert (sar.fill_gaps(y, model=X, draw=True, seed=4).values == drawn[:, 0]).all()
    assert (sar.fill_gaps(y, model=X, draw=True, seed=5).values != drawn[:, 0]).any()


def test_drawn_fills_keep_the_noise_level():
    y = lose(process(4000), 0.4)
    drawn, smooth = (sar.fill_gaps(y, 2, 0, draw=draw).values for draw in (True, False))
    assert lfilter([1, -1.5, 0.7], [1], drawn).std() == pytest.approx(1, abs=0.06)
    assert lfilter([1, -1.5, 0.7], [1], smooth).std() < 0.85


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_a_fitted_model_is_nearly_as_good_as_the_true_one(share):
    x = process(5000)
    y = lose(x, share)
    result = sar.fill_gaps(y)
    assert error(result, x) < 1.03 * error(sar.fill_gaps(y, model=X), x)
    scores = (result.values - x)[result.filled] / result.std[result.filled]
    assert scores.std() == pytest.approx(1, abs=0.1)
    assert (result.values[~result.filled] == x[~result.filled]).all()


def test_an_order_that_no_run_reaches_is_found_when_a_cycle_needs_it():
    random = np.random.default_rng(0)
    x = np.tile(random.standard_normal(40), 50) + 0.1 * random.standard_normal(2000)
    y = lose(x, 0.15)
    y[::30] = np.nan
    assert error(sar.fill_gaps(y), x) < 0.2


def test_a_changing_signal_gets_local_models_and_local_error_bars():
    x = np.concatenate([process(2000, 0, (1.8, -0.95)), 5 * process(2000, 1, (-1.6, -0.9))])
    y = lose(x, 0.15)
    y[1800:2200] = x[1800:2200]  # no window suits the change itself
    chosen, given = sar.fill_gaps(y), sar.fill_gaps(y, order=2, window=300)
    stationary = error(sar.fill_gaps(y, window=0), x)
    assert max(error(chosen, x), error(given, x)) < 0.9 * stationary
    for half in (slice(1700), slice(2300, None)):
        scores = (given.values - x)[half][given.filled[half]] / given.std[half][given.filled[half]]
        assert scores.std() == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(("scale", "offset"), [(1e-21, 0), (1e9, 0), (1, 1e6), (1e200, 0)])
def test_units_and_offsets_never_matter(scale, offset):
    y = lose(process(600), 0.2)
    plain, moved = sar.fill_gaps(y), sar.fill_gaps(scale * y + offset)
    np.testing.assert_allclose((moved.values - offset) / scale, plain.values, atol=1e-6)
    np.testing.assert_allclose(moved.std / scale, plain.std, atol=1e-6)


@pytest.mark.parametrize(
    "shape",
    [lambda t: 7 + 0 * t, lambda t: 3 - 0.1 * t, lambda t: np.sin(0.1 * t), lambda t: (-1) ** t],
)
def test_noiseless_signals_are_filled_exactly_to_both_ends(shape):
    x = shape(np.arange(300.0))
    y = lose(x, 0.1)
    y[:5] = y[-8:] = y[100:120] = np.nan
    np.testing.assert_allclose(sar.fill_gaps(y).values, x, atol=1e-3)


def test_each_channel_may_have_its_own_model():
    y = np.array([[1, 1], [_, _], [2, 2]])
    result = sar.fill_gaps(y, model=(M, sar.ARModel([-0.5])))
    np.testing.assert_allclose(result.values[1], [1.2, -1.2])


def test_thirty_sevens():
    y = np.full(30, 7.0)
    y[[0, 11, 12]] = np.nan
    assert sar.fill_gaps(y).values.tolist() == [7.0] * 30


def test_a_trend_carries_on_through_a_gap_at_the_end():
    x = 0.1 * np.arange(1000) + process(1000, a=[0.3])
    y = np.append(x[:900], np.full(100, np.nan))
    assert error(sar.fill_gaps(y), x) < 1.5


def straight(y):
    known = np.flatnonzero(~np.isnan(y))
    return np.interp(np.arange(len(y)), known, y[known])


@pytest.mark.parametrize("options", [{"window": 0}, {"order": 2, "window": 200}])
@pytest.mark.parametrize("upset", ["step", "spike", "corrupt word", "pulse"])
def test_a_rare_jump_spoils_neither_the_fills_nor_their_error_bars(upset, options):
    x = process(1500)
    clean = lose(x, 0.2)
    clean[696:706] = x[696:706]
    added = np.zeros(1500)
    added[700 : {"step": None, "pulse": 703}.get(upset, 701)] = 1e30 if "word" in upset else 500
    result, plain = sar.fill_gaps(clean + added, **options), sar.fill_gaps(clean, **options)
    assert error(result, x + added) < 1.03 * error(plain, x)
    assert np.mean(result.std) == pytest.approx(np.mean(plain.std), rel=0.05)
    assert result.values[700] == x[700] + added[700]


def test_a_step_inside_a_gap_may_be_anywhere_in_it():
    x = np.sin(np.arange(1500) / 500) + 1e-6 * process(1500, a=[0.1])
    x[704:] *= -1
    y = lose(x, 0.1)
    y[699:711] = [x[699], *[_] * 10, x[710]]
    result, elsewhere = sar.fill_gaps(y, window=0), np.r_[:700, 710:1500]
    assert np.abs(result.values - x)[elsewhere].max() < 2e-5 > result.std[elsewhere].max()
    np.testing.assert_allclose(result.values[700:710], straight(y)[700:710])
    assert result.std[704] == pytest.approx(1, abs=0.03)
    drawn = sar.fill_gaps(y, order=4, window=0, draw=True).values[700:710]
    np.testing.assert_allclose(np.abs(drawn), x[699], atol=0.01)


def test_a_brief_loud_oscillation_is_signal_and_not_jumps():
    x = 0.01 * process(3000, a=[0.1])
    x[1500:1540] += np.hanning(40) * 100 * np.sin(1.3 * np.arange(40))
    y = x.copy()
    y[[1515, 1522]] = np.nan
    assert error(sar.fill_gaps(y, order=4, window=0), x) < 3


def test_a_staircase_is_filled_no_worse_than_by_straight_lines():
    x = np.repeat(np.random.default_rng(2).standard_normal(5), 200)
    y = lose(x, 0.2)
    y[199::200], y[::200] = x[199::200], x[::200]
    assert error(sar.fill_gaps(y), x) < 2e-3


@pytest.mark.parametrize("spacing", [2, 3, 6, 6.4])
def test_a_channel_slower_than_its_grid_is_filled_smoothly(spacing):
    x = np.cumsum(process(1500, a=[0.0])) + process(1500, 1, a=[0.0])
    y = np.where(np.isin(np.arange(1500), np.round(spacing * np.arange(750))), x, np.nan)
    lines = np.sqrt(np.mean((straight(y) - x)[np.isnan(y)] ** 2))
    assert error(sar.fill_gaps(y), x) < 1.05 * lines


def test_a_swing_that_grows_along_a_trend_gets_growing_error_bars():
    t = np.arange(1200)
    x = t + (1 + t / 150) * process(1200)
    result = sar.fill_gaps(lose(x, 0.15), window=0)
    scores = (result.values - x)[result.filled] / result.std[result.filled]
    assert [part.std() for part in np.array_split(scores, 3)] == pytest.approx([1] * 3, abs=0.3)


@given(
    st.lists(st.none() | st.integers(-3, 3), min_size=3, max_size=45),
    st.sampled_from([{}, {"order": 1}, {"order": 0}, {"window": 8}, {"order": 1, "window": 4}]),
)
def test_any_short_record_is_filled_with_finite_numbers(values, options):
    y = np.array([1.0, *values, 2.0], float)
    result = sar.fill_gaps(y, **options)
    assert np.isfinite(result.values).all() and (result.std >= 0).all()


def test_labels_come_back_and_a_dead_channel_does_not_stop_the_rest(caplog):
    frame = pd.DataFrame({"a": lose(process(200), 0.2), "b": np.nan}, index=range(5, 205))
    with caplog.at_level(logging.WARNING):
        result = sar.fill_gaps(frame)
    pd.testing.assert_series_equal(result.values["a"], sar.fill_gaps(frame["a"]).values)
    assert result.values["b"].isna().all() and not result.filled["b"].any()
    assert "channel 1 has 0 measured samples" in caplog.text


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        ([_, _, _], {}, "0 measured samples"),
        ([*range(10), _], {"order": 20}, "highest order possible is 9"),
        ([1, _, 2], {"order": 8, "window": 10}, "window=10 must be at least 18"),
        ([1, _, 2], {"model": M, "order": 3}, "leave out one"),
        ([1, _, 2], {"model": sar.ARModel([1.1])}, "must be stationary"),
        ([1, _, 2], {"max_gap": -1}, "max_gap=-1"),
        ([1j, _, 2], {}, "complex"),
    ],
)
def test_mistakes_are_named(y, options, words):
    with pytest.raises(ValueError, match=words):
        sar.fill_gaps(y, **options)


def test_a_long_record_takes_memory_in_proportion():
    x = process(600_000)
    y = x.copy()
    y.reshape(2000, 300)[:, 100:112] = np.nan
    sar.fill_gaps(y[:900])  # so that compilation is not counted
    tracemalloc.start()
    result = sar.fill_gaps(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * y.nbytes
    assert error(result, x) < 1.01 * error(sar.fill_gaps(y, model=X), x)


def test_ammonium_benchmark(data):
    y, truth = np.genfromtxt(data / "imputets/nh4.csv", delimiter=",", skip_header=1).T
    assert np.sqrt(np.mean((sar.fill_gaps(y).values - truth) ** 2)) <= 0.70


def test_the_command_writes_times_fills_and_a_picture(cli, tmp_path):
    y = lose(process(300), 0.2)
    times = pd.date_range("2024-01-01", periods=300, freq="min", name="time")
    pd.DataFrame({"$v$": y}, index=times).to_csv(tmp_path / "in.csv")
    done = cli("fill", "in.csv", "-o", "out.csv", "--plot", "out.png", "--order", 2)
    table = pd.read_csv(tmp_path / "out.csv", parse_dates=["time"])
    assert table.columns.tolist() == ["time", "$v$", "$v$_std", "$v$_filled"]
    assert (table["time"] == times).all() and "order 2" in done.stderr
    np.testing.assert_allclose(table["$v$"], sar.fill_gaps(y, order=2).values, atol=1e-9)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert "overwrite" in cli("fill", "in.csv", "-o", "in.csv", fails=True).stderr


def test_a_fill_does_not_reach_across_a_break():
    from stream_ar.estimate.fill import fill_channels
    from stream_ar.options.fill import FillOptions

    y = np.array([[4.0], [_], *[[50.0]] * 60])
    result = fill_channels(y, ["y"], FillOptions(model=M), breaks=[2])
    assert (result.values[1, 0], result.std[1, 0]) == pytest.approx((2, 1))
