"""The monitor on links: silence and loss, told once however many channels they touch."""

import numpy as np
import pytest

import stream_ar as sar
from benchmarks.alert_scenes import lose
from stream_ar.estimate.simulation import burst_loss
from stream_ar.messages import Health
from tests.nodes.test_monitor import alerts_in, watch, white


def about_loss(w):
    return [alert for alert in watch(w) if alert.kind in ("silent", "degraded")]


def lossy(samples, channels, loss=0.2):
    return lose(np.random.default_rng(1), white(samples, channels), loss)


class Link:
    """Feeds a monitor as a live link would: blocks, and a report each second."""

    def __init__(self, rate, channels=1):
        self.monitor, self.rate, self.channels = sar.Monitor(), rate, channels
        self.next = self.received = 0
        self.alerts = []

    def push(self, message):
        self.alerts += alerts_in(self.monitor.push(message))
        self.monitor = sar.restore(self.monitor.checkpoint())

    def send(self, samples, skipped=0, spike=False):
        w = white(samples, self.channels, seed=self.next)
        w[-1, 0] += 30 * spike
        self.push(sar.Block(w, self.next + skipped, self.rate, whitened=w))
        self.next, self.received = self.next + skipped + samples, self.received + samples

    def report(self, *silences):
        for silence in silences:
            self.push(Health(self.rate, self.received, silence=float(silence)))


@pytest.mark.parametrize("channels", [1, 20])
def test_an_outage_is_one_alert_though_it_shows_in_reports_and_then_as_a_gap(channels):
    link = Link(100.0, channels)
    for _ in range(2):
        link.send(2000)
        link.report(0, *range(1, 30))
        link.send(3000, skipped=3000)
    assert [(a.channel, a.kind, a.index) for a in link.alerts] == [
        ("", "silent", 2000),
        ("", "silent", 10_000),
    ]
    assert link.alerts[0].text == "The link is silent: nothing has arrived for 6 s."


def test_a_slow_link_is_judged_by_its_own_pace():
    link = Link(1 / 600)
    for _ in range(8):
        link.send(1)
        link.report(0, 300, 599)
    assert not link.alerts
    link.report(1200, 3100, 4000)
    assert [alert.kind for alert in link.alerts] == ["silent"]


def test_a_link_that_delivers_in_batches_is_soon_understood():
    link = Link(10.0)
    for _ in range(10):
        link.send(600)
        link.report(0, 10, 30, 59)
    assert len(link.alerts) <= 2
    assert all(alert.index <= 1200 for alert in link.alerts)


def test_a_replay_faster_than_its_rate_is_judged_by_the_clock():
    link = Link(1 / 600)
    for _ in range(8):
        link.send(100)
        link.report(0.01)
    link.report(3, 6)
    assert [alert.kind for alert in link.alerts] == ["silent"]


def test_silence_before_the_first_sample_is_no_alert():
    report = Health(silence=1000.0)
    assert sar.Monitor().push(report) == [report]


def test_what_happened_just_before_a_silence_is_told_with_it():
    link = Link(100.0)
    link.send(2000, spike=True)
    link.report(0, 10)
    assert [alert.kind for alert in link.alerts] == ["outlier", "silent"]


def test_a_dead_channel_is_named_once():
    w = lossy(9000, 5)
    w[2999, 3], w[3000:, 3] = 0.5, np.nan
    assert [(a.channel, a.kind, a.index) for a in watch(w)] == [("ch3", "silent", 3000)]


def test_an_outage_on_a_thousand_channels_is_one_alert():
    w = lossy(6000, 1000)
    w[1500:4000] = np.nan
    (alert,) = about_loss(w)
    assert (alert.channel, alert.kind, alert.index) == ("", "silent", 1500)
    assert alert.text == "On all 1,000 channels, no sample has arrived for 1,024 slots."


def test_a_channel_that_does_not_come_back_with_the_others_is_missed():
    w = lossy(9000, 6)
    w[2000:5000], w[2000:, 4] = np.nan, np.nan
    assert [(a.channel, a.kind) for a in about_loss(w)] == [("", "silent"), ("ch4", "silent")]


@pytest.mark.parametrize(("before", "after"), [(0, 0.2), (0.2, 0.6), (0.3, 0.95)])
@pytest.mark.parametrize("channels", [1, 4, 300])
def test_a_rise_in_loss_is_one_alert(before, after, channels):
    w = lossy(10_000, channels, before)
    w[5000:] = lose(np.random.default_rng(2), w[5000:], (after - before) / (1 - before))
    (alert,) = about_loss(w)
    assert (alert.channel, alert.kind) == ("ch0" if channels == 1 else "", "degraded")
    assert abs(alert.index - 5000) < 100


def test_nearly_total_loss_is_a_rise_too():
    w = lossy(10_000, 1)
    w[5000:] = lose(np.random.default_rng(2), w[5000:], 0.99)
    assert [alert.kind for alert in about_loss(w)] == ["degraded"]


def test_steady_loss_of_any_pattern_is_no_alert():
    x = white(60_000)
    patterns = [
        *(lose(np.random.default_rng(3), x, loss) for loss in (0.01, 0.5, 0.99)),
        burst_loss(x, 0.03),
        burst_loss(x, 0.001, lengths=(50, 250)),
        np.where(np.arange(len(x)) % 1000 < 600, np.nan, x),
        np.where(np.arange(len(x)) < 30_000, np.nan, x),
    ]
    assert not about_loss(np.column_stack(patterns))


def test_regular_passes_become_usual():
    w = np.where(np.arange(60_000) % 4000 < 1000, white(60_000), np.nan)
    assert [alert.index for alert in about_loss(w)] == [1000, 5000]
