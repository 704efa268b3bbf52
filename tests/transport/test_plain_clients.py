"""Clients that know only the manual, against real links and the real command."""

import csv
import json
import re
import signal
import socket
import subprocess
import sys

import msgpack
import numpy as np
import pytest
import zmq

from stream_ar.messages import Block, End, Health
from tests.conftest import ROOT
from tests.formats.test_keyed import rows, strict
from tests.formats.test_native import alert, spectrum, story
from tests.transport.peers import (
    PATIENCE,
    await_subscription,
    plain,
    publisher,
    ramp,
    reaches,
    read,
    samples,
    send,
    subscriber,
    totals,
)


@pytest.fixture
def example():
    """Starts the n-th Python example of a page as a process, on another address."""
    started = []

    def start(page, number, link):
        code = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)[number]
        assert "stream_ar" not in code
        code = re.sub(r"tcp://127.0.0.1:\d+", link, code)
        started.append(subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stdout.close()


def test_the_manual_s_native_reader(example, address):
    link = address()
    reader = example("wire.md", 0, link)
    send(publisher(link), [*story(), End(13)]).result(PATIENCE)
    values = np.tile(story()[2].values, (2, 1)).tolist()
    assert reader.communicate()[0].decode() == f"['bus', 'température'] {values} 2\n"


def test_the_manual_s_native_writer(example, address):
    link = address()
    example("wire.md", 1, link)
    with subscriber(link) as source:
        block = samples(read(source))
    assert (block.channels, block.rate, block.stop) == (("a", "b"), 50.0, 1000)
    assert np.array_equal(block.values[900:], np.random.default_rng(900).normal(size=(100, 2)))


def test_the_manual_s_feeder(example, address):
    link = address()
    example("links.md", 0, link)
    with subscriber(link) as source:
        block = samples(read(source, reaches(50)))
    assert block.channels == ("voltage",) and np.nanmax(np.abs(block.values - 28)) <= 1


def test_the_manual_s_json_reader(example, address):
    link = address()
    reader = example("links.md", 1, link)
    send(publisher(link, output_format="json"), [*ramp(0, 2), alert(0)]).result(PATIENCE)
    lines = reader.communicate()[0].decode().splitlines()
    assert lines == ["{'timestamp': 0.0, 'ch0': 0.0}", "{'timestamp': 0.1, 'ch0': 1.0}"]


def test_a_plain_client_gets_the_topics_that_it_names(address):
    link = address()
    with plain(zmq.SUB, link) as usual, plain(zmq.SUB, link, b"spectra", b"samples") as keen:
        sink = publisher(link, output_format="json", wait=2)
        sent = send(sink, [Block([np.nan]), spectrum(1), alert(0), Health(), *ramp(1, 2)])
        got = [usual.recv_multipart() for _ in range(4)]
        assert [topic for topic, _ in got] == [b"samples", b"alerts", b"samples", b"end"]
        assert strict(got[0][1]) == {"timestamp": 0.0, "ch0": None}
        assert keen.recv_multipart()[0] == b"samples"
    sent.result(PATIENCE)


@pytest.mark.parametrize("language", ["json", "msgpack"])
@pytest.mark.parametrize("scheme", ["tcp", "udp"])
def test_keyed_output_is_recognised_by_our_own_subscriber(free_port, scheme, language):
    link = f"{scheme}://127.0.0.1:{free_port()}"
    with subscriber(link) as source:
        sent = send(
            publisher(link, output_format=language), [*ramp(0, 50, 7, 2), *ramp(52, 60, 8, 2)]
        )
        got = read(source)
    assert (samples(got).channels, samples(got).rate) == (("ch0", "ch1"), 10.0)
    assert (totals(got).received, totals(got).lost) == (58, 2)
    sent.result(PATIENCE)


def test_a_topic_picks_one_of_several_senders(address):
    link = address()
    with plain(zmq.XPUB, link) as feed, subscriber(link, topic="mine") as source:
        await_subscription(feed), await_subscription(feed)
        for row in rows(10):
            feed.send_multipart([b"other", json.dumps(row | {"x": -1}).encode()])
            feed.send_multipart([b"mine", msgpack.packb(row)])
        feed.send_multipart([b"end", b'{"end": true}'])
        assert samples(read(source)).values[:, 0].tolist() == list(range(10))


def test_raw_items_are_handed_to_their_decoder_and_narrowed(free_port):
    port = free_port()
    options = {"format": "gnuradio", "item_type": "complex64", "channels": ["ch0_imag"]}
    with subscriber(f"udp://127.0.0.1:{port}", **options) as source:
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.sendto(np.array([1 + 2j, 3 + 4j], "<c8").tobytes(), ("127.0.0.1", port))
        assert samples(read(source, reaches(2))).values.tolist() == [[2], [4]]


def test_process_predicts_through_silence_and_stops_cleanly(spawn, address, tmp_path):
    source, result = address(), address()
    process = spawn(
        *("process", source, "--rate", 100, "--deadline", 0.2, "--order", 2, "-o", "out.csv"),
        *("--to", result, "--output-format", "json", "--wait", 1),
    )
    with plain(zmq.XPUB, source) as feed, plain(zmq.SUB, result, b"samples") as client:
        feed.rcvtimeo = client.rcvtimeo = 240_000  # it may have to compile
        await_subscription(feed)
        wave = np.sin(0.2 * np.arange(310)) + np.random.default_rng(0).normal(0, 1e-3, 310)
        feed.send(b"junk")
        feed.send_json([{"timestamp": i / 100, "x": x} for i, x in enumerate(wave[:300])])
        got = [strict(client.recv_multipart()[1]) for _ in range(303)]
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 0
    assert [row["x_filled"] for row in got] == [0] * 300 + [1] * 3
    assert [row["x"] for row in got] == pytest.approx(wave[:303], abs=0.1)
    with open(tmp_path / "out.csv") as file:
        assert [float(row["x"]) for row in csv.DictReader(file)][:303] == [row["x"] for row in got]
