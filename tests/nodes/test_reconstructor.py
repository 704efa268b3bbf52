"""The reconstructor's contract: exact results, delay, messages, limits and `step`."""

import copy

import numpy as np
import pandas as pd
import pytest

import stream_ar as sar
from stream_ar.messages import Health, join
from stream_ar.nodes import reconstructor
from tests.estimate.gaussian import random_coefficients
from tests.fill_reference import ar2, conditional, lose, published, rms

_ = np.nan
M = sar.ARModel([0.5])
KINDS = {"robust": {}, "classic": {"method": "classic", "order": 2}, "fixed": {"model": M}}
each_kind = pytest.mark.parametrize("options", KINDS.values(), ids=KINDS)


def run(node, messages):
    return [out for message in messages for out in node.push(message)] + node.flush()


def samples(messages):
    return join([each for each in messages if isinstance(each, sar.Block)])


def places(messages):
    """Each message that is not a block, after the index of the sample that follows it."""
    found, stop = [], None
    for message in messages:
        if isinstance(message, sar.Block):
            stop = message.stop
        else:
            found.append((stop, message))
    return found


def test_a_known_model_fills_by_hand():
    causal, late = (sar.reconstruct([2, 1, _, 3], model=M, lag=lag) for lag in (0, 1))
    np.testing.assert_allclose([causal.values, causal.std], [[2, 1, 0.5, 3], [0, 0, 1, 0]])
    np.testing.assert_allclose([late.values, late.std**2], [[2, 1, 1.6, 3], [0, 0, 0.8, 0]])
    assert late.filled.tolist() == [False, False, True, False]


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("lag", [0, 1, 5, 200])
@pytest.mark.parametrize("order", [0, 1, 3, 8, 17])
def test_a_fixed_model_gives_the_conditional_mean(order, lag, channels):
    model = sar.ARModel(random_coefficients(order, order), 2.5, -7.0)
    y = lose(np.column_stack([model.simulate(90, seed) for seed in range(channels)]))
    y[:3] = y[40:52] = _
    y[60:80] = 1.0
    result = sar.reconstruct(y, model=model, lag=lag)
    values, std = conditional(y[:, -1], model, lag)
    np.testing.assert_allclose(result.values[:, -1], values, atol=1e-9)
    np.testing.assert_allclose(result.std[:, -1], std, atol=1e-7)


@pytest.mark.parametrize("channels", [1, 9])
@pytest.mark.parametrize(("order", "lag"), [(2, 0), (2, 6), (9, 2), (12, 0)])
def test_classic_is_the_published_recursion(order, lag, channels):
    y = lose(np.column_stack([ar2(600, seed) for seed in range(channels)]))
    node = sar.Reconstructor(order=order, forgetting=0.99, lag=lag, method="classic")
    filled = samples(run(node, [sar.Block(y)]))
    values, coefficients = published(y[:, -1], order, 0.99, lag)
    np.testing.assert_allclose(filled.values[:, -1], values, atol=1e-8)
    np.testing.assert_allclose(node.models[-1].coefficients, coefficients, atol=1e-8)


def test_classic_starts_again_after_it_overflows():
    x = ar2(2000)
    y = np.r_[np.zeros(10_000), lose(x)]
    result = sar.reconstruct(y, order=2, forgetting=0.9, method="classic")
    assert np.isfinite(result.values).all()
    assert np.median(np.abs(result.values[10_000:] - x)[result.filled[10_000:]]) < 1.5


def test_models_describe_the_signal():
    node = sar.Reconstructor(order=2)
    assert node.models == ()
    node.push(sar.Block(lose(50 + 2 * ar2(8000))))
    (model,) = node.models
    np.testing.assert_allclose(model.coefficients, [1.5, -0.7], atol=0.05)
    assert (model.variance, model.mean) == (pytest.approx(4, rel=0.2), pytest.approx(50, abs=1))


@each_kind
@pytest.mark.parametrize("lag", [0, 7])
def test_measured_values_pass_unchanged(options, lag):
    y = lose(ar2(500) + 0.1)
    result, lost = sar.reconstruct(y, lag=lag, **options), np.isnan(y)
    np.testing.assert_array_equal(result.values[~lost], y[~lost])
    np.testing.assert_array_equal(result.filled, lost)
    np.testing.assert_array_equal(result.std > 0, lost)


@each_kind
def test_fills_are_made_again_and_never_taken_for_evidence(options):
    y = lose(ar2(400))
    forged = sar.Block(np.nan_to_num(y, nan=99.0), filled=np.isnan(y))
    again = samples(run(sar.Reconstructor(lag=2, **options), [forged]))
    np.testing.assert_array_equal(again.values[:, 0], sar.reconstruct(y, lag=2, **options).values)


def test_lag_delays_and_more_than_halves_the_squared_error():
    x = ar2(6000)
    y = lose(x)
    assert sar.Reconstructor(lag=8).push(sar.Block(y, start=50))[0].stop == 50 + len(y) - 8
    causal, late = (rms(sar.reconstruct(y, lag=lag).values - x) for lag in (0, 8))
    assert late**2 < 0.5 * causal**2


def test_a_fill_depends_on_nothing_beyond_its_lag():
    y = lose(ar2(600))
    whole, part = (sar.reconstruct(each, lag=5) for each in (y, y[:400]))
    np.testing.assert_array_equal(whole.values[:395], part.values[:395])


@each_kind
@pytest.mark.parametrize(
    ("lag", "expected"), [(0, "111 1110 111000"), (1, "111 1100 110000"), (3, "111 0000 000000")]
)
def test_max_gap_stops_filling_as_soon_as_the_lag_shows_it(options, lag, expected):
    y = ar2(100)
    gaps = slice(20, 23), slice(40, 44), slice(60, 66)
    for gap in gaps:
        y[gap] = _
    result = sar.reconstruct(y, max_gap=3, lag=lag, **options)
    assert (
        " ".join("".join(f"{flag:d}" for flag in result.filled[gap].tolist()) for gap in gaps)
        == expected
    )
    for array in (result.values, result.std):
        np.testing.assert_array_equal(np.isnan(array), np.isnan(y) & ~result.filled)


@each_kind
def test_max_gap_of_zero_fills_nothing(options):
    assert not sar.reconstruct(lose(ar2(50)), max_gap=0, lag=2, **options).filled.any()


def test_nothing_is_filled_before_the_first_sample():
    result = sar.reconstruct([_, _, 5, _], lag=2)
    np.testing.assert_array_equal(result.values, [_, _, 5, 5])
    nothing = sar.reconstruct(np.full(300, _))
    assert np.isnan([nothing.values, nothing.std]).all()
    assert not nothing.filled.any()


@pytest.mark.parametrize("restoring", [False, True])
def test_messages_keep_their_places_behind_the_lag(restoring):
    y, units = lose(ar2(30)), sar.Alert("ch0", "note", 10, 1.0, "text")
    stream = ["first", sar.Block(y[:10]), "a", units, sar.Block(y[10:12], 10), "b"]
    stream += [sar.Block(y[12:], 12), "last"]
    node, out = sar.Reconstructor(lag=5), []
    for message in stream:
        node = sar.restore(node.checkpoint()) if restoring else node
        out += node.push(message)
    assert places(out) == [(None, "first"), (10, "a"), (10, units), (12, "b")]
    out += node.flush()
    assert places(out)[-1] == (30, "last")
    np.testing.assert_array_equal(samples(out).values[:, 0], sar.reconstruct(y, lag=5).values)


def test_health_is_never_held_back():
    node = sar.Reconstructor(lag=5)
    node.push(sar.Block([1.0, 2.0]))
    assert node.push(Health(received=2)) == [Health(received=2)]


@pytest.mark.parametrize(
    ("message", "count"), [("tick", 10_000), ("x" * 2**20, 150)], ids=["many", "large"]
)
def test_a_flood_of_messages_pushes_pending_samples_out(message, count):
    node = sar.Reconstructor(lag=5)
    out = node.push(sar.Block(ar2(10)))
    for _each in range(count):
        out += node.push(message)
    assert places(out) == [(10, message)] * count
    assert samples(out + run(node, [sar.Block(ar2(10), 10)])).values.shape == (20, 1)


@each_kind
def test_nothing_is_smoothed_across_a_break(options):
    before = np.r_[ar2(300), _, _]
    stream = [sar.Block(before), sar.Break(302), sar.Block([_, 4.0, _, 5.0], 302)]
    out = run(sar.Reconstructor(lag=6, **options), stream)
    assert places(out) == [(302, sar.Break(302))]
    alone = sar.reconstruct(before, lag=6, **options)
    np.testing.assert_array_equal(samples(out).values[:302, 0], alone.values)


def test_a_break_keeps_the_model_and_forgets_the_samples():
    node = sar.Reconstructor()
    node.push(sar.Block(ar2(1000)))
    models = node.models
    node.push(sar.Break(1000))
    (block,) = node.push(sar.Block([_, 1.0], 1000))
    assert np.isnan(block.values[0, 0])
    np.testing.assert_array_equal(node.models[0].coefficients, models[0].coefficients)

    after = samples(
        run(sar.Reconstructor(model=M), [sar.Block([8.0]), sar.Break(1), sar.Block([_], 1)])
    )
    np.testing.assert_allclose([after.values[1, 0], after.std[1, 0] ** 2], [0, 4 / 3])


def test_whitened_values_from_upstream_are_delayed_with_their_samples():
    y = ar2(20)
    stream = [sar.Block(y[:4]), sar.Block(y[4:7], 4, whitened=y[4:7]), sar.Block(y[7:9], 7)]
    stream += [sar.Block(y[9:], 9, whitened=y[9:])]
    expected = y.copy()
    expected[:4] = expected[7:9] = _
    out = samples(run(sar.Reconstructor(lag=5), stream))
    np.testing.assert_array_equal(out.whitened[:, 0], expected)


@each_kind
@pytest.mark.parametrize("lag", [0, 3])
def test_step_is_push_a_sample_at_a_time(options, lag):
    y, node = lose(ar2(300)), sar.Reconstructor(lag=lag, **options)
    stepped = [node.step(value) for value in y[:150].tolist()]
    node = sar.restore(node.checkpoint())
    stepped += [node.step(value) for value in y[150:200]]
    stepped += samples(run(node, [sar.Block(y[200:], 200)])).values[:, 0].tolist()
    expected = sar.reconstruct(y, lag=lag, **options).values
    np.testing.assert_array_equal(stepped, np.r_[[_] * lag, expected])


def test_a_copy_goes_its_own_way():
    node = sar.Reconstructor()
    for value in ar2(50):
        node.step(value)
    before, twin = node.models, copy.deepcopy(node)
    twin.step(1.0)
    assert node.models == before != twin.models


def test_a_fixed_model_survives_the_largest_floats():
    result = sar.reconstruct([1.7e308, -1.7e308, 1, 2, 4, _], model=sar.ARModel([0.5, 0.25]))
    assert result.values.tolist() == [1.7e308, -1.7e308, 1, 2, 4, 2.5]


def test_step_takes_any_number_and_any_mark_of_loss():
    node = sar.Reconstructor(model=M)
    given = [16, None, np.inf, -np.inf, np.ma.masked, np.float32(3)]
    results = [node.step(value) for value in given]
    assert results == [16, 8, 4, 2, 1, 3]
    assert {type(result) for result in results} == {float}


def test_step_takes_a_sample_of_each_channel():
    node = sar.Reconstructor(model=M)
    np.testing.assert_array_equal([node.step([2, 4]), node.step([_, 1])], [[2, 4], [1, 1]])
    before = node.checkpoint()
    for bad in (1.0, [1, 2, 3], [[1, 2]], ["a", "b"], [1j, 2]):
        with pytest.raises(sar.InputError, match="value"):
            node.step(bad)
    assert node.checkpoint() == before


def test_results_are_shaped_and_labelled_like_the_input():
    frame = pd.DataFrame({"a": [1, _, 3], "b": [4, 5, _]}, index=[7, 8, 9])
    expected = pd.DataFrame({"a": [1.0, 1, 3], "b": [4.0, 5, 5]}, index=[7, 8, 9])
    pd.testing.assert_frame_equal(sar.reconstruct(frame).values, expected)
    assert sar.reconstruct([], lag=3).filled.shape == (0,)


def test_a_long_record_in_pieces_and_on_threads_is_the_same(monkeypatch):
    y = lose(np.column_stack([ar2(3000, seed) for seed in range(27)]))
    monkeypatch.setenv("STREAM_AR_THREADS", "1")
    whole = sar.reconstruct(y, lag=3)
    monkeypatch.setenv("STREAM_AR_THREADS", "3")
    monkeypatch.setattr(reconstructor, "_PIECE", 30_000)
    np.testing.assert_array_equal(sar.reconstruct(y, lag=3).values, whole.values)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"order": 0}, "order=0"),
        ({"forgetting": 1.1}, "forgetting=1.1"),
        ({"lag": -1}, "lag=-1"),
        ({"method": "rls"}, "'robust', 'classic'"),
        ({"model": sar.ARModel([1.0])}, "stationary"),
        ({"model": sar.ARModel(np.zeros(300))}, "256 at most"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(sar.InputError, match=words):
        sar.Reconstructor(**options)


def test_too_much_state_is_refused_before_it_is_allocated():
    with pytest.raises(sar.InputError, match="lag=65536 on 4000 channels"):
        sar.reconstruct(np.zeros((1, 4000)), lag=65_536)
