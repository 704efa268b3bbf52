"""Node files, and the supervisor that runs them."""

import re
import signal
import socket
import sys
from threading import Event

import psutil
import pytest

from stream_ar import ARModel
from stream_ar.runtime import supervisor as supervision
from stream_ar.runtime.node_files import check_together, read_node_file
from tests.conftest import ROOT
from tests.processes import finish, read_until, wait_for_growth, wait_until
from tests.tables import assert_same_table, columns

THREE = ("reconstruct.toml", "spectrum.toml", "whiten.toml")
PLAIN = """# température
[source]
from = "tcp://127.0.0.1:5555"
[[chain]]
node = "Reconstructor"
order = 3
[[chain]]
node = "Whitener"
model = { coefficients = [0.5], variance = 2 }
[output]
file = "out.csv"
"""


@pytest.fixture
def shipped(tmp_path, address):
    """The shipped node files, moved to free ports. Gives the address of their source."""
    moved = {f"tcp://127.0.0.1:{port}": address() for port in range(5555, 5559)}
    for path in (ROOT / "nodes").glob("*.toml"):
        text = re.sub(r"tcp://[\d.:]+", lambda found: moved[found[0]], path.read_text())
        (tmp_path / path.name).write_text(text)
    return moved["tcp://127.0.0.1:5555"]


def started(supervisor):
    return psutil.Process(int(read_until(supervisor, "runs as process").split()[-1]))


def gone(process):
    return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE


def test_three_processes_give_the_same_numbers_as_one(shipped, recording, cli, spawn, tmp_path):
    for files in (THREE, ["ground_station.toml"]):
        replay = spawn("replay", "in.csv", "--speed", "max", "--to", shipped)
        cli("run", *files)
        finish(replay)
    cli("process", "in.csv", "-o", "direct.csv")
    assert (tmp_path / "whitened.csv").read_bytes() == (
        tmp_path / "ground_station.csv"
    ).read_bytes()
    assert_same_table(tmp_path / "whitened.csv", tmp_path / "direct.csv")


def test_a_dead_node_is_restarted_and_all_stop_together(shipped, recording, spawn, tmp_path):
    spawn("replay", "in.csv", "--speed", 20, "--loop", "--to", shipped)
    supervisor, out = spawn("run", *THREE), tmp_path / "whitened.csv"
    children = [started(supervisor) for _ in THREE]
    for victim, pause in [(2, "0.5 s"), (3, "1 s"), (1, "0.5 s")]:
        wait_for_growth(out, 60_000)
        before = out.read_bytes().rpartition(b"\n")[0]
        children[victim].kill()
        assert pause in read_until(supervisor, "restarting")
        children.append(started(supervisor))
        read_until(supervisor, "carrying on")
    wait_for_growth(out, 60_000)
    supervisor.send_signal(signal.SIGINT)
    finish(supervisor)
    assert all(map(gone, children))
    assert out.read_bytes().startswith(before)
    assert len(columns(out)["time"]) > 1000


def test_no_child_outlives_a_killed_supervisor(shipped, spawn):
    supervisor = spawn("run", "onboard.toml")
    child = started(supervisor)
    supervisor.kill()
    wait_until(lambda: gone(child))


def test_a_node_that_was_down_at_the_streams_end_is_not_left_waiting(tmp_path, monkeypatch, caplog):
    script = """
import os, signal
if not os.path.exists("died"):
    open("died", "w")
    os.kill(os.getpid(), signal.SIGKILL)
signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
signal.pause()
"""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(supervision, "_STRANDED_AFTER", 0.5)
    feeder = supervision.Child("a", [sys.executable, "-c", ""])
    reader = supervision.Child("b", [sys.executable, "-c", script], feeder)
    supervision.supervise([feeder, reader], Event())
    assert "b was down when its stream ended" in caplog.text


def test_a_node_waits_for_the_nodes_that_read_it(recording, cli, address, tmp_path):
    link = address()
    (tmp_path / "a.toml").write_text(f'source.from = "in.csv"\noutput.to = "{link}"')
    (tmp_path / "b.toml").write_text(f'source.from = "{link}"\noutput.file = "out.csv"')
    cli("run", "a.toml", "b.toml")
    assert len(columns(tmp_path / "out.csv")["time"]) == len(recording)


def test_a_port_in_use_ends_in_an_error(recording, cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        link = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        (tmp_path / "a.toml").write_text(f'source.from = "in.csv"\noutput.to = "{link}"')
        said = cli("run", "a.toml", fails=True).stderr
    assert "in use" in said
    assert "a.toml cannot run" in said.splitlines()[-1]


def test_a_batch_goes_on_past_a_bad_recording(recording, cli, tmp_path):
    (tmp_path / "bad.csv").write_bytes(bytes(range(256)))
    (tmp_path / "a.toml").write_text(
        PLAIN.replace("tcp://127.0.0.1:5555", "*.csv").replace("out.csv", "{name}.jsonl")
    )
    assert "1 of 2 recordings failed: bad.csv" in cli("run", "a.toml", fails=True).stderr
    assert [path.name for path in tmp_path.glob("*.jsonl")] == ["in.jsonl"]


@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")],
)
def test_a_node_file_reads_however_it_was_saved(encoding, newline, tmp_path):
    (tmp_path / "a.toml").write_text(PLAIN, encoding, newline=newline)
    (job,) = read_node_file(str(tmp_path / "a.toml"))
    assert (job.chain[0].order, job.chain[1].model) == (3, ARModel([0.5], 2))
    assert (job.source, job.outputs.file) == ("tcp://127.0.0.1:5555", "out.csv")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("order", "ordre", "number 1: unknown key 'ordre'; did you mean 'order'"),
        ("from", "form", "[source]: unknown key 'form'"),
        ("[output]", "[ouptut]", "unknown key 'ouptut'; did you mean 'output'"),
        ('node = "Whitener"', 'nod = "Whitener"', "unknown key 'nod'"),
        ("variance", "varience", "unknown key 'varience'"),
        ("Whitener", "Bleacher", "node='Bleacher' must be one of"),
        ("= 3", '= "3"', "order='3' must be a whole number"),
        ("= 3", "= 3000000", "order=3000000 must be"),
        ("= 3", "= 3 3", "line 6"),
        ("= 3", "= " + "[" * 5000, "nested too deeply"),
        ("# température", "version = 2", "version=2"),
        ("tcp://127.0.0.1:5555", "absent.csv", "no file absent.csv"),
        ('file = "out.csv"', "", "at least one of"),
    ],
    ids=lambda text: text[:12],
)
def test_a_mistake_names_the_file_and_the_key(old, new, words, tmp_path):
    (tmp_path / "station.toml").write_text(PLAIN.replace(old, new))
    with pytest.raises(ValueError, match=r"station\.toml: .*" + re.escape(words)):
        read_node_file(str(tmp_path / "station.toml"))


def test_nodes_cannot_share_an_output():
    one, other = (
        read_node_file(str(ROOT / "nodes" / n)) for n in ("whiten.toml", "ground_station.toml")
    )
    with pytest.raises(ValueError, match="two nodes publish"):
        check_together(one + other)
    with pytest.raises(ValueError, match="overwrite another output"):
        check_together(one + one)
