"""The default reconstructor on what real telemetry does, and on whatever Hypothesis finds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.signal import lfilter

import stream_ar as sar
from stream_ar.estimate.simulation import hold_last
from stream_ar.messages import join
from tests.fill_reference import ar2, lose, rms

N, EVENT = 7000, 4000
X = ar2(N)
AFTER = np.arange(N) >= EVENT
LOST = np.isnan(lose(X))


def lossy(x):
    return np.where(LOST, np.nan, x)


def errors(y, x, span, **options):
    """The fills' errors and standard deviations in a span; all else is checked on the way."""
    result, lost = sar.reconstruct(y, **options), np.isnan(y)
    np.testing.assert_array_equal(result.values[~lost], y[~lost])
    assert np.isfinite([result.values, result.std]).all()
    return (result.values - x)[span][lost[span]], result.std[span][lost[span]]


# Each is a signal that is X times a gain from EVENT on, give or take a level.
EVENTS = {
    "stuck sensor": (np.where(AFTER | (np.arange(N) < 1000), X, X[1000]), 1),
    "zeros first": (np.where(AFTER, X, 0), 1),
    "small step": (X + 30 * AFTER, 1),
    "large step": (X + 1e3 * AFTER, 1),
    "huge step": (X + 1e9 * AFTER, 1),
    "sign flip": (np.where(AFTER, -1, 1) * (X + 100), 1),
    "gain up": (np.where(AFTER, 1e4, 1) * X, 1e4),
    "gain down": (np.where(AFTER, 1e-4, 1) * X, 1e-4),
    "gain up on an offset": (np.where(AFTER, 1e4, 1) * (X + 50), 1e4),
    "gain down on an offset": (np.where(AFTER, 1e-4, 1) * (X + 50), 1e-4),
}


@pytest.mark.parametrize("lag", [0, 32])
@pytest.mark.parametrize("name", EVENTS)
def test_it_recovers(name, lag):
    x, gain = EVENTS[name]
    for span, allowed in ((slice(EVENT + 50, EVENT + 400), 1.35), (slice(EVENT + 400, N), 1.05)):
        error, std = errors(lossy(x), x, span, lag=lag)
        usual_error, usual_std = errors(lossy(X), X, span, lag=lag)
        assert rms(error) / gain < allowed * rms(usual_error)
    assert rms(std) / gain < 1.15 * rms(usual_std)


@pytest.mark.parametrize("words", [[1e12], [1e12] * 2, [1e12] * 6, [-3e38, 1e12, 1e300], [65535.0]])
@pytest.mark.parametrize("lag", [0, 32])
def test_corrupt_words_pass_through_and_spoil_no_fill(words, lag):
    y = lossy(X)
    for start in range(500, N - 10, 250):
        y[start - 1] = X[start - 1]
        y[start : start + len(words)] = words
        y[start + len(words)], y[start + len(words) + 1] = np.nan, X[start + len(words) + 1]
    blanked = np.where(np.abs(y) > 1e3, np.nan, y)
    result, expected = sar.reconstruct(y, lag=lag), sar.reconstruct(blanked, lag=lag)
    lost = np.isnan(y)
    np.testing.assert_array_equal(result.values[~lost], y[~lost])
    np.testing.assert_allclose(result.values[lost], expected.values[lost], atol=1e-9)


@pytest.mark.parametrize("noise", [0, 1e-6])
@pytest.mark.parametrize("half_period", [60, 200])
def test_the_edges_of_a_square_wave_are_not_taken_for_corrupt(half_period, noise):
    x = np.arange(N) // half_period % 2 + noise * X
    y, span = lossy(x), slice(N // 10, None)
    assert rms(errors(y, x, span)[0]) < 1.01 * rms((hold_last(y) - x)[span][LOST[span]])


def test_fills_shrink_with_the_gain_before_the_change_is_confirmed():
    x = np.where(AFTER, 1e-4, 1) * X
    y = lossy(x)
    y[EVENT : EVENT + 6], y[EVENT + 6] = x[EVENT : EVENT + 6], np.nan
    assert np.abs(errors(y, x, slice(EVENT, EVENT + 50))[0]).max() < 1e-4 * np.ptp(X)


@pytest.mark.parametrize("lag", [0, 32])
def test_error_bars_allow_for_a_short_memory(lag):
    error, std = errors(lossy(X), X, slice(N // 10, None), forgetting=0.9, lag=lag)
    assert 0.85 < np.mean(np.abs(error) < 1.645 * std) < 0.96


@pytest.mark.parametrize("height", [60, 300, 3000])
def test_a_spike_leaves_no_trace_on_the_level(height):
    y = lossy(X)
    y[EVENT - 1 : EVENT + 2] = X[EVENT - 1 : EVENT + 2] + np.array([0, height, 0])
    span = slice(EVENT + 2, EVENT + 200)
    assert rms(errors(y, X, span)[0]) < 1.1 * rms(errors(lossy(X), X, span)[0])


def test_a_shock_that_rings_down_leaves_no_trace_on_the_level():
    x = np.random.default_rng(2).standard_normal(N)
    x[EVENT : EVENT + 5] += [-1700, -700, 300, -100, 30]
    y = lossy(x)
    y[EVENT - 1 : EVENT + 10], y[EVENT + 30 : EVENT + 45] = x[EVENT - 1 : EVENT + 10], np.nan
    assert rms(errors(y, x, slice(EVENT + 30, EVENT + 200))[0]) < 3


def test_a_corrupt_first_word_is_soon_forgotten():
    y = lossy(X)
    y[0] = 1e12
    error, std = errors(y, X, slice(300, N))
    assert rms(error) < 1.05 * rms(errors(lossy(X), X, slice(300, N))[0])
    assert std.max() < 10


def test_a_stuck_sensor_is_filled_with_its_value_for_hours():
    x = np.r_[X[:1000], np.full(200_000, X[999]), X[1000:]]
    y = lose(x)
    assert not errors(y, x, slice(1020, 201_000))[0].any()
    assert rms(errors(y, x, slice(201_010, None))[0]) < 1.55


def test_ten_thousand_zeros_at_fast_forgetting_leave_it_as_good_as_new():
    x = np.r_[np.zeros(10_000), X]
    tired = errors(np.r_[np.zeros(10_000), lossy(X)], x, slice(10_100, None), forgetting=0.9)[0]
    assert rms(tired) < 1.03 * rms(errors(lossy(X), X, slice(100, None), forgetting=0.9)[0])


@pytest.mark.parametrize(
    "x", [X, np.cumsum(X), np.exp(np.arange(N) / 500) + X], ids=["stationary", "walk", "growth"]
)
def test_an_outage_of_a_million_samples_keeps_the_model(x):
    node = sar.Reconstructor(lag=4)
    node.push(sar.Block(lossy(x)))
    (before,) = node.models
    out = join(node.push(sar.Block([x[-1], np.nan], N + 1_000_000)) + node.flush())
    assert np.abs(out.values - x[-1]).max() < 10 * np.ptp(x)
    assert out.std.max() < 10 * np.ptp(x)
    np.testing.assert_allclose(node.models[0].coefficients, before.coefficients, atol=0.02)


def test_a_dead_channel_beside_live_ones():
    y = np.column_stack([lossy(X), np.full(N, np.nan), np.zeros(N), np.where(AFTER, np.nan, X)])
    values = sar.reconstruct(y).values
    np.testing.assert_allclose(values[:, 0], sar.reconstruct(y[:, 0]).values, atol=1e-8)
    assert np.isnan(values[:, 1]).all()
    assert np.isfinite(values[:, 2:]).all()


def test_refined_fills_do_not_depend_on_the_neighbours_losses():
    y = np.column_stack([lose(X, loss) for loss in (0.1, 0.5, 0.9)])
    together, alone = sar.reconstruct(y, lag=30), sar.reconstruct(y[:, 0], lag=30)
    np.testing.assert_allclose(together.values[:, 0], alone.values, atol=1e-8)


def test_error_bars_in_an_outage_stay_near_the_signals_range(data):
    record = sar.read(data / "tables" / "opssat_quaternions.csv")  # all within [-1, 1]
    assert np.nanmax(sar.reconstruct(record.values).std) < 3


def test_it_does_not_drift_in_two_months_at_one_hertz():
    x, node = ar2(250_000) + 1e3, sar.Reconstructor()
    y, figures = lose(x), []
    for start in range(0, 5_250_000, len(y)):
        (block,) = node.push(sar.Block(y, start))
        figures.append((rms(block.values[1000:, 0] - x[1000:]), rms(block.std[1000:])))
    np.testing.assert_allclose(figures[-1], figures[1], rtol=1e-3)


T = np.arange(N, dtype=float)


@pytest.mark.parametrize(
    ("x", "share"),
    [
        (X + 0.5 * T + 1e6, 0.85),
        (np.round(X / 4), 0.95),
        (np.round(100 * np.sin(0.01 * T)), 0.5),
        (np.cumsum(np.random.default_rng(0).standard_normal(N)), 1.01),
        (np.sign(np.sin(0.03 * T)), 1.01),
        (T % 256, 1.01),
        (3 * T, 1e-6),
        (np.sin(0.1 * T), 1e-6),
    ],
    ids=["trend", "counts", "smooth counts", "walk", "square", "counter", "ramp", "sine"],
)
@pytest.mark.parametrize("order", [8, 32])
def test_it_is_no_worse_than_holding(x, share, order):
    y, span = lossy(x), slice(N // 10, None)
    held = (hold_last(y) - x)[span][LOST[span]]
    assert rms(errors(y, x, span, order=order)[0]) < share * rms(held)


def test_a_sine_that_changes_after_a_long_time_is_followed():
    t = np.arange(100_000.0)
    x = np.sin(np.where(t < 98_000, 0.1, 0.23) * t)
    assert rms(errors(lose(x), x, slice(99_000, None))[0]) < 1e-3


@pytest.mark.parametrize("options", [{}, {"lag": 16}, {"method": "classic", "order": 2}])
def test_a_pole_near_the_circle_gives_sound_variances(options):
    denominator = [1, -2 * 0.999 * np.cos(0.3), 0.999**2]
    x = lfilter([1], denominator, np.random.default_rng(0).standard_normal(N))
    error, std = errors(lossy(x), x, slice(1000, None), **options)
    assert std.min() > 0
    assert 0.85 < np.mean(np.abs(error) < 1.645 * std) < 0.96


@pytest.mark.parametrize("lag", [0, 4])
def test_holes_in_a_constant_are_that_constant(lag):
    y = np.full(30, 7.0)
    y[[1, 12, 29]] = np.nan
    assert sar.reconstruct(y, lag=lag).values.tolist() == [7.0] * 30


def test_integers_are_their_float_copies():
    counts = np.ma.array(np.round(1000 * X).astype(np.int16), mask=LOST)
    expected = sar.reconstruct(counts.astype(float).filled(np.nan))
    np.testing.assert_array_equal(sar.reconstruct(counts).values, expected.values)


def assert_units_do_not_matter(y, scale, offset, lag):
    nodes = sar.Reconstructor(lag=lag), sar.Reconstructor(lag=lag)
    plain, moved = (
        join(node.push(sar.Block(each)) + node.flush())
        for node, each in zip(nodes, (y, scale * (y + offset)), strict=True)
    )
    np.testing.assert_allclose(moved.values / scale - offset, plain.values, atol=1e-6)
    np.testing.assert_allclose(moved.std / abs(scale), plain.std, atol=1e-6)
    np.testing.assert_allclose(*(node.models[0].coefficients for node in nodes), atol=1e-7)


@pytest.mark.parametrize(("scale", "offset"), [(1e-21, 0), (1e9, 0), (1, 1e6)])
def test_units_and_offsets_do_not_matter(scale, offset):
    assert_units_do_not_matter(lossy(X), scale, offset, 0)


seeds, lags = st.integers(0, 1000), st.integers(0, 20)


@given(seeds, st.floats(0, 0.6), st.integers(-100, 100), st.booleans(), st.floats(-1e5, 1e5), lags)
def test_any_scale_and_offset(seed, loss, power, flip, offset, lag):
    y = lose(ar2(400, seed), loss, seed + 1)
    assert_units_do_not_matter(y, (-1) ** flip * 10.0**power, offset, lag)


# Runs of anything: losses, constants, the largest and the smallest floats.
runs = st.tuples(
    st.floats() | st.just(np.nan) | st.floats(-5, 5), st.sampled_from([1, 1, 2, 30, 200])
)
wild = st.lists(runs, min_size=1, max_size=40).map(lambda each: np.repeat(*zip(*each, strict=True)))


@given(
    wild | arrays(float, 200),
    st.sampled_from([1, 3, 8, 20]),
    st.floats(0.01, 1),
    lags,
    st.booleans(),
)
def test_any_input_gives_finite_fills(tail, order, forgetting, lag, warm):
    y = np.r_[X[: 300 if warm else 1], tail, lossy(X)[:100]]
    result = sar.reconstruct(y, order=order, forgetting=forgetting, lag=lag)
    seen = np.isfinite(y)
    np.testing.assert_array_equal(result.values[seen], y[seen])
    assert np.isfinite([result.values, result.std]).all()
    assert (result.std >= 0).all()


@given(wild, st.lists(st.integers(0, 900), max_size=8), lags, st.none() | st.integers(0, 9))
def test_any_chunking(tail, edges, lag, max_gap):
    y = np.r_[lossy(X)[:200], tail]
    node, out, start = sar.Reconstructor(lag=lag, max_gap=max_gap), [], 0
    for piece in np.split(y, sorted(edges)):
        out += node.push(sar.Block(piece, start))
        node, start = sar.restore(node.checkpoint()), start + len(piece)
    chunked, whole = join(out + node.flush()), sar.reconstruct(y, lag=lag, max_gap=max_gap)
    np.testing.assert_array_equal(chunked.values[:, 0], whole.values)
    np.testing.assert_array_equal(chunked.std[:, 0], whole.std)
