"""`process`, `replay`, `record` and `simulate`, as real processes."""

import json
import signal
import socket
import subprocess
import sys
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import stream_ar as sar
from tests.processes import finish, size, wait_until
from tests.tables import columns


def rows(path):
    return path.read_bytes().count(b"\n") - 1 if path.exists() else 0


def test_the_ecg_is_filled_and_whitened_over_zeromq(data, cli, spawn, address, tmp_path):
    link, ecg = address(), data / "tables" / "ecg.csv"
    replay = spawn("replay", ecg, "--rate", 360, "--loss", 0.3, "--speed", "max", "--to", link)
    cli("process", link, "-o", "out.csv")
    finish(replay)

    ((name, truth),) = columns(ecg).items()
    out = columns(tmp_path / "out.csv")
    lost = out[f"{name}_filled"] == 1
    assert len(lost) == 108_000
    assert lost.mean() == pytest.approx(0.3, abs=0.01)
    np.testing.assert_array_equal(out[name][~lost], truth[~lost])
    held = truth[np.maximum.accumulate(np.where(lost, 0, np.arange(len(lost))))]
    assert np.std((out[name] - truth)[lost]) < 0.85 * np.std((held - truth)[lost])
    white = out[f"{name}_whitened"]
    assert np.nanvar(white) == pytest.approx(1, abs=0.2)
    assert abs(np.nanmean(white[1:] * white[:-1]) / np.nanvar(white)) < 0.15


def test_a_file_a_link_and_its_recording_give_the_same_bytes(
    recording, cli, spawn, address, tmp_path
):
    printed = cli("process", "in.csv", "--lag", 4).stdout
    link = address()
    replay = spawn("replay", "in.csv", "--speed", "max", "--wait", 2, "--to", link)
    recorder = spawn("record", link, "-o", "raw.mcap")
    said = cli("process", link, "--lag", 4, "-o", "live.csv", "--alerts", "alerts.jsonl").stderr
    finish(replay)
    finish(recorder)
    cli("process", "raw.mcap", "--lag", 4, "-o", "recorded.csv")

    assert (tmp_path / "live.csv").read_text() == printed
    assert (tmp_path / "recorded.csv").read_text() == printed
    out, expected = columns(tmp_path / "live.csv"), sar.reconstruct(recording, lag=4)
    assert list(out)[:5] == ["time", "c0", "c0_std", "c0_filled", "c0_whitened"]
    np.testing.assert_allclose(out["c1"], expected.values[:, 1])
    np.testing.assert_allclose(out["c1_std"], expected.std[:, 1])
    alerts = [json.loads(line) for line in (tmp_path / "alerts.jsonl").read_text().splitlines()]
    assert [(a["channel"], a["kind"], a["index"]) for a in alerts] == [("c1", "outlier", 3000)]
    assert "alert at 300.0 on c1" in said


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_flushes_and_exits_zero(how, recording, spawn, address, tmp_path):
    link = address()
    replay = spawn("replay", "in.csv", "--speed", 20, "--loop", "--to", link)
    process = spawn("process", link, "--lag", 50, "-o", "out.csv")
    wait_until(lambda: rows(tmp_path / "out.csv") > 10)
    process.send_signal(how)
    said = finish(process)
    replay.send_signal(how)
    finish(replay)
    assert f"{len(columns(tmp_path / 'out.csv')['time']):,} samples of 3 channels" in said


def test_metrics_count_what_went_by(recording, spawn, address, free_port):
    link, port = address(), free_port()
    process = spawn("process", link, "--alerts", "alerts.jsonl", "--metrics", port)
    spawn("replay", "in.csv", "--speed", 1000, "--loop", "--to", link)

    def scrape():
        try:
            page = build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics").read()
        except OSError:
            return None
        families = text_string_to_metric_families(page.decode())
        found = {sample.name: sample.value for family in families for sample in family.samples}
        return found if found["stream_ar_samples_total"] > 24_000 else None

    found = wait_until(scrape)
    share = found["stream_ar_lost_samples_total"] / found["stream_ar_samples_total"]
    assert share == pytest.approx(0.3, abs=0.03)
    assert found["stream_ar_alerts_total"] >= 1
    assert {"stream_ar_lag_seconds", "stream_ar_dropped_messages_total"} <= set(found)
    process.terminate()
    finish(process)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("process absent.csv -o out.csv", "absent.csv"),
        ("process in.csv -o out.csv --order 0", "--order 0 must be"),
        ("process in.csv -o out.csv --lag 999999999", "--lag 999999999 must be"),
        ("process in.csv -o out.csv --forgetting nan", "--forgetting nan must be"),
        ("process in.csv -o out.csv --oder 3", "--order"),
        ("process in.csv -o ./in.csv", "overwrite the input"),
        ("process in.csv -o nowhere/out.csv", "nowhere/out.csv"),
        ("process in.csv -o /dev/full", "No space left"),
        ("process in.csv -o out.csv --plot out.doc", "must end in"),
        ("process in.csv -o out.csv --plot nowhere/out.png", "no folder nowhere"),
        ("process in.csv -o out.parquet --checkpoint state", "cannot carry on"),
        ("process tcp://nonsense -o out.csv", "tcp://nonsense"),
        ("replay in.csv --to tcp://127.0.0.1:1 --speed fast", "--speed fast must be"),
        ("simulate -o out.csv --loss 2", "--loss 2 must be"),
        ("simulate -o out.csv --coefficients 2.5", "explosive"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_output(words, cause, recording, cli, tmp_path):
    before = (tmp_path / "in.csv").read_bytes()
    said = cli("--quiet", *words.split(), fails=True).stderr
    (line,) = [
        line for line in said.splitlines() if "compiling" not in line and "alert" not in line
    ]
    assert cause in line
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]
    assert (tmp_path / "in.csv").read_bytes() == before


@pytest.mark.parametrize("flag", ["--to=tcp://127.0.0.1:{}", "--metrics={}"])
def test_a_port_in_use_leaves_the_old_output_alone(flag, recording, cli, address, tmp_path):
    (tmp_path / "out.csv").write_text("precious")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        flag = flag.format(taken.getsockname()[1])
        assert "in use" in cli("process", address(), "-o", "out.csv", flag, fails=True).stderr
    assert (tmp_path / "out.csv").read_text() == "precious"


def test_the_input_is_safe_when_it_comes_through_stdin(recording, cli, tmp_path):
    with open(tmp_path / "in.csv") as file:
        said = cli("process", "-", "-o", "in.csv", stdin=file, fails=True).stderr
    assert "overwrite the input" in said


def test_a_reader_that_leaves_early_is_no_failure(recording, spawn):
    process = spawn("process", "in.csv", stdout=subprocess.PIPE)
    assert process.stdout.readline().startswith("time,c0,")
    process.stdout.close()
    finish(process)


def test_simulate_writes_the_truth_beside_its_losses(cli, tmp_path):
    cli(
        *("simulate", "--coefficients", "0.9", "--mean", 4, "--channels", 2, "--samples", 20_000),
        *("--bursts", 0.001, "--burst-length", 30, "--seed", 7),
        *("-o", "y.csv", "--truth", "x.csv", "--plot", "y.png"),
    )
    x, y = columns(tmp_path / "x.csv")["x1"], columns(tmp_path / "y.csv")["x1"]
    lost = np.isnan(y)
    np.testing.assert_array_equal(y[~lost], x[~lost])
    gaps = np.diff(np.flatnonzero(np.diff(np.r_[0, lost, 0])))[::2]
    assert np.median(gaps) == 30
    assert np.corrcoef(x[1:], x[:-1])[0, 1] == pytest.approx(0.9, abs=0.01)
    assert x.mean() == pytest.approx(4, abs=0.3)
    assert size(tmp_path / "y.png") > 10_000


def test_help_imports_nothing_heavy():
    script = """
import sys, click
from stream_ar.cli.main import _root
for name in _root.list_commands(None):
    _root.get_command(None, name).get_help(click.Context(_root))
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "stream_ar.cli.watch" in loaded
    assert not {"numba", "scipy", "streamz", "zmq", "matplotlib", "aiohttp"} & set(loaded)
