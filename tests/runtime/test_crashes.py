"""Runs that are killed, and carry on from their checkpoints."""

import signal
import time

import numpy as np
import pytest
from scipy.signal import lfilter

from stream_ar import restore
from stream_ar.runtime import checkpoint
from tests.processes import finish, size, wait_for_growth, wait_until
from tests.tables import columns, write_table

RESUMABLE = ("-o", "out.csv", "--checkpoint", "state")


def test_after_any_number_of_kills_the_output_is_that_of_an_unbroken_run(cli, spawn, tmp_path):
    random = np.random.default_rng(0)
    values = lfilter([1], [1, -1.5, 0.7], random.normal(size=(120_000, 4)), axis=0).round(3)
    values[random.random(values.shape) < 0.3] = np.nan
    values[5000::20_000, 2] = 80.0
    write_table(tmp_path / "in.csv", values)
    cli("process", "in.csv", "--lag", 6, "-o", "whole.csv", "--alerts", "whole.jsonl")
    words = ("process", "in.csv", "--lag", 6, *RESUMABLE, "--alerts", "out.jsonl")

    out, total = tmp_path / "out.csv", size(tmp_path / "whole.csv")
    for share, how in [
        (0, signal.SIGKILL),
        (0.3, signal.SIGKILL),
        (0.5, signal.SIGTERM),
        (0.8, signal.SIGKILL),
    ]:
        process = spawn(*words, "--checkpoint-every", 0.01)
        wait_until(lambda p=process, s=share: size(out) > s * total or p.poll() is not None)
        time.sleep(random.uniform(0, 0.02))  # not a wait: it varies the moment of the kill
        process.send_signal(how)
        assert process.wait() in (0, -how)

    for _ in range(2):  # running a finished job again changes nothing either
        assert "carrying on from sample" in cli(*words).stderr
        assert out.read_bytes() == (tmp_path / "whole.csv").read_bytes()
        assert (tmp_path / "out.jsonl").read_bytes() == (tmp_path / "whole.jsonl").read_bytes()
    assert size(tmp_path / "out.jsonl")
    assert not list(tmp_path.glob(".*"))


def test_a_file_that_has_grown_is_continued(recording, cli, tmp_path):
    lines = (tmp_path / "in.csv").read_bytes().splitlines(keepends=True)
    (tmp_path / "growing.csv").write_bytes(b"".join(lines[:1500]))
    cli("process", "growing.csv", "--lag", 6, *RESUMABLE)
    (tmp_path / "growing.csv").write_bytes(b"".join(lines))
    cli("process", "growing.csv", "--lag", 6, *RESUMABLE)
    assert (tmp_path / "out.csv").read_text() == cli("process", "in.csv", "--lag", 6).stdout


def test_a_checkpoint_that_does_not_fit_is_refused_and_left_alone(recording, cli, tmp_path):
    cli("process", "in.csv", *RESUMABLE)
    state, out = tmp_path / "state", tmp_path / "out.csv"
    sound, written = state.read_bytes(), out.read_bytes()
    write_table(tmp_path / "other.csv", recording + 1)
    for stored, words, reason in [
        (sound[:500] + bytes([sound[500] ^ 4]) + sound[501:], ["in.csv"], "damaged"),
        (sound[:-1], ["in.csv"], "damaged"),
        (b"", ["in.csv"], "not a checkpoint"),
        (sound, ["in.csv", "--order", 5], "order of node 1 (Reconstructor) was 8, and is now 5"),
        (sound, ["in.csv", "--channels", "c0"], "channels was"),
        (sound, ["other.csv"], "another input"),
    ]:
        state.write_bytes(stored)
        assert reason in cli("process", *words, *RESUMABLE, fails=True).stderr
        assert (state.read_bytes(), out.read_bytes()) == (stored, written)


def test_two_runs_cannot_share_a_checkpoint(tmp_path):
    path = str(tmp_path / "state")
    with checkpoint.claimed(path), pytest.raises(RuntimeError, match="another run"):
        checkpoint.claimed(path).__enter__()


def test_on_a_link_the_models_survive_and_the_missed_stretch_is_a_gap(spawn, address, tmp_path):
    truth = lfilter([1], [1, -1.5, 0.7], np.random.default_rng(1).normal(size=(100_000, 1)), axis=0)
    write_table(tmp_path / "in.csv", truth)
    link, out, state = address(), tmp_path / "out.csv", tmp_path / "state"
    first = spawn("process", link, *RESUMABLE)
    wait_until(state.exists)
    spawn("replay", "in.csv", "--speed", 100, "--wait", 0, "--to", link)  # it waits for nobody
    wait_until(lambda: checkpoint.load(str(state)).written > 3000)
    wait_for_growth(out, 1)
    first.kill()
    first.wait()
    before = out.read_bytes().rpartition(b"\n")[0]
    chain = restore(checkpoint.load(str(state)).chain)
    assert chain.nodes[0].models[0].coefficients[:2] == pytest.approx([1.5, -0.7], abs=0.15)

    second = spawn("process", link, *RESUMABLE)
    wait_until(
        lambda: size(out) > len(before) and b",0,0," in out.read_bytes()[len(before) + 200 :]
    )
    second.terminate()
    said = finish(second)

    assert out.read_bytes().startswith(before)
    table = columns(out)
    indices = np.rint(10 * table["time"]).astype(int)
    assert (np.diff(indices) == 1).all()
    missed = np.flatnonzero(table["c0_filled"])
    assert len(missed) == missed[-1] - missed[0] + 1
    assert "values lost" in said
    measured = table["c0_filled"] == 0
    np.testing.assert_array_equal(table["c0"][measured], truth[indices[measured], 0])
    assert np.isfinite(table["c0_whitened"][missed[-1] + 1])
