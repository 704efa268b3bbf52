"""The monitor on signals: it finds and names events, and is quiet otherwise."""

import json
import logging
import re
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

import stream_ar as sar
from benchmarks import alert_scenes as scenes
from benchmarks.alert_scenes import BEFORE, alerts_of, drive, lose, noise
from stream_ar.testing import check_node, example_block

EVENTS = {event.name: event for event in scenes.EVENTS}


def known(**options):
    return [sar.Whitener(model=BEFORE), sar.Monitor(**options)]


def alerts_in(messages):
    return [message for message in messages if isinstance(message, sar.Alert)]


def watch(w, **options):
    monitor = sar.Monitor(**options)
    return alerts_in(monitor.push(sar.Block(w, whitened=w)) + monitor.flush())


def white(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def briefly(alerts):
    return [(alert.kind, alert.index) for alert in alerts]


@pytest.mark.parametrize("name", [name for name in EVENTS if name != "a tone appears"])
def test_each_event_gives_one_alert_of_its_kind_in_time(name):
    onset, runs = 8300, 24
    y = scenes.scene(EVENTS[name], np.random.default_rng(0), onset, runs, after=2500)
    found = [(place, alert) for place, alert in alerts_of(y) if place > onset]
    right = [a for place, a in found if a.kind == EVENTS[name].kind and place <= onset + 600]
    assert len({alert.channel for alert in right}) >= runs - 1
    assert len(found) <= runs + 2
    errors = np.array([alert.index - onset for alert in right])
    assert np.median(abs(errors)) <= 30
    assert -100 <= errors.min() <= errors.max() <= 200


@pytest.mark.parametrize("shape", [(4_000_000, 1), (4000, 1000)])
def test_four_million_samples_of_noise_raise_at_most_twelve(shape):
    y = noise(np.random.default_rng(0), *shape)
    chain = [sar.Reconstructor(), sar.BurgSpectrum(), sar.Whitener(), sar.Monitor()]
    assert len(alerts_of(y, chain)) <= 12
    assert len(alerts_of(y, known())) <= 12


@pytest.mark.parametrize(("rate", "samples"), [(1e-4, 50_000), (1e-5, 300_000)])
def test_the_rate_is_calibrated_and_not_merely_safe(rate, samples):
    w = lose(np.random.default_rng(1), white(samples, 48), 0.3)
    assert 0.55 < len(watch(w, false_alarm_rate=rate)) / (rate * np.isfinite(w).sum()) < 1.1


@pytest.mark.parametrize("count", [0.5, 2, 8, 16, 50])
def test_quantised_counts_raise_nothing(count):
    random = np.random.default_rng(2)
    assert len(alerts_of(np.round(noise(random, 12_000, 24) / count + random.random(24)))) <= 1


def test_a_slow_coarse_signal_still_shows_a_spike_and_a_quantised_one_sticking():
    random = np.random.default_rng(3)
    slow = np.round(noise(random, 12_000, 1, sar.ARModel([0.999]), 0.2) / 10)
    slow[9000] = np.nanmax(slow) + 30
    assert briefly(alert for _, alert in alerts_of(slow)) == [("outlier", 9000)]
    counts = np.round(noise(random, 12_000, 1, loss=0.2))
    counts[9000:] = 2
    ((place, alert),) = alerts_of(counts)
    assert alert.kind == "stuck"
    assert 8995 <= alert.index < place < 9100


def test_gaps_and_refits_raise_nothing():
    y = noise(np.random.default_rng(4), 12_000, 16)
    for start, length in [(100, 300), (3000, 100), (5000, 900), (8000, 400), (8450, 400)]:
        y[start : start + length] = np.nan
    for options in ({}, {"every": 50, "forgetting": 0.995}, {"order": 24}):
        assert not alerts_of(y, [sar.BurgSpectrum(**options), sar.Whitener(), sar.Monitor()])


def test_constant_and_lost_channels_raise_nothing():
    y = np.column_stack([np.full(5000, 7.0), np.full(5000, np.nan), np.arange(5000.0)])
    assert not alerts_of(y)


def test_units_and_offsets_do_not_matter():
    y = scenes.scene(EVENTS["noise times 1.6"], np.random.default_rng(5), 3000, 3, after=1000)
    found = [briefly(a for _, a in alerts_of(each)) for each in (y, 1e-21 * y, y + 1e6)]
    assert len(found[0]) == 3
    assert found[0] == found[1] == found[2]


def test_sparse_spikes_are_each_reported():
    y = noise(np.random.default_rng(6), 64_000, 1, loss=0.2)
    places = range(3000, 64_000, 2000)
    y[places, 0] = drive(white(len(places))) + 40
    assert briefly(a for _, a in alerts_of(y, known())) == [("outlier", n) for n in places]


def test_a_habit_is_soon_left_alone_and_something_larger_is_not():
    w = white(60_000)
    w[1000::250] = 20
    w[50_100] = 100
    alerts = watch(w)
    assert len(alerts) <= 16
    assert briefly(alert for alert in alerts if alert.index > 10_000) == [("outlier", 50_100)]


def test_a_wrapping_counter_is_a_habit():
    assert len(alerts_of(np.arange(40_000.0) % 256)) <= 20


def test_heavy_tails_are_learned():
    w = np.random.default_rng(7).laplace(size=(100_000, 8))
    assert len(watch(w)) <= 8  # where a Gaussian limit is passed some 800 times


def test_a_refit_to_a_stuck_value_raises_nothing_more():
    y = scenes.scene(EVENTS["stuck at a rail for 300 samples"], np.random.default_rng(3), 3000, 16)
    assert [alert.kind for _, alert in alerts_of(y)] == 16 * ["stuck"]


@pytest.mark.parametrize("onset", [5000, 5200])
def test_a_large_step_is_one_alert_while_the_model_follows_it(onset):
    y = noise(np.random.default_rng(9), 9000, 16, loss=0.2)
    y[onset:] += 50
    assert len(alerts_of(y)) == 16


def test_a_return_to_the_model_is_not_another_alert():
    w = white(9000)
    w[3000:5000] *= 3
    assert [alert.kind for alert in watch(w)] == ["noise"]


def test_a_spike_is_found_while_another_event_is_being_judged():
    w = white(6000)
    w[3000:] /= 2
    w[3150] = 20
    assert [alert.kind for alert in watch(w)] == ["outlier", "noise"]


def test_gw150914_is_raised_by_the_command(data, cli, tmp_path):
    strain = data / "ligo" / "gw150914_h1.npy"
    words = "--rate", 4096, "--spectrum-order", 512, "-o", "out.npy", "--alerts", "alerts.jsonl"
    assert "burst" in cli("process", strain, *words).stderr
    lines = map(json.loads, (tmp_path / "alerts.jsonl").read_text().splitlines())
    onsets = [line["index"] / 4096 for line in lines if "kind" in line]
    assert sum(16.3 < onset < 16.45 for onset in onsets) == 1
    assert len(onsets) <= 5


def test_an_alert_says_what_happened():
    w = white(4000, 4)
    w[3000, 0] = -30
    w[3000:3040, 1] = 5 * (-1) ** np.arange(40)
    w[3000:, 2] *= 4
    w[3000:, 3] = 0.125
    alerts = {alert.channel: alert for alert in watch(w)}
    assert alerts["ch0"].strength == pytest.approx(30, rel=0.05)
    assert alerts["ch0"].text.endswith("sigma below its prediction.")
    assert alerts["ch1"].text.startswith("A burst of 40 samples held 2")
    assert alerts["ch2"].text.startswith(("The noise rose to 3.", "The noise rose to 4"))
    assert alerts["ch3"].text.startswith("The value is stuck at 0.125:")


def test_a_change_of_dynamics_is_placed_in_hertz():
    w = white(6000)
    w[4000:] = sar.ARModel([0.0, -0.6], 0.64).simulate(2000)  # as strong, with a peak at rate / 4
    (alert,) = alerts_in(sar.Monitor().push(sar.Block(w, rate=100.0, whitened=w)))
    said = re.fullmatch(r"The dynamics changed: more power near (\d+) Hz\.", alert.text)
    assert 20 <= int(said[1]) <= 30


@pytest.mark.parametrize("size", [1e12, 1e200, -1.7e308])
def test_an_absurd_sample_is_one_outlier_and_spoils_nothing(size):
    w = white(6000)
    w[[2000, 5000]] = size, 20
    alerts = watch(w)
    assert briefly(alerts) == [("outlier", 2000), ("outlier", 5000)]
    assert np.isfinite(alerts[0].strength)


def test_a_filled_sample_is_never_evidence():
    w = white(3000)
    w[2000], w[2500:2600] = 50, 1
    filled = (w == 50) | (w == 1)
    assert not alerts_in(sar.Monitor().push(sar.Block(w, filled=filled, whitened=w)))


@pytest.mark.parametrize("ending", ["flush", "end", "break"])
def test_a_pending_alert_comes_out_when_no_more_evidence_will(ending):
    w, monitor, start = white(2000), sar.Monitor(), 2**60
    w[-2] = 20
    assert not alerts_in(monitor.push(sar.Block(w, start, whitened=w)))
    closing = {"flush": [], "end": [sar.End()], "break": [sar.Break(start + 2000)]}[ending]
    alert, *rest = monitor.push(*closing) if closing else monitor.flush()
    assert (alert.kind, alert.index, rest) == ("outlier", start + 1998, closing)
    assert not monitor.flush()


def test_a_break_keeps_what_was_learned():
    w, monitor = white(3000), sar.Monitor()
    w[2005] = 20
    monitor.push(sar.Block(w[:2000], whitened=w[:2000]))
    monitor.push(sar.Break(2000))
    after = monitor.push(sar.Block(w[2000:], 2000, whitened=w[2000:]))
    assert briefly(alerts_in(after)) == [("outlier", 2005)]


def test_blocks_without_whitened_get_one_warning_and_the_other_tests(caplog):
    x, monitor = white(2000), sar.Monitor()
    x[1500:] = 3
    with caplog.at_level(logging.WARNING):
        out = monitor.push(sar.Block(x[:1000])) + monitor.push(sar.Block(x[1000:], 1000))
    assert ["Whitener()" in line for line in caplog.messages] == [True]
    assert briefly(alerts_in(out)) == [("stuck", 1501)]


@pytest.mark.parametrize("rate", [0, 1, -1e-6, float("nan"), "low"])
def test_a_bad_rate_is_refused(rate):
    with pytest.raises(sar.InputError, match="false_alarm_rate"):
        sar.Monitor(false_alarm_rate=rate)


@pytest.mark.parametrize("rate", [0.9, 1e-2, 5e-324])
def test_extreme_rates_work(rate):
    w = white(3000)
    w[2000] = 1000
    assert any(alert.strength > 100 for alert in watch(w, false_alarm_rate=rate))


def test_the_laws_hold_while_alerts_of_every_kind_are_raised():
    random = np.random.default_rng(8)
    w = np.where(np.isnan(example_block().values), np.nan, white(3000, 11))
    w[1000, 0], w[1490, 10], w[2990, 1] = 30, 30, 30
    w[1200:1260, 2] *= 5
    w[1400:, 3] *= 3
    w[2000:, 5] = np.convolve(white(1002), [0.6, 0.6, 0.6], "valid")
    w[2200:2300, 6] = 1
    w[1400:2600, 7:9] = np.nan
    w[1700:, 9] = lose(random, w[1700:, 9], 0.6)
    kinds = Counter(alert.kind for alert in watch(w))
    assert len(kinds) == 7, kinds
    check_node(sar.Monitor, sar.Block(w, 100, whitened=w))


def test_it_runs_without_scipys_statistics():
    # Numba itself imports a little of SciPy.
    code = (
        "import sys, stream_ar as sar; sar.Monitor().push(sar.Block([1.0], whitened=[1.0]));"
        "assert not {'scipy.stats', 'scipy.signal'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("learned", [True, False])
def test_gw150914_is_raised(data, learned):
    strain = np.load(data / "ligo" / "gw150914_h1.npy")
    if learned:
        chain = [sar.Reconstructor(), sar.BurgSpectrum(order=512), sar.Whitener()]
    else:
        chain = [sar.Whitener(model=sar.burg(strain, order=512))]
    alerts = [alert for _, alert in alerts_of(strain, [*chain, sar.Monitor()])]
    assert [a.kind for a in alerts if 16.3 < a.index / 4096 < 16.45] == ["burst"]
    assert len(alerts) <= 5


def test_real_series_raise_no_storm(data):
    for path in (data / "series").glob("*.npy"):
        assert len(alerts_of(np.load(path))) <= 20, path.name
