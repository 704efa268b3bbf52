"""When the link is called live, stale or ended, on a clock that the test turns."""

import numpy as np
import pytest

from stream_ar.dashboard.link import LinkWatch
from stream_ar.messages import Block, End


class Link:
    def __init__(self, rate):
        self.now, self.index, self.rate = 0.0, 0, rate
        self.watch = LinkWatch(lambda: self.now)

    def send(self, blocks, rows, every, **arrays):
        for _ in range(blocks):
            self.now += every
            self.watch.add(Block(np.ones(rows), self.index, self.rate, **arrays))
            self.index += rows

    def status_after(self, seconds):
        self.now += seconds
        return self.watch.status


def test_a_fast_link_is_stale_after_three_seconds_and_recovers():
    link = Link(100.0)
    assert link.status_after(1000) == "waiting"
    link.send(100, 10, 0.1)
    assert link.watch.rate == pytest.approx(100)
    assert [link.status_after(2.9), link.status_after(0.2)] == ["live", "stale"]
    assert (link.watch.rate, link.watch.silence) == (0, pytest.approx(3.1))
    link.now += 3600
    link.send(20, 10, 0.1)
    assert (link.watch.status, link.watch.rate) == ("live", pytest.approx(100))
    assert link.status_after(4) == "stale"
    link.watch.add(End())
    assert link.watch.status == "ended"


@pytest.mark.parametrize(("rate", "rows", "blocks"), [(1 / 30, 1, 1), (1 / 30, 1, 9), (10, 300, 9)])
def test_a_link_that_speaks_seldom_is_given_its_time(rate, rows, blocks):
    link = Link(rate)
    link.send(blocks, rows, 30)
    assert [link.status_after(60), link.status_after(31)] == ["live", "stale"]


def test_a_fast_replay_of_slow_samples_is_judged_by_its_pace():
    link = Link(1 / 3600)
    link.send(50, 10, 0.1)
    assert link.status_after(4) == "stale"


def test_predictions_are_no_sign_of_life():
    link = Link(100.0)
    link.send(10, 10, 0.1)
    link.send(40, 10, 0.1, filled=np.ones(10), std=np.ones(10))
    assert link.watch.status == "stale"
