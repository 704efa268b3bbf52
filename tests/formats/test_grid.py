"""The time grid: slots, order, drift, breaks, deadlines and checkpoints."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_ar import codec, limits
from stream_ar.errors import FormatError, InputError
from stream_ar.formats.grid import TimeGrid
from stream_ar.messages import Block, Break
from stream_ar.timebase import Clock, Timebase, Timeline

_ = np.nan
both = pytest.mark.parametrize("live", [True, False], ids=["link", "file"])


def slot(times, values=None, **options):
    """All that a grid makes of some rows, whose values are their places unless given."""
    grid = TimeGrid(["x"], **options)
    values = np.arange(len(times)) if values is None else values
    return grid, grid.push(times, np.reshape(values, (-1, 1))) + grid.flush()


def samples(messages):
    blocks = [message for message in messages if isinstance(message, Block)]
    assert [block.start for block in blocks[1:]] == [block.stop for block in blocks[:-1]]
    return np.concatenate([block.values[:, 0] for block in blocks] or [[]])


def seconds(messages):
    timeline = Timeline(message for message in messages if isinstance(message, Timebase))
    return timeline.seconds(0, len(samples(messages)), 1.0)


def reports(messages):
    return [message for message in messages if not isinstance(message, Block)]


@both
@pytest.mark.parametrize("rate", [200.0, None])
def test_jittered_times_find_their_slots(live, rate):
    grid, out = slot([0, 5.2, 9.9, 20.1], rate=rate, clock=Clock(unit=1e-3), live=live)
    np.testing.assert_equal(samples(out), [0, 1, 2, _, 3])
    assert (grid.rate, grid.counts.lost) == (200, 1)
    np.testing.assert_allclose(seconds(out), [0, 0.005, 0.01, 0.015, 0.02])


@both
@pytest.mark.parametrize("step", [1, None])
def test_packets_are_put_in_order_and_a_repeat_is_counted(live, step):
    numbers = [1, 2, 2, 4, 3, 6]
    grid, out = slot(numbers, numbers, clock=Clock("count"), step=step, live=live)
    np.testing.assert_equal(samples(out), [1, 2, 3, 4, _, 6])
    assert (grid.counts.duplicates, grid.counts.lost, grid.counts.late) == (1, 1, 0)


def test_a_counter_may_count_in_tens():
    grid, out = slot([10, 20, 30, 50], clock=Clock("count"), rate=4.0)
    np.testing.assert_equal(samples(out), [0, 1, 2, _, 3])
    np.testing.assert_allclose(np.diff(seconds(out)), 0.25)
    assert grid.step == 10


@both
@pytest.mark.parametrize("rate", [None, 100.0])
@pytest.mark.parametrize(
    ("jitter", "loss", "drift"),
    [
        (0, 0.9, 0),
        (0.05, 0, 0),
        (0.1, 0.3, 3e-4),
        (0.2, 0.7, -1e-3),
        (0.3, 0.3, 1e-4),
        (0, 0, 0.01),
    ],
)
def test_jitter_loss_and_drift_lose_nothing(live, rate, jitter, loss, drift):
    random = np.random.default_rng(1)
    slots = np.flatnonzero(random.random(12_000) >= loss)
    true = 1.7e9 + slots * 0.01 * (1 + drift)
    grid, out = slot(
        true + random.uniform(-jitter, jitter, len(slots)) * 0.01, rate=rate, live=live
    )
    slots -= slots[0]
    np.testing.assert_equal(np.flatnonzero(~np.isnan(samples(out))), slots)
    assert grid.rate == pytest.approx(100, rel=1.1 * abs(drift) + 1e-9)
    assert np.abs(seconds(out)[slots] - true)[100:].max() < 0.01 * (0.05 + jitter)


@both
def test_a_wandering_clock_is_followed(live):
    slots = np.arange(40_000)
    times = slots + 3 * np.sin(slots / 4000)
    _, out = slot(times, rate=1.0, live=live)
    np.testing.assert_equal(samples(out), slots)
    assert np.abs(seconds(out) - times).max() < 0.25


def test_times_rounded_to_milliseconds_give_the_true_rate():
    grid, out = slot(np.round(np.arange(5000) / 360, 3), live=False)
    assert (grid.rate, len(samples(out)), grid.counts.lost) == (360, 5000, 0)


def test_nanoseconds_since_1970_stay_exact():
    times = 1_700_000_000_123_456_789 + 1001 * np.arange(100)
    _, out = slot(times, clock=Clock("epoch", 1e-9), live=False)
    np.testing.assert_equal(out[0].ticks(0, 100), times)


@both
@pytest.mark.parametrize("later", [0, 150, 190, -5000, 1e8, 3e9])
def test_a_reset_or_a_leap_is_a_break_without_a_fill(live, later):
    times = np.concatenate([np.arange(200), later + np.arange(200)])
    grid, out = slot(times, live=live)
    np.testing.assert_equal(samples(out), np.arange(400))
    assert [message.index for message in out if isinstance(message, Break)] == [200]
    np.testing.assert_equal(seconds(out), times)
    assert (grid.counts.breaks, grid.counts.duplicates, grid.counts.late) == (1, 0, 0)


def test_a_reset_to_shortly_before_the_start_is_no_disorder():
    _, out = slot(np.r_[1000:1100, 0:100], live=False)
    np.testing.assert_equal(samples(out), np.arange(200))


def test_years_are_a_leap_also_for_slow_samples():
    hours = np.r_[0:50, 20_000:20_050] * 3600
    grid, out = slot(hours, live=False)
    assert (len(samples(out)), grid.counts.breaks) == (100, 1)


@both
def test_an_outage_is_lost_samples_in_bounded_blocks(live):
    grid = TimeGrid([f"c{n}" for n in range(8)], rate=1.0, live=live)
    out = grid.push(np.r_[0:20, 90_000:90_020], np.ones((40, 8))) + grid.flush()
    assert len(samples(out)) == 90_020
    assert max(m.values.size for m in out if isinstance(m, Block)) <= limits.BLOCK_VALUES
    assert (grid.counts.breaks, grid.counts.lost) == (0, 89_980)


@both
@pytest.mark.parametrize("wild", [-1e9, 5000, 1e12])
@pytest.mark.parametrize("place", [100, 290])
def test_one_wild_time_costs_one_sample(live, wild, place):
    times = np.arange(300.0)
    times[place] = wild
    grid, out = slot(times, live=live)
    np.testing.assert_equal(samples(out), np.where(times == wild, _, times))
    assert (grid.counts.late, grid.counts.breaks) == (1, 0)


@both
def test_a_stretch_sent_again_is_duplicates_and_no_break(live):
    times = np.r_[0:500, 300:700]
    grid, out = slot(times, np.sin(times), live=live)
    np.testing.assert_equal(samples(out), np.sin(np.arange(700)))
    assert (grid.counts.duplicates, grid.counts.breaks) == (200, 0)


def test_rows_beyond_the_window_are_late():
    times = np.r_[0:50, 55:100, 50:55, 100:120]
    grid, out = slot(times, times, rate=1.0)
    assert np.flatnonzero(np.isnan(samples(out))).tolist() == [50, 51, 52, 53, 54]
    assert (grid.counts.late, grid.counts.breaks) == (5, 0)


def test_a_small_file_may_be_in_any_order():
    times = np.random.default_rng(0).permutation(500)
    np.testing.assert_equal(samples(slot(times, times, live=False)[1]), np.arange(500))


def test_rows_of_one_time_fill_each_other_in():
    grid = TimeGrid(["a", "b"], live=False)
    out = grid.push([0, 0, 1, 1], [[1, _], [_, 2], [3, _], [_, 4]]) + grid.flush()
    values = np.concatenate([m.values for m in out if isinstance(m, Block)])
    assert (values.tolist(), grid.counts.duplicates) == ([[1, 2], [3, 4]], 0)


def test_irregular_times_need_a_rate_and_then_the_nearest_row_wins():
    times = np.cumsum(np.random.default_rng(2).exponential(1.0, 3000))
    times -= times[0]
    with pytest.raises(InputError, match="--rate"):
        slot(times, live=False)
    grid, out = slot(times, times, rate=0.5, live=False)
    expected = np.full(round(times[-1] / 2) + 1, _)
    for time in sorted(times, key=lambda time: -abs(time / 2 - round(time / 2))):
        expected[round(time / 2)] = time
    np.testing.assert_equal(samples(out), expected)
    assert grid.counts.duplicates == 3000 - np.isfinite(expected).sum()
    assert not grid.regular
    assert slot(times, live=True)[0].rate > 0


def test_a_change_of_phase_to_a_slots_edge_costs_no_sample():
    jitter = np.random.default_rng(3).normal(0, 0.01, 600)
    grid, out = slot(np.r_[0:300, 400.5:700] + jitter, live=False)
    assert np.isfinite(samples(out)).sum() == 600
    assert grid.counts.lost in (100, 101)


def test_a_row_in_order_leaves_at_once_and_a_hole_waits_until_released():
    grid = TimeGrid(["x"], rate=10.0)
    for number in range(100):
        assert samples(grid.push_one(number / 10, [number])).tolist() == [number]
    assert (grid.push_one(10.1, [101.0]), grid.waiting) == ([], 1)
    np.testing.assert_equal(samples(grid.release()), [_, 101])
    assert grid.push_one(10.0, [100.0]) + grid.flush() == []
    assert grid.counts.late == 1


def test_a_deadline_gives_lost_samples_and_the_grid_carries_on():
    grid = TimeGrid(["x"], rate=10.0)
    assert grid.advance(5.0) == []
    grid.push_one(5.0, [1.0])
    assert grid.due == pytest.approx(5.1)
    np.testing.assert_equal(samples(grid.advance(5.3)), [_, _, _])
    assert grid.push_one(5.2, [2.0]) == []
    assert grid.push_one(5.4, [3.0])[0].start == 4
    assert (grid.counts.late, grid.counts.lost, grid.counts.received) == (1, 3, 2)


@pytest.mark.parametrize("time", [np.nan, np.inf, 1e300, 2**70])
def test_an_impossible_time_is_refused_and_changes_nothing(time):
    grid = TimeGrid(["x"], rate=1.0)
    grid.push_one(0, [0.0])
    with pytest.raises(FormatError):
        grid.push_one(time, [1.0])
    assert samples(grid.push_one(1, [np.inf])).size == 1 == grid.index - 1


def troubled_times(seed):
    random = np.random.default_rng(seed)
    moves = random.choice(
        [1, 2, 0, -1, 90, -40, 1e7, 1.5], 700, p=[0.8, 0.1, 0.03, 0.03, 0.01, 0.01, 0.01, 0.01]
    )
    return np.cumsum(moves) * 1.0002 + random.normal(0, random.choice([0, 0.03]), 700)


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([None, 1.0]), st.integers(0, 699))
def test_batching_and_checkpoints_change_nothing_and_every_row_is_counted(seed, live, rate, stop):
    times = troubled_times(seed)
    grid, whole = slot(times, rate=rate, live=live)
    counts = grid.counts
    assert counts.received + counts.late + counts.duplicates == len(times)
    assert counts.received + counts.lost == len(samples(whole))

    single = TimeGrid(["x"], rate=rate, live=live)
    out = [m for n, time in enumerate(times) for m in single.push_one(time, [n])] + single.flush()
    np.testing.assert_equal(samples(out), samples(whole))
    assert (reports(out), single.counts) == (reports(whole), counts)

    rows = np.arange(700.0)[:, None]
    first = TimeGrid(["x"], rate=rate, live=live)
    out = first.push(times[:stop], rows[:stop])
    second = TimeGrid.restore(codec.unpack(codec.pack(first.state())))
    out += second.push(times[stop:], rows[stop:]) + second.flush()
    np.testing.assert_equal(samples(out), samples(whole))
    np.testing.assert_allclose(seconds(out), seconds(whole), rtol=1e-12, atol=1e-9)


@given(st.lists(st.floats(-1e18, 1e18) | st.integers(-50, 50), max_size=60), st.booleans())
def test_no_times_can_stop_a_live_grid(times, stated):
    grid = TimeGrid(["x"], rate=1.0 if stated else None)
    count = sum(len(samples(grid.push_one(time, [1.0]))) for time in times)
    count += len(samples(grid.flush()))
    assert count == grid.index == grid.counts.received + grid.counts.lost


@pytest.mark.parametrize("live", [True, False])
def test_a_loop_that_sleeps_between_samples_loses_none(live):
    rng = np.random.default_rng(1)
    times = np.cumsum(0.1 + rng.exponential(0.003, 3000))
    kept = np.flatnonzero(rng.random(3000) > 0.1)
    grid = TimeGrid(["x"], live=live)
    out = grid.push(times[kept], kept) + grid.flush()
    values = np.concatenate([each.values[:, 0] for each in out if isinstance(each, Block)])
    np.testing.assert_equal(values[kept - kept[0]], kept)


def test_a_faster_stretch_does_not_drag_a_wandering_line():
    slow = np.cumsum(1 + np.random.default_rng(1).exponential(0.03, 5000))
    times = np.append(slow, slow[-1] + 1 + np.arange(1000) / 10)
    grid = TimeGrid(["x"], live=False)
    grid.push(times, np.arange(6000.0))
    grid.flush()
    assert grid.index == pytest.approx(5000 + 100 / 1.03, abs=2)
