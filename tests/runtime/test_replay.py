"""The part, the pace, the losses and the loop of a replay."""

from itertools import islice

import numpy as np
import pytest

from stream_ar import Block, Break
from stream_ar.formats.ends import Source
from stream_ar.formats.files import read_file
from stream_ar.messages import join
from stream_ar.options.replay import ReplayOptions
from stream_ar.options.source import FileOptions
from stream_ar.runtime import replay
from stream_ar.timebase import Timebase


class FakeTime:
    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += max(seconds, 1e-9)


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(replay, "time", FakeTime())
    return replay.time


@pytest.fixture
def play(recording, tmp_path, clock):
    def messages(**options):
        reopen = lambda: read_file(tmp_path / "in.csv", FileOptions())  # noqa: E731
        with replay.Replay(reopen, ReplayOptions(**options)) as source:
            yield from (message for message in source if message is not None)

    return messages


def blocks(messages):
    return [message for message in messages if isinstance(message, Block)]


def test_a_table_is_paced_by_its_rate(play, clock):
    sent = [(m.stop - 1, clock.now) for m in play(speed=4) if isinstance(m, Block)]
    indices, times = np.transpose(sent)
    np.testing.assert_allclose(times, indices / 10 / 4, atol=1e-6)


def test_a_recording_keeps_its_own_timing(clock):
    class Recording(Source):
        def __iter__(self):
            raise NotImplementedError

        def timed(self):
            return ((1e9 + t, Block([0.0], n)) for n, t in enumerate([0, 0.1, 3.0, 3.2]))

    played = replay.Replay(Recording, ReplayOptions(speed=2))
    assert [clock.now for m in played if m] == pytest.approx([0, 0.05, 1.5, 1.6], abs=1e-6)


@pytest.mark.parametrize("speed", [7.0, np.inf])
def test_a_time_range_keeps_its_times(play, recording, speed):
    messages = list(play(start=100, stop=150.05, speed=speed))
    part = join(blocks(messages))
    assert (part.start, part.stop) == (1000, 1501)
    np.testing.assert_array_equal(part.values, recording[1000:1501])
    assert isinstance(messages[0], Timebase)
    assert messages[0].seconds(1000, 1) == pytest.approx(100)


def test_a_range_past_the_end_is_an_error(play):
    with pytest.raises(ValueError, match="no samples from start=500"):
        list(play(start=500))


def test_losses_depend_on_the_seed_and_not_on_the_speed(play):
    slow, fast, other = (
        join(blocks(play(loss=0.5, seed=seed, speed=speed))).values
        for seed, speed in [(1, 30.0), (1, np.inf), (2, np.inf)]
    )
    np.testing.assert_array_equal(slow, fast)
    assert np.isnan(fast).mean() == pytest.approx(1 - 0.7 * 0.5, abs=0.02)
    assert (np.isnan(fast) != np.isnan(other)).any()


def test_a_loop_goes_on_counting_after_a_break(play, recording):
    messages = list(islice(play(loop=True, start=1, stop=3, speed=np.inf), 8))
    assert [(block.start, block.stop) for block in blocks(messages)] == [
        (10, 30),
        (30, 50),
        (50, 70),
    ]
    assert [m.index for m in messages if isinstance(m, Break)] == [30, 50]
    np.testing.assert_array_equal(blocks(messages)[2].values, recording[10:30])
    assert [m for m in messages if isinstance(m, Timebase)][2].seconds(50, 1) == pytest.approx(1)
