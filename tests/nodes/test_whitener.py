"""The whitener on a stream: chunks, changes of model, breaks and checkpoints."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import stream_ar as sar
from tests.estimate.gaussian import innovations, lose, random_coefficients

X = sar.ARModel([1.5, -0.7])


def spectrum(index, models, channels=None):
    a = np.zeros((len(models), max(model.order for model in models if model)))
    for row, model in zip(a, models, strict=True):
        if model:
            row[: model.order] = model.coefficients
    variances = [model.variance if model else np.nan for model in models]
    means = [model.mean if model else 0.0 for model in models]
    channels = channels or tuple(f"ch{c}" for c in range(len(models)))
    return sar.Spectrum(index, 1.0, channels, a, variances, means, np.ones(len(models)))


def whitened(node, messages):
    out = [each for message in messages for each in node.push(message)]
    return np.concatenate([each.whitened for each in out if isinstance(each, sar.Block)])


def blocks(y, *edges):
    return [sar.Block(y[start:stop], start) for start, stop in pairwise(edges)]


@pytest.mark.parametrize("edges", [(0, 4), (0, 1, 2, 3, 4), (0, 2, 2, 3, 4), (0, 3, 4)])
def test_the_worked_example_in_any_chunks(edges):
    got = whitened(sar.Whitener(model=sar.ARModel([0.5])), blocks([2, 1, np.nan, 3], *edges))
    assert_allclose(got.ravel(), [1.7321, 0, np.nan, 2.4597], atol=1e-4)


@pytest.mark.parametrize("channels", [1, 9])
@pytest.mark.parametrize(("loss", "gap"), [(0, 0), (0.3, 0), (0.7, 0), (0.3, 10), (0.1, 500)])
@pytest.mark.parametrize(("before", "after"), [(None, 3), (2, 12), (12, 2), (3, 0), (2, 100)])
def test_goes_on_as_if_it_had_always_had_the_new_model(before, after, loss, gap, channels):
    new = [
        sar.ARModel(random_coefficients(max(0, after - c % 2), c), 0.5 + c, c)
        for c in range(channels)
    ]
    y = lose(np.column_stack([model.simulate(1500, 7) for model in new]), loss)
    y[1300 - gap : 1300 + gap // 10] = np.nan
    node = sar.Whitener()
    if before:
        node.push(spectrum(0, [sar.ARModel(random_coefficients(before, 9))] * channels))
    first = whitened(node, blocks(y, 0, 700, 1300))
    assert_array_equal(np.isnan(first), np.isnan(y[:1300]) | (before is None))
    got = whitened(node, [spectrum(1300, new), *blocks(y, 1300, 1301, 1500)])
    # At order 100 no run of samples is long enough to make the ones beyond the history irrelevant.
    assert_allclose(got, sar.whiten(y, new)[1300:], atol=1e-8 if after < 100 else 1e-3)


def test_a_switch_inside_a_long_gap_remembers_what_came_before_it():
    slow = sar.ARModel([0.9995])
    y = slow.simulate(1200, 1)
    y[200:1100] = np.nan
    first, second = blocks(y, 0, 1000, 1200)
    got = whitened(sar.Whitener(), [spectrum(0, [X]), first, spectrum(1000, [slow]), second])
    assert_allclose(got[1100:, 0], innovations(y, slow)[1100:], atol=1e-8)


def test_history_grows_with_the_order():
    one, other = (sar.ARModel(random_coefficients(1500, seed)) for seed in (1, 2))
    y = other.simulate(3200)
    a, b, c = blocks(y, 0, 1100, 3000, 3200)
    got = whitened(sar.Whitener(), [a, spectrum(1100, [one]), b, spectrum(3000, [other]), c])
    assert_allclose(got[3000:, 0], sar.whiten(y, other)[3000:], atol=1e-9)


def test_models_are_matched_by_name_and_unsound_ones_are_no_model():
    y = X.simulate(250).reshape(50, 5)
    report = spectrum(0, [X, None, sar.ARModel([3.0]), X], ("ch4", "ch1", "ch2", "ch3"))
    report.variances[3] = -1.0
    got = whitened(sar.Whitener(), [report, sar.Block(y)])
    assert np.isnan(got[:, :4]).all()
    assert_allclose(got[:, 4], innovations(y[:, 4], X), atol=1e-10)


def test_a_pole_that_rounding_put_on_the_circle_still_whitens():
    walk = np.random.default_rng(0).standard_normal(100).cumsum()
    got = whitened(sar.Whitener(), [spectrum(0, [sar.ARModel([1.0])]), sar.Block(walk)])
    assert_allclose(got[1:, 0], np.diff(walk), atol=1e-12)


def test_a_fixed_model_ignores_spectra_and_fills():
    y = X.simulate(60)
    filled = np.arange(60) % 7 == 3
    messages = [spectrum(0, [sar.ARModel([0.1])]), sar.Block(y, filled=filled)]
    got = whitened(sar.Whitener(model=X), messages)
    assert_allclose(got[:, 0], innovations(np.where(filled, np.nan, y), X), atol=1e-10)


@pytest.mark.parametrize("switch", [False, True])
def test_a_break_forgets_the_samples_and_keeps_the_model(switch):
    y = lose(X.simulate(200), 0.2)
    model = sar.ARModel([0.9, -0.3, 0.1]) if switch else X
    a, b = blocks(y, 0, 100, 200)
    messages = [spectrum(0, [X]), a, sar.Break(100), spectrum(100, [model]), b]
    got = whitened(sar.Whitener(), messages)
    assert_allclose(got[100:, 0], innovations(y[100:], model), atol=1e-10)


@pytest.mark.parametrize("order", [4, 100])
def test_a_checkpoint_anywhere_among_spectra_continues_identically(order):
    y = lose(X.simulate(2700).reshape(900, 3), 0.1)
    y[380:480] = np.nan
    messages = []
    for block in blocks(y, 0, 200, 400, 450, 900):
        model = sar.ARModel(random_coefficients(order + block.start // 100, block.start))
        messages += [spectrum(block.start, [model, None, X]), block]
    node, got = sar.Whitener(), []
    for message in messages:
        node = sar.restore(node.checkpoint())
        got += [each.whitened for each in node.push(message) if isinstance(each, sar.Block)]
    assert_array_equal(np.concatenate(got), whitened(sar.Whitener(), messages))


def test_the_laws_hold_at_a_high_order():
    model = sar.ARModel(random_coefficients(80, 1))
    sar.testing.check_node(lambda: sar.Whitener(model=model), sar.testing.example_block(1700, 3))


@pytest.mark.parametrize(
    ("model", "words"),
    [(sar.ARModel([1.0]), "stationary"), (sar.ARModel(np.zeros(5000)), "4,096"), (3, "ARModel")],
)
def test_an_unusable_model_is_refused(model, words):
    with pytest.raises(ValueError, match=words):
        sar.Whitener(model=model)
