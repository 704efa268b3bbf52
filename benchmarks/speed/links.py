"""What a link costs: `stream-ar process` over ZeroMQ, beside memory and beside a bare relay.

The process under test, with ZeroMQ's threads, has one core. Its two peers share another.
"""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import zmq

import stream_ar as sar
from benchmarks.harness import Comparison, best_times, print_comparisons
from stream_ar.formats import wire
from stream_ar.formats.native.encoder import NativeEncoder
from stream_ar.kernels.threads import threads
from stream_ar.messages import amend
from stream_ar.options.link import PublishOptions
from stream_ar.options.source import SourceOptions
from stream_ar.samples import Floats
from stream_ar.transport.addresses import free_addresses
from stream_ar.transport.links import publish, subscribe

CHANNELS, ROWS, BLOCKS = 256, 1024, 24
RATE, PINGS, ROUNDS = 1000.0, 500, 10
CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []

RELAY = """
import sys, zmq
context = zmq.Context()
inlet, outlet = context.socket(zmq.SUB), context.socket(zmq.XPUB)
outlet.bind(sys.argv[2])
outlet.recv()
inlet.subscribe(b"")
inlet.connect(sys.argv[1])
while True:
    outlet.send_multipart(inlet.recv_multipart())
"""


def compare() -> list[Comparison]:
    """Throughput on many channels, then the latency of single samples in each format."""
    with threads(1):
        return [_throughput(), *_latency("native"), *_latency("json")]


def _throughput() -> Comparison:
    values = _signal(ROWS * BLOCKS, CHANNELS, loss=0.3)
    blocks = [sar.Block(part, rate=RATE) for part in np.split(values, BLOCKS)]
    chain = sar.Pipeline([sar.Reconstructor(), sar.BurgSpectrum(), sar.Whitener(), sar.Monitor()])
    stored, streamed = _passes(blocks), _passes(blocks)
    inlet, outlet = free_addresses(2)
    with ExitStack() as stack:
        child = stack.enter_context(_child(_process(inlet, outlet)))
        results = iter(stack.enter_context(subscribe(outlet, SourceOptions())))
        stop = threading.Event()
        feed = publish(inlet, PublishOptions(wait=1), stop=stop, patient=lambda: True)
        stack.enter_context(feed)
        stack.callback(stop.set)

        def in_memory() -> None:
            for block in next(stored):
                chain.push(block)

        def over_links() -> None:
            batch = next(streamed)
            sender = threading.Thread(target=lambda: list(map(feed.write, batch)), daemon=True)
            sender.start()
            for message in results:
                if isinstance(message, sar.Block) and message.stop == batch[-1].stop:
                    break
                if message is None and child.poll() is not None:
                    raise SystemExit("stream-ar process has failed")
            sender.join()

        ours, theirs = best_times(over_links, in_memory)
    work = f"the whole chain over ZeroMQ, {CHANNELS} channels, 30% lost"
    count = values.size
    return Comparison(work, "the same in memory", ours / count, theirs / count, "a sample", 0.7)


def _passes(blocks: Sequence[sar.Block]) -> Iterator[list[sar.Block]]:
    """The same samples again and again, as one stream."""
    for start in range(0, 2**40, ROWS * len(blocks)):
        yield [amend(block, start=start + ROWS * n) for n, block in enumerate(blocks)]


def _latency(language: str) -> list[Comparison]:
    """Send a sample each millisecond, and time its way back. The two take turns, in rounds."""
    messages = _single_samples(language, PINGS * (ROUNDS + 1))
    links = [(free_addresses(2)) for _ in range(2)]
    flags = ["--rate", str(RATE), "--output-format", language]
    with ExitStack() as stack:
        stack.enter_context(_child([*_process(*links[0]), *flags]))
        stack.enter_context(_child(["-c", RELAY, *links[1]]))
        context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        peers = [_peer(context, *link) for link in links]
        delays: list[list[float]] = [[], []]
        for first in range(0, len(messages), PINGS):
            for (feed, reader), times in zip(peers, delays, strict=True):
                times += [_ping(feed, reader, each) for each in messages[first : first + PINGS]]
    # The first round warms up: it loads kernels and waits to learn the keys.
    ours, theirs = (np.percentile(times[PINGS:], [50, 99]) for times in delays)
    work = f"one {language} sample through process"
    return [
        Comparison(f"{work}, {name}", "a bare pyzmq relay", our, their, "a sample", 1 / 3)
        for name, our, their in zip(["median", "99th percentile"], ours, theirs, strict=True)
    ]


def _single_samples(language: str, count: int) -> list[list[bytes]]:
    """For each sample, the ZeroMQ messages that carry it."""
    values = _signal(count, 1, loss=0.0)
    if language == "json":
        rows = ({"timestamp": i / RATE, "x": x} for i, x in enumerate(values[:, 0].tolist()))
        return [[json.dumps(row).encode()] for row in rows]
    encoder = NativeEncoder(2**20)
    blocks = (sar.Block(row, i, RATE) for i, row in enumerate(values))
    return [[frame for (frame,) in encoder.encode(block, [wire.MAGIC])] for block in blocks]


def _peer(context: Any, inlet: str, outlet: str) -> tuple[Any, Any]:
    feed, reader = context.socket(zmq.XPUB), context.socket(zmq.SUB)
    feed.rcvtimeo = reader.rcvtimeo = 300_000
    reader.subscribe(b"")
    reader.connect(outlet)
    feed.bind(inlet)
    feed.recv()
    return feed, reader


def _ping(feed: Any, reader: Any, messages: list[bytes]) -> float:
    time.sleep(1 / RATE)
    begun = time.perf_counter()
    for message in messages:
        feed.send(message)
    while not _is_sample(reader.recv_multipart()):
        pass
    return time.perf_counter() - begun


def _is_sample(frames: list[bytes]) -> bool:
    if frames[0].startswith(wire.MAGIC):
        return frames[0][9] == wire.BLOCK
    return b'"x":' in frames[-1]


def _signal(samples: int, channels: int, loss: float) -> Floats:
    model = sar.ARModel([1.5, -0.7])
    values = np.column_stack([model.simulate(samples, seed) for seed in range(channels)])
    values[np.random.default_rng(0).random(values.shape) < loss] = np.nan
    return values


def _process(inlet: str, outlet: str) -> list[str]:
    return ["-m", "stream_ar", "-q", "process", inlet, "--to", outlet, "--wait", "1"]


@contextmanager
def _child(arguments: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    """Run Python on one core, and keep this process off that core meanwhile if there is another."""
    with subprocess.Popen([sys.executable, *arguments], stderr=subprocess.DEVNULL) as child:
        try:
            if CORES:
                os.sched_setaffinity(child.pid, CORES[-1:])
                os.sched_setaffinity(0, CORES[:1])
            yield child
        finally:
            child.kill()
            if CORES:
                os.sched_setaffinity(0, CORES)


if __name__ == "__main__":
    print_comparisons(compare())
