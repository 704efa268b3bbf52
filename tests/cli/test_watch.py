"""`stream-ar watch` and `process --plot`, as real processes."""

import re
import signal
import socket

import numpy as np
import pytest

from tests.dashboard.streams import ask


@pytest.fixture
def lossy(tmp_path):
    """A table with every tenth sample lost, and a spike at 30 s."""
    x = np.random.default_rng(0).standard_normal(4000)
    x[3000] = 40
    rows = (f"{n / 100},{value}" for n, value in enumerate(x) if n % 10 != 5)
    (tmp_path / "pass.csv").write_text("\n".join(["time,volts", *rows]))
    return "pass.csv"


def wait_for(process, pattern):
    said = ""
    for line in process.stderr:
        if found := re.search(pattern, line):
            return found[0]
        said += line
    pytest.fail(f"it ended before {pattern!r}: {said}")


def assert_tells_the_story(watch, url):
    wait_for(watch, "the source has ended")
    overview = ask(url, "overview")
    assert (overview["link"]["status"], overview["link"]["lost"]) == ("ended", 400)
    assert [(a["kind"], a["time"]) for a in overview["alerts"]["rows"]] == [("outlier", "30.00 s")]
    story = ask(url, "channel", name="volts", stop=3010, span=20)
    trace = story["samples"]["trace"]
    assert trace["measured"][1][10] == 40
    assert trace["whitened"][1][10] > 30
    assert trace["band"][0][5] < trace["filled"][0][5] < trace["band"][1][5]
    assert story["models"]["spectrogram"]
    return overview


def assert_stops(watch, number):
    watch.send_signal(number)
    assert "Traceback" not in watch.stderr.read()
    assert watch.wait() == 0


def test_a_file_stays_on_show_until_it_is_stopped(spawn, lossy):
    watch = spawn("watch", lossy, "--port", 0)
    overview = assert_tells_the_story(watch, wait_for(watch, r"http://\S+"))
    assert (overview["title"], overview["live"]) == ("pass.csv", False)
    assert_stops(watch, signal.SIGINT)


@pytest.mark.parametrize("processed", [False, True])
def test_a_raw_link_and_a_processed_one_tell_the_same_story(spawn, address, lossy, processed):
    link = address()
    watch = spawn("watch", link, "--port", 0)
    url = wait_for(watch, r"http://\S+")
    assert ask(url, "overview")["link"]["status"] == "waiting"
    sender = ["process", "--wait", 1] if processed else ["replay", "--speed", "max"]
    spawn(*sender, lossy, "--to", link)
    assert assert_tells_the_story(watch, url)["live"]
    assert_stops(watch, signal.SIGTERM)


def test_a_link_that_never_speaks_can_be_stopped(spawn, address):
    watch = spawn("watch", address(), "--port", 0)
    wait_for(watch, r"http://\S+")
    assert_stops(watch, signal.SIGTERM)


def test_the_picture_is_drawn_and_the_processed_table_can_be_watched(cli, spawn, lossy, tmp_path):
    cli("process", lossy, "-o", "out.csv", "--plot", "run.svg")
    assert "volts:  10.0% lost" in (tmp_path / "run.svg").read_text()
    watch = spawn("watch", "out.csv", "--port", 0)
    overview = assert_tells_the_story(watch, wait_for(watch, r"http://\S+"))
    assert overview["channels"]["count"] == 1


def test_each_failure_is_one_line(cli, lossy):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = cli("watch", lossy, "--port", taken.getsockname()[1], fails=True)
    absent = cli("watch", "absent.csv", "--port", 0, fails=True)
    misspelt = cli("watch", "tcp://127.0.0.1", "--port", 0, fails=True)
    for done, words in [(busy, "is in use"), (absent, "absent.csv"), (misspelt, "tcp://")]:
        assert words in done.stderr
        assert done.stderr.count("\n") == 1
