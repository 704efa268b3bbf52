"""Fixtures for every test: real data, free ports and real processes."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from scipy.signal import lfilter

from tests.tables import write_table

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("STREAM_AR_DATA", ROOT.parent / "shared" / "data"))
COMMAND = [sys.executable, "-m", "stream_ar"]

settings.register_profile(
    "steady",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("steady")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which a plain clone does not have."""
    if not DATA.is_dir():
        pytest.skip("the real recordings are absent; set STREAM_AR_DATA to their folder")
    return DATA


@pytest.fixture
def free_port():
    """Call it for a loopback port that nothing is using."""
    given = set()

    def find():
        while True:
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", 0))
                port = probe.getsockname()[1]
            if port not in given:
                given.add(port)
                return port

    return find


@pytest.fixture
def address(free_port):
    """Call it for an unused ZeroMQ address on loopback."""
    return lambda: f"tcp://127.0.0.1:{free_port()}"


@pytest.fixture
def cli(tmp_path):
    """Runs `stream-ar` to its end in the test's folder, and checks how it ended."""

    def run(*words, fails=False, **options):
        options = {"cwd": tmp_path, "text": True, "timeout": 240} | options
        done = subprocess.run([*COMMAND, *map(str, words)], capture_output=True, **options)
        assert "Traceback" not in str(done.stderr), done.stderr
        assert (done.returncode != 0) == fails, done.stderr
        return done

    return run


@pytest.fixture
def spawn(tmp_path):
    """Starts `stream-ar` in the background, with stderr piped, and ends it after the test."""
    started = []

    def start(*words, **options):
        options = {"cwd": tmp_path, "text": True, "stderr": subprocess.PIPE} | options
        started.append(subprocess.Popen([*COMMAND, *map(str, words)], **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
        for pipe in (process.stdin, process.stdout, process.stderr):
            if pipe:
                pipe.close()


@pytest.fixture
def recording(tmp_path):
    """`in.csv`: 4,000 samples of three AR channels at 10 Hz, with 30% lost and one spike."""
    random = np.random.default_rng(3)
    values = lfilter([1], [1, -1.5, 0.7], random.normal(size=(4000, 3)), axis=0) + np.array(
        [0, 5, 9]
    )
    values[random.random(values.shape) < 0.3] = np.nan
    values[3000, 1] = 90.0
    write_table(tmp_path / "in.csv", values)
    return values
