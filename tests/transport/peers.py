"""What the tests of links share: publishers in threads, plain sockets, and ways to read."""

import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial

import numpy as np
import zmq

from stream_ar.messages import Block, Health, join
from stream_ar.options.link import PublishOptions
from stream_ar.options.source import SourceOptions
from stream_ar.transport import links
from tests import processes

PATIENCE = 60  # seconds before a test gives up on an event


def publisher(address, patient=True, stop=None, resume=None, **options):
    options = PublishOptions(**{"wait": 1} | options)
    stop = stop or threading.Event()
    return links.publish(address, options, stop=stop, patient=lambda: patient, resume=resume)


def subscriber(address, resume=None, **options):
    return links.subscribe(address, SourceOptions(**options), resume)


def in_thread(work):
    """Start the work, and return the future of its result."""
    future = Future()

    def run():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def send(sink, messages):
    """Write the messages and close, in a thread."""

    def work():
        with sink:
            for message in messages:
                sink.write(message)

    return in_thread(work)


def ramp(start, stop, rows=1, channels=1, rate=10.0):
    """Blocks in which sample i of channel c is i + c / 1000."""
    for first in range(start, stop, rows):
        indices = np.arange(first, min(first + rows, stop))
        yield Block(indices[:, None] + np.arange(channels) / 1000, first, rate)


def read(source, until=None):
    """The messages up to the stream's end, or up to the first for which `until` holds."""
    messages, limit = [], time.monotonic() + PATIENCE
    for message in source:
        assert time.monotonic() < limit, f"nothing more came after {messages[-3:]}"
        if message is not None:
            messages.append(message)
            if until and until(message):
                break
    return messages


def reaches(index):
    return lambda message: isinstance(message, Block) and message.stop >= index


def only(kind, messages):
    return [message for message in messages if isinstance(message, kind)]


def samples(messages):
    """All the blocks as one, having checked that they are consecutive."""
    blocks = only(Block, messages)
    assert [block.start for block in blocks[1:]] == [block.stop for block in blocks[:-1]]
    return join(blocks)


def totals(messages):
    return only(Health, messages)[-1]


wait_until = partial(processes.wait_until, seconds=PATIENCE)


@contextmanager
def plain(kind, address, *topics):
    """A bare pyzmq socket: an XPUB that binds, or a SUB that connects."""
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, PATIENCE * 1000
        if kind == zmq.SUB:
            for topic in topics or [b""]:
                socket.subscribe(topic)
            socket.connect(address)
        else:
            socket.sndhwm = 0
            if kind == zmq.XPUB:
                socket.xpub_verbose = True
            socket.bind(address)
        yield socket


def await_subscription(socket):
    while socket.recv()[:1] != b"\1":
        pass
