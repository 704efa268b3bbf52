"""Runs that are stopped, killed or let down by their source at an awkward moment."""

import os
import subprocess
import sys
from contextlib import closing
from threading import Event

import numba
import numpy as np
import pytest
import zmq

from stream_ar import Block, InputError, Reconstructor
from stream_ar.formats.atomic import replacing
from stream_ar.formats.ends import Sink, Source
from stream_ar.options.run import OutputOptions, UpkeepOptions
from stream_ar.options.source import SourceOptions
from stream_ar.runtime.chain import Stopped, compiling_until
from stream_ar.runtime.job import Job, execute
from stream_ar.runtime.runner import run
from tests.tables import columns


class Watcher(Sink):
    """Keeps the first channel's values, and calls `then` with them at each tick."""

    def __init__(self, then=lambda values: None):
        self.values, self._then = [], then

    def write(self, message):
        if isinstance(message, Block):
            self.values += message.values[:, 0].tolist()

    def tick(self):
        self._then(self.values)


class Killed(Exception):
    pass


def test_a_stop_cuts_a_compilation_short():
    double = numba.njit(lambda x: 2 * x)
    with compiling_until(lambda: True), pytest.raises(Stopped):
        double(1)
    assert not double.signatures
    assert double(1) == 2


def test_a_stop_ends_the_search_for_the_checkpoints_place(recording, tmp_path):
    out, pipe, stop = tmp_path / "out.csv", tmp_path / "pipe", Event()
    rest = {
        "outputs": OutputOptions(file=str(out)),
        "upkeep": UpkeepOptions(checkpoint=str(tmp_path / "state")),
    }
    execute(Job(str(tmp_path / "in.csv"), [], **rest), stop)
    before = out.read_bytes()
    os.mkfifo(pipe)
    stop.set()
    with open(pipe, "r+b", buffering=0):  # a writer that stays silent
        execute(Job(str(pipe), [], **rest), stop)
    assert out.read_bytes() == before


def test_what_a_lag_holds_back_is_written_before_a_links_error():
    class Failing(Source):
        live = True

        def __iter__(self):
            yield Block(np.arange(20.0))
            raise InputError("other channels")

    sink = Watcher()
    with pytest.raises(InputError, match="other channels"):
        run(Failing(), Reconstructor(lag=6), [sink], Event())
    assert sink.values == list(range(20))


@pytest.mark.parametrize(("rate", "timed"), [(None, False), (1000.0, False), (None, True)])
def test_rows_written_after_the_checkpoint_cost_no_new_samples(rate, timed, address, tmp_path):
    link, out, stop = address(), tmp_path / "out.csv", Event()
    job = Job(
        link,
        [],
        SourceOptions(rate=rate),
        OutputOptions(file=str(out)),
        upkeep=UpkeepOptions(checkpoint=str(tmp_path / "state"), checkpoint_every=1e6),
    )

    def attend(first, finish):
        """Sends 80 samples in two bursts, so that a checkpoint falls between."""
        sent = 0

        def then(values):
            nonlocal sent
            while socket.poll(0) and not sent:
                if socket.recv() == b"\1":
                    sent = send(first)
            if first + 39 in values and sent == 40:
                sent += send(first + 40)
            elif first + 79 in values:
                finish()

        execute(job, stop, [Watcher(then)])

    def send(first):
        for value in range(first, first + 40):
            clock = {"time": value + 1e6 if value < 100 else value} if timed else {}  # it resets
            socket.send_json({"v": value, **clock})
        return 40

    def die():
        raise Killed

    with zmq.Context() as context, closing(context.socket(zmq.XPUB)) as socket:
        socket.linger, socket.xpub_verbose = 0, 1
        socket.bind(link)
        with pytest.raises(Killed):
            attend(0, die)
        attend(100, stop.set)
    table = columns(out)
    assert table["v"][~np.isnan(table["v"])].tolist() == [*range(80), *range(100, 180)]
    assert np.count_nonzero(np.diff(table["time"]) <= 0) == timed


@pytest.mark.skipif(not hasattr(os, "O_TMPFILE"), reason="only Linux has files without a name")
@pytest.mark.parametrize("can_link", [True, False])
def test_a_draft_has_no_name_for_a_kill_to_leave_behind(can_link, tmp_path, monkeypatch):
    def refuse(*names, **options):
        raise PermissionError

    out = tmp_path / "out.csv"
    out.touch(0o600)
    if not can_link:
        monkeypatch.setattr(os, "link", refuse)
    with replacing(out) as file:
        file.write(b"new")
        assert os.listdir(tmp_path) == ["out.csv"]
    assert os.listdir(tmp_path) == ["out.csv"]
    assert (out.read_bytes(), out.stat().st_mode & 0o777) == (b"new", 0o600)


def test_signals_while_a_command_loads_and_winds_down_leave_a_clean_exit(address, tmp_path):
    script = """
import os, signal, sys
from stream_ar.cli.main import main

class Interrupter:
    def find_spec(self, name, *rest):
        if name == "stream_ar.cli.record":
            os.kill(os.getpid(), signal.SIGINT)

    def __del__(self, kill=os.kill, pid=os.getpid()):
        kill(pid, 15)

sys.meta_path.insert(0, Interrupter())
main()
"""
    command = [sys.executable, "-c", script, "record", address(), "-o", "raw.mcap"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stderr) == (0, "stream-ar: no samples\n")


def test_a_full_stdout_gets_one_line(spawn):
    with open("/dev/full", "w") as full:
        process = spawn("simulate", "--samples", 10, stdout=full)
    said = process.stderr.read()
    assert process.wait() == 1
    assert said.endswith("cannot write standard output: No space left on device\n")
