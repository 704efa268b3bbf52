"""The bounded history, against slicing the whole record."""

import tempfile
import tracemalloc
import warnings
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from stream_ar.messages import Alert, Block, Break, Spectrum, cut
from stream_ar.plots.history.envelope import Budget, Envelope
from stream_ar.plots.history.models import ModelHistory, Models
from stream_ar.plots.history.store import History
from stream_ar.plots.history.vitals import STATES, Vitals

ROOMY = Budget(memory=2**24, samples=2**16, tiers=4)


def lossy_block(rows, channels=2, start=0, seed=0):
    random = np.random.default_rng(seed)
    values = random.standard_normal((rows, channels))
    filled = random.random(values.shape) < 0.3
    lost = ~filled & (random.random(values.shape) < 0.1)
    std = np.where(filled, random.random(values.shape), 0.0)
    whitened = np.where(filled | lost, np.nan, random.standard_normal(values.shape))
    values[lost] = std[lost] = np.nan
    return Block(values, start, std=std, filled=filled, whitened=whitened)


def feed(target, block, size):
    for start in range(block.start, block.stop, size):
        target.add(cut(block, start, start + size))
    return target


def assert_bins_hold_their_samples(trace, block, column):
    values, std, filled = (a[:, column] for a in (block.values, block.std, block.filled))
    measured, fills = np.where(filled, np.nan, values), np.where(filled, values, np.nan)
    curves = {
        "measured": (measured, measured),
        "filled": (fills, fills),
        "band": (fills - 2 * std, fills + 2 * std),
        "whitened": (block.whitened[:, column],) * 2,
    }
    rows = [slice(a - block.start, b - block.start) for a, b in pairwise(trace.edges)]
    with warnings.catch_warnings(action="ignore"):  # a bin may hold only NaN
        for curve, (below, above) in curves.items():
            low, high = trace.extremes(curve)
            np.testing.assert_array_equal(low[:, 0], [np.nanmin(below[r]) for r in rows])
            np.testing.assert_array_equal(high[:, 0], [np.nanmax(above[r]) for r in rows])
    lost = [np.isnan(measured[r]).mean() for r in rows]
    np.testing.assert_allclose(trace.lost[:, 0], lost, atol=1e-12)


@settings(max_examples=200)
@given(
    rows=st.integers(1, 4000),
    origin=st.sampled_from([0, 1, 1021, 2**40 + 5]),
    size=st.sampled_from([17, 64, 333, 5000]),
    memory=st.sampled_from([0, 20_000, 100_000]),
    tiers=st.sampled_from([1, 4]),
    disk=st.sampled_from([0, 30_000, 2**20]),
    ends=st.tuples(st.floats(0, 1), st.floats(0, 1)),
    points=st.integers(2, 60),
)
def test_every_bin_has_the_extremes_of_its_samples(
    rows, origin, size, memory, tiers, disk, ends, points
):
    block = lossy_block(rows, start=origin)
    envelope = feed(Envelope(origin, 2, Budget(memory, 2**16, tiers, disk)), block, size)
    start, last = (origin + int(share * (rows - 1)) for share in sorted(ends))
    trace = envelope.trace(np.array([1]), start, last + 1, points)
    assert origin <= trace.edges[0] <= start <= last < trace.edges[-1] <= block.stop
    assert (np.diff(trace.edges) > 0).all()
    assert len(trace.edges) - 1 <= points + 2
    assert_bins_hold_their_samples(trace, block, 1)


def test_zooming_in_on_the_recent_past_gives_each_sample():
    block = lossy_block(100_000)
    envelope = feed(Envelope(0, 2, Budget(200_000, 2**16, 4)), block, 1000)
    assert list(envelope.trace(np.array([0]), 99_500, 99_600, 100).edges) == [
        *range(99_500, 99_601)
    ]
    assert np.diff(envelope.trace(np.array([0]), 500, 600, 100).edges).min() > 100


def test_with_a_disk_the_distant_past_keeps_each_sample():
    block = lossy_block(100_000, start=7)
    envelope = feed(Envelope(7, 2, Budget(200_000, 2**16, 4, disk=2**24)), block, 1000)
    trace = envelope.trace(np.array([1]), 7, 900, 1000)
    assert list(trace.edges) == [*range(7, 901)]
    assert_bins_hold_their_samples(trace, block, 1)


def test_without_room_for_a_temporary_file_the_past_is_coarse(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    block = lossy_block(20_000)
    envelope = feed(Envelope(0, 2, Budget(200_000, 2**16, 4, disk=2**24)), block, 1000)
    assert caplog.text.count("shown coarsely") == 1
    assert_bins_hold_their_samples(envelope.trace(np.array([1]), 0, 900, 1000), block, 1)


@pytest.mark.parametrize(("channels", "rows", "blocks"), [(1, 20_000, 60), (2000, 16, 120)])
def test_memory_stays_within_the_budget(channels, rows, blocks):
    budget = Budget(memory=2**23, samples=2**20, tiers=4)
    values = np.random.default_rng(0).standard_normal((rows, channels))
    ones = np.ones(channels)
    tracemalloc.start()
    try:
        history = History(budget, live=True)
        for number in range(blocks):
            block = Block(values, number * rows)
            history.add(block)
            coefficients = np.ones((channels, 16))
            history.add(Spectrum(block.stop, 1.0, block.channels, coefficients, ones, ones, ones))
        history.settle()
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < budget.memory + 2**21
    story = history.story("ch0", 0, history.stop, 100, 100)
    assert story.trace.edges[0] == 0
    assert np.nanmax(story.trace.extremes("measured")[1]) == values[:, 0].max()


def test_a_storm_of_alerts_is_counted_and_not_all_kept():
    history = History(ROOMY, live=True)
    history.add(Block([1.0]))
    for index in range(12_000):
        history.add(Alert("ch0", "outlier", index, 6.0, "x" * 1000))
    assert (history.alert_count, len(history.alerts)) == (12_000, 10_000)
    assert len(history.alerts[-1].text) == 300


def test_a_story_holds_its_own_alerts_and_the_links():
    history = History(ROOMY, live=False)
    history.add(Block(np.zeros((100, 2))))
    for channel, index in [("ch0", 10), ("ch1", 20), ("", 30), ("ch0", 90), ("unknown", 15)]:
        history.add(Alert(channel, "outlier", index, 6.0, ""))
    history.add(Break(40))
    history.settle()
    story = history.story("ch0", 0, 50, 100, 10)
    assert ([alert.index for alert in story.alerts], story.breaks) == ([10, 30], [40])


def test_a_jump_is_loss_and_other_channels_begin_anew():
    history = History(ROOMY, live=True)
    history.add(Block([1.0, 2.0]))
    history.add(Block([3.0], start=5))
    history.settle()
    assert list(history.story("ch0", 0, 6, 10, 1).trace.lost[:, 0]) == [0, 0, 1, 1, 1, 0]
    history.add(Block([1.0], start=6, channels=["other"]))
    assert (history.channels, history.start) == (("other",), 6)


def spectrum(index, coefficients, variance=1.0):
    one = np.ones(1)
    return Spectrum(index, 100.0, ("x",), np.array([coefficients]), variance * one, one, one)


def test_old_models_are_thinned_and_still_span_the_run():
    models = ModelHistory(memory=200 * 16)
    for index in range(10, 50_001, 10):
        models.add(spectrum(index, [index / 1e5]))
    kept = models.between(0, 100.0, 0, 50_000, 1000)
    assert 150 < len(kept.indices) <= 200
    assert (kept.indices[0], kept.indices[-1]) == (10, 50_000)
    assert np.diff(kept.indices).max() < 50_000 / 20
    np.testing.assert_array_equal(kept.coefficients[:, 0], kept.indices / 1e5)


def test_the_models_of_a_stretch_include_those_on_either_side():
    models = ModelHistory(memory=2**20)
    models.add(spectrum(50, [0.0], np.nan))
    for index in (100, 200, 300, 400):
        models.add(spectrum(index, [0.5, 0.0]))
    assert list(models.between(0, 100.0, 210, 220, 9).indices) == [200, 300]
    assert list(models.between(0, 100.0, 0, 150, 9).indices) == [100, 200]
    assert models.between(0, 100.0, 0, 400, 9).orders == [1] * 4


@pytest.mark.parametrize("linear", [False, True])
def test_each_band_has_the_highest_density_in_it(linear):
    a = np.array([2 * 0.99 * np.cos(2.0), -(0.99**2)])
    models = Models(100.0, np.array([0.0]), a[None], np.array([3e-42]))
    edges = models.bands(40, linear=linear)
    expected = []
    for low, high in pairwise(edges):
        _, response = signal.freqz(1, [1, *-a], np.linspace(low, high, 2000), fs=100.0)
        expected.append(10 * np.log10(2 * 3e-42 / 100 * np.abs(response).max() ** 2))
    np.testing.assert_allclose(models.decibels(edges)[0], expected, atol=1.0)


def test_whiteness_is_the_share_of_the_band_that_is_filled():
    random = np.random.default_rng(1)
    white = random.standard_normal(50_000)
    whitened = np.column_stack([white, signal.lfilter([0.8], [1, -0.6], white)])
    whitened[random.random(whitened.shape) < 0.3] = np.nan
    vitals = feed(Vitals(2, np.inf), Block(whitened, whitened=whitened), 777)
    standing = vitals.standing()
    # For AR(1), 1 + 2 sum(a^2k) is (1 + a²) / (1 - a²).
    np.testing.assert_allclose(standing.whiteness, [1, 0.64 / 1.36], atol=0.02)
    np.testing.assert_allclose(standing.loss, np.isnan(whitened).mean(axis=0))


def test_the_worst_channels_come_first_and_recover():
    random = np.random.default_rng(2)
    values = random.standard_normal((2000, 6))
    values[:, 1] = signal.lfilter([0.4], [1, -0.9], values[:, 1])
    values[random.random(2000) < 0.7, 2] = values[:, 3] = np.nan
    whitened = np.where(np.arange(6) == 5, np.nan, values)
    vitals = Vitals(6, 1000)
    vitals.add(Block(values, whitened=whitened))
    vitals.add_alert(4, 0)
    standing = vitals.standing()
    assert list(standing.worst_first) == [4, 3, 2, 1, 5, 0]
    assert [STATES[state] for state in standing.states[standing.worst_first]] == list(STATES)
    healthy = random.standard_normal((6000, 6))
    vitals.add(Block(healthy, 2000, whitened=healthy))
    assert {STATES[state] for state in vitals.standing().states} == {"ok"}
