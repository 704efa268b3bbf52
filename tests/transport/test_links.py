"""Native links over real sockets: nothing is lost, or what is lost is counted."""

import tempfile
import threading
import time

import numpy as np
import pytest
import zmq

from stream_ar import codec, limits
from stream_ar.messages import Alert, Block, Break, End, Health, Spectrum, Units
from stream_ar.timebase import Timebase
from tests.formats.test_native import alert, frames_of, spectrum
from tests.transport.peers import (
    PATIENCE,
    await_subscription,
    only,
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


@pytest.fixture(params=["tcp", "ipc"])
def link(request, address):
    with tempfile.TemporaryDirectory() as folder:  # a socket's path has to be short
        yield address() if request.param == "tcp" else f"ipc://{folder}/link"


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    """On a busy machine a reader may need longer than a live publisher waits at its close."""
    monkeypatch.setattr("stream_ar.transport.publisher._FAREWELL_SECONDS", PATIENCE)


def take_in(source, size):
    """Have a source read its socket, without decoding, until that many bytes have come."""
    wait_until(lambda: source._read(block=False) or source.bytes_received >= size)


def is_ramp(block):
    """Whether each sample is either lost or in its place."""
    indices = np.arange(block.start, block.stop)
    return bool(np.all((block.values[:, 0] == indices) | np.isnan(block.values[:, 0])))


def test_15_messages_reach_a_subscriber_that_starts_later(link, caplog):
    caplog.set_level("INFO")
    sent = send(publisher(link), ramp(0, 15))
    wait_until(lambda: "waiting for a subscriber" in caplog.text)
    with subscriber(link) as source:
        assert samples(read(source)).values[:, 0].tolist() == list(range(15))
        assert source.patient and source.bytes_received > 15 * 8
    sent.result(PATIENCE)


def test_10_samples_in_blocks_of_4_all_come_out(link):
    sent = send(publisher(link), [*ramp(0, 10, 4), End(10)])
    with subscriber(link) as source:
        got = read(source)
    assert samples(got).values[:, 0].tolist() == list(range(10))
    assert isinstance(got[-1], Health) and (got[-1].received, got[-1].lost) == (10, 0)
    sent.result(PATIENCE)


def test_a_replay_of_10000_messages_waits_for_a_slow_reader(link):
    sink = publisher(link)
    sent = send(sink, ramp(0, 10_000, channels=500))
    with subscriber(link) as source:
        got = read(source, reaches(1))
        wait_until(lambda: sink.bytes_sent > 100_000)
        time.sleep(0.3)
        assert not sent.done()
        got += read(source)
    assert samples(got).values[:, 0].tolist() == list(range(10_000)) and not sink.dropped
    sent.result(PATIENCE)


def test_a_replay_s_tail_outlasts_a_reader_that_is_slow_to_start(link):
    with subscriber(link) as source:
        sent = send(publisher(link), ramp(0, 150))
        time.sleep(0.8)
        assert totals(read(source)).received == 150
    sent.result(PATIENCE)


def test_live_10000_messages_to_a_slow_reader_are_received_or_reported_lost(link, monkeypatch):
    sink = publisher(link, patient=False)
    monkeypatch.setattr(limits, "QUEUE_BYTES", limits.MIB)
    with subscriber(link) as source:
        for block in ramp(0, 10_000, channels=500):
            sink.write(block)  # nobody is reading, so this would hang if it ever waited
        closed = send(sink, [End(10_000)])
        got = read(source)
        assert not source.patient
    closed.result(PATIENCE)
    health = totals(got)
    assert health.received + health.lost == 10_000 and is_ramp(samples(got))
    assert 0 < health.lost <= sink.dropped < health.lost + 20


def test_a_live_burst_of_small_messages_is_not_dropped(address):
    link = address()
    with subscriber(link) as source, publisher(link, patient=False) as sink:
        for block in ramp(0, 5000):
            sink.write(block)
        assert samples(read(source, reaches(5000))).values[:, 0].tolist() == list(range(5000))


def test_a_stalled_subscriber_does_not_starve_another_and_still_gets_the_end(address):
    link = address()
    with subscriber(link) as slow, subscriber(link) as fast:
        sink = publisher(link, patient=False, wait=2)
        got = []
        for block in ramp(0, 400, channels=20_000):
            sink.write(block)
            got += read(fast, reaches(block.stop))
        closed = send(sink, [End(400)])
        health = totals(read(slow))
        assert totals(got + read(fast)).received == 400
    closed.result(PATIENCE)
    assert health.received + health.lost == 400 and health.lost > 0 and sink.dropped > 0


def test_a_huge_block_is_cut_for_the_queues(address):
    link = address()
    sent = send(publisher(link), ramp(0, 600_000, 600_000))
    with plain(zmq.SUB, link) as socket:
        sizes = []
        while (frame := socket.recv())[9] != 4:
            sizes.append(len(frame))
    assert max(sizes) <= limits.MIB and sum(sizes) > 8 * 600_000
    sent.result(PATIENCE)


def test_a_late_joiner_starts_where_it_joins_and_knows_the_stream(link):
    context = [Timebase(0, 5, 0.1), Units(["ch0"], ["V"]), spectrum(8)]
    with publisher(link, patient=False, wait=0) as sink:
        for message in [*context[:2], *ramp(0, 8), context[2]]:
            sink.write(message)
        with subscriber(link) as source:
            got = read(source, lambda message: isinstance(message, Spectrum))
            assert [m for m in got if not isinstance(m, Health)] == context
            assert sink.subscribers == 1
            sink.write(next(ramp(8, 9)))
            assert samples(read(source, reaches(9))).start == 8
        wait_until(lambda: sink.subscribers == 0)


def test_patience_and_health_pass_down_a_chain(address):
    first, second = address(), address()
    upstream = Health(late=2, duplicates=3, malformed=4, behind=1000.0)
    sent = send(publisher(first), [*ramp(0, 5), *ramp(7, 9), upstream, End(9)])
    with subscriber(first) as middle, subscriber(second) as last:
        relayed = send(publisher(second, patient=True), (m for m in middle if m is not None))
        got = read(last)
    health = totals(got)
    assert (health.received, health.lost, health.late, health.malformed) == (7, 2, 2, 4)
    assert 1000 < health.behind < 1000 + PATIENCE and last.patient
    sent.result(PATIENCE), relayed.result(PATIENCE)


def test_a_silent_link_yields_none_and_health(address):
    with subscriber(address()) as source:
        messages = iter(source)
        assert next(messages) is None
        health = next(message for message in messages if message is not None)
    assert health.received == 0 and health.silence >= 1


def test_small_blocks_are_joined_when_the_reader_is_behind(address):
    link = address()
    with subscriber(link) as source:
        sink = publisher(link)
        send(sink, [*ramp(0, 40), alert(3), *ramp(40, 60)]).result(PATIENCE)
        take_in(source, sink.bytes_sent)
        got = read(source)
    assert len(only(Block, got)) == 2
    assert got[got.index(alert(3)) - 1].stop == 40


def test_channels_are_selected_by_name(address):
    link = address()
    sent = send(publisher(link), [*ramp(0, 2, channels=3), alert(0, "ch1"), alert(0, "ch2")])
    with subscriber(link, channels=["ch2", "ch0"]) as source:
        got = read(source)
    assert samples(got).values.tolist() == [[0.002, 0.0], [1.002, 1.0]]
    assert only(Alert, got) == [alert(0, "ch2")]
    sent.result(PATIENCE)


def test_a_deadline_keeps_a_silent_native_link_moving(address):
    link = address()
    with subscriber(link, deadline=0.05) as source, publisher(link, patient=False) as sink:
        sink.write(Block([1.0], rate=100.0))
        block = samples(read(source, reaches(10)))
    assert block.values[0, 0] == 1 and np.isnan(block.values[1:]).all()


def test_junk_among_native_frames_is_counted_and_survived(address, caplog):
    link = address()
    frames = frames_of([*ramp(0, 4), End(4)])
    junk = [b"", b'{"x": 1}', b"\x89SAR", frames[2][:-1] + b"!", *[b"noise"] * 50]
    with plain(zmq.XPUB, link) as socket, subscriber(link) as source:
        await_subscription(socket)
        for frame in [b"noise", frames[0], *junk, frames[1], *frames[3:]]:
            socket.send(frame)
        got = read(source)
    np.testing.assert_array_equal(samples(got).values[:, 0], [0, np.nan, 2, 3])
    assert totals(got).malformed == 55 and caplog.text.count("malformed") <= 3


def test_a_publisher_that_crashes_and_restarts_is_followed(link, caplog):
    with subscriber(link) as source:
        sink = publisher(link)
        for block in ramp(0, 5):
            sink.write(block)
        got = read(source, reaches(5))
        sink.abort()
        got += read(source, lambda _: "without ending its stream" in caplog.text)
        sent = send(publisher(link), ramp(0, 3))
        got += read(source)
    assert samples(got).values[:, 0].tolist() == [0, 1, 2, 3, 4, 0, 1, 2]
    assert [each.index for each in only(Break, got)] == [5] and totals(got).breaks == 1
    sent.result(PATIENCE)


def test_a_publisher_that_resumes_keeps_its_stream(link):
    with subscriber(link) as source:
        sink = publisher(link)
        sink.write(next(ramp(0, 3, 3)))
        saved = codec.unpack(codec.pack(sink.position()))
        sink.write(next(ramp(3, 6, 3)))
        got = read(source, reaches(6))
        sink.abort()
        sent = send(publisher(link, resume=saved), ramp(3, 9, 2))
        got += read(source)
    assert samples(got).values[:, 0].tolist() == list(range(9)) and not only(Break, got)
    assert totals(got).duplicates == 3
    sent.result(PATIENCE)


def test_a_subscriber_that_resumes_has_a_counted_gap_and_loses_nothing_that_it_had_read(address):
    link = address()
    with publisher(link, patient=False) as sink:
        with subscriber(link) as source:
            for message in [*ramp(0, 3), alert(0), *ramp(3, 5)]:
                sink.write(message)
            before = read(source, reaches(1))
            saved = codec.unpack(codec.pack(source.position()))
        wait_until(lambda: sink.subscribers == 0)
        sink.write(next(ramp(5, 20, 15)))
        with subscriber(link, saved) as source:
            wait_until(lambda: sink.subscribers == 1)
            sink.write(next(ramp(20, 22, 2)))
            sink.write(End(22))
            after = read(source)
    block, health = samples(before + after), totals(after)
    assert (block.start, block.stop) == (0, 22) and is_ramp(block)
    assert health.lost == np.isnan(block.values).sum() >= 15 and health.received + health.lost == 22


def test_stopping_gives_up_what_has_already_arrived(address):
    link = address()
    with subscriber(link) as source:
        sink = publisher(link)
        send(sink, [*ramp(0, 3), alert(0), *ramp(3, 5)]).result(PATIENCE)
        take_in(source, sink.bytes_sent)
        got = read(source, reaches(1))
        got += source.drain()
    assert isinstance(got[-1], Health) and got[-1].received == samples(got).stop == 5


def test_stopping_does_not_work_through_a_long_backlog(address, caplog):
    link = address()
    with plain(zmq.XPUB, link) as socket, subscriber(link) as source:
        await_subscription(socket)
        for frame in frames_of(ramp(0, 400, 10, channels=10_000)):
            socket.send(frame)
        take_in(source, 8 * 4_000_000)
        assert 100 < samples(source.drain()).stop < 200
    assert "backlog unread" in caplog.text


def test_native_frames_cross_udp(free_port):
    link = f"udp://127.0.0.1:{free_port()}"
    with subscriber(link) as source:
        sent = send(publisher(link), [Timebase(0, 5, 0.1), *ramp(0, 3000, 3000), End(3000)])
        got = read(source)
        assert not source.patient
    assert got[0] == Timebase(0, 5, 0.1) and totals(got).received == 3000 and is_ramp(samples(got))
    sent.result(PATIENCE)


def test_waiting_for_subscribers_ends_when_the_run_is_stopped(address):
    stop = threading.Event()
    sent = send(publisher(address(), stop=stop), ramp(0, 5))
    assert not sent.done()
    stop.set()
    sent.result(PATIENCE)
