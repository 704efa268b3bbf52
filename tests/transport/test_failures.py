"""Each way that a link fails ends in recovery or in one clear error."""

import socket
import tempfile
import threading
from pathlib import Path

import numpy as np
import pytest
import zmq

from stream_ar import limits
from stream_ar.errors import InputError, OperationError
from stream_ar.messages import Block, End, Health
from stream_ar.transport import publisher as publishing
from stream_ar.transport import sockets
from stream_ar.transport.addresses import is_address, parse_address
from tests.formats.test_native import frames_of
from tests.transport.peers import (
    PATIENCE,
    await_subscription,
    in_thread,
    plain,
    publisher,
    ramp,
    reaches,
    read,
    samples,
    send,
    subscriber,
    totals,
    wait_until,
)


def flood():
    """More than all the queues on the way can hold."""
    block = Block(np.zeros((1000, 100)))
    return (Block(block.values, start) for start in range(0, 400_000, 1000))


@pytest.mark.parametrize(
    "text",
    [
        "tcp://127.0.0.1",
        "tcp://127.0.0.1:",
        "tcp://127.0.0.1:0",
        "tcp://127.0.0.1:70000",
        "tcp://127.0.0.1:55x",
        "tcp://:5555",
        "tpc://127.0.0.1:5555",
        "udp://5555",
        "ipc://",
        "ipc://" + "x" * 200,
    ],
)
def test_a_bad_address_is_refused_at_both_ends(text):
    assert is_address(text)
    for end in (publisher, subscriber):
        with pytest.raises(InputError, match="the address"):
            end(text)


def test_a_subscriber_is_told_that_it_cannot_connect_to_a_wildcard():
    with pytest.raises(InputError, match="is for a publisher"):
        subscriber("tcp://*:5555")


def test_a_host_that_does_not_exist_is_an_error_and_no_endless_wait(address, monkeypatch):
    def unknown(*arguments):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    link = address()
    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    with pytest.raises(OperationError, match="cannot find the host"):
        subscriber(link)


def test_an_unknown_format_names_the_known_ones(address):
    with pytest.raises(InputError, match="native, json, ccsds, gnuradio, msgpack"):
        subscriber(address(), format="csv")


def test_a_port_in_use(address, free_port):
    link, datagrams = address(), f"udp://127.0.0.1:{free_port()}"
    with publisher(link, wait=0), pytest.raises(OperationError, match="already in use"):
        publisher(link)
    with subscriber(datagrams), pytest.raises(OperationError, match="already in use"):
        subscriber(datagrams)


def test_an_ipc_path_is_taken_only_if_it_is_a_dead_socket():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "link")
        link = f"ipc://{path}"
        with socket.socket(socket.AF_UNIX) as dead:
            dead.bind(str(path))
        with publisher(link, wait=0), pytest.raises(OperationError, match="already in use"):
            publisher(link)
        assert not path.exists()
        path.write_text("data")
        with pytest.raises(InputError, match="would replace the file"):
            publisher(link)
        assert path.read_text() == "data"
        with pytest.raises(OperationError, match="No such file"):
            publisher(f"ipc://{folder}/absent/link")


@pytest.mark.parametrize(
    ("text", "encrypted", "warned"),
    [
        ("tcp://127.0.0.1:1", False, False),
        ("tcp://127.9.9.9:1", False, False),
        ("tcp://localhost:1", False, False),
        ("tcp://[::1]:1", False, False),
        ("ipc://link", False, False),
        ("tcp://*:1", False, True),
        ("tcp://0.0.0.0:1", False, True),
        ("tcp://[::]:1", False, True),
        ("tcp://eth0:1", False, True),
        ("tcp://192.0.2.1:1", False, True),
        ("udp://0.0.0.0:1", False, True),
        ("tcp://*:1", True, False),
    ],
)
def test_an_open_bind_without_encryption_is_warned_of(text, encrypted, warned, caplog):
    sockets.warn_if_open(parse_address(text), encrypted=encrypted)  # which binds nothing
    assert ("open to the network" in caplog.text) == warned


@pytest.mark.parametrize("patient", [False, True])
def test_closing_with_unsent_data_and_no_peer_does_not_wait(address, patient, monkeypatch):
    monkeypatch.setattr(publishing, "_FAREWELL_SECONDS", 10 * PATIENCE)
    send(publisher(address(), patient, wait=0), ramp(0, 1000)).result(PATIENCE)


def test_closing_after_the_only_peer_has_died_does_not_wait(address, monkeypatch):
    monkeypatch.setattr(publishing, "_FAREWELL_SECONDS", 10 * PATIENCE)
    link = address()
    sink = publisher(link, patient=False)
    with subscriber(link):
        for block in flood():
            sink.write(block)
    in_thread(sink.close).result(PATIENCE)
    assert sink.dropped


def test_closing_gives_up_on_a_stalled_live_subscriber_and_says_so(address, monkeypatch, caplog):
    monkeypatch.setattr(publishing, "_FAREWELL_SECONDS", 0.1)
    link = address()
    with subscriber(link):
        send(publisher(link, patient=False), flood()).result(PATIENCE)
    assert "too slow to take the stream's end" in caplog.text


def test_a_subscriber_that_stalls_a_replay_for_good_is_an_error(address):
    link = address()
    with subscriber(link), pytest.raises(OperationError, match=r"nothing for 0.3 s.*--stall"):
        send(publisher(link, stall=0.3), flood()).result(PATIENCE)


def test_a_replay_that_is_held_up_can_be_stopped(address, monkeypatch, caplog):
    monkeypatch.setattr(publishing, "_NOTICE_SECONDS", 0.1)
    monkeypatch.setattr(publishing, "_FAREWELL_SECONDS", 0.1)
    link, stop = address(), threading.Event()
    with subscriber(link):
        sent = send(publisher(link, stop=stop), flood())
        wait_until(lambda: "stalled subscriber" in caplog.text)
        stop.set()
        sent.result(PATIENCE)


@pytest.mark.parametrize("returns", [True, False])
def test_a_replay_waits_a_while_for_a_subscriber_that_died(address, returns, monkeypatch, caplog):
    monkeypatch.setattr(publishing, "_RETURN_SECONDS", PATIENCE if returns else 0.1)
    link = address()
    sink = publisher(link)
    with subscriber(link) as source:
        sink.write(next(ramp(0, 1)))
        read(source, reaches(1))
        saved = source.position()
    wait_until(lambda: sink.subscribers == 0)
    sent = send(sink, ramp(1, 9))
    wait_until(lambda: "has gone" in caplog.text)
    if returns:
        with subscriber(link, saved) as source:
            assert totals(read(source)).received == 9
    sent.result(PATIENCE)
    assert ("has not returned" in caplog.text) != returns


def test_an_oversize_frame_is_counted_and_the_link_comes_back(address, monkeypatch):
    monkeypatch.setattr(limits, "MESSAGE_BYTES", limits.MIB)
    link, frames = address(), frames_of([*ramp(0, 3), End(3)])
    with plain(zmq.XPUB, link) as feed, subscriber(link) as source:
        await_subscription(feed)
        for frame in [*frames[:2], bytes(limits.MIB + 1)]:
            feed.send(frame)
        got = read(source, lambda message: isinstance(message, Health) and message.malformed)
        await_subscription(feed)
        for frame in frames[3:]:
            feed.send(frame)
        got += read(source)
    np.testing.assert_array_equal(samples(got).values[:, 0], [0, np.nan, 2])
    assert totals(got).malformed == 1


def test_a_sample_too_wide_for_a_datagram_is_refused(free_port):
    link = f"udp://127.0.0.1:{free_port()}"
    with subscriber(link), pytest.raises(InputError, match="fewer channels"):
        send(publisher(link), ramp(0, 1, channels=9000)).result(PATIENCE)


def test_what_came_before_a_fatal_change_is_delivered_first(address):
    link, got = address(), []
    with plain(zmq.XPUB, link) as feed, subscriber(link) as source:
        await_subscription(feed)
        for frame in frames_of(ramp(0, 3)) + frames_of(ramp(0, 3, channels=2)):
            feed.send(frame)
        with pytest.raises(InputError, match="now sends"):
            got.extend(source)
    assert samples(got).stop == 3


def test_a_peer_that_is_no_publisher_is_named(address, caplog):
    link = address()
    with plain(zmq.PUSH, link), subscriber(link) as source:
        read(source, lambda _: "is it a ZeroMQ PUB socket?" in caplog.text)
