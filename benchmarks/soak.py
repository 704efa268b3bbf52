"""Sends 100 million samples through three processes while killing, stalling and corrupting.

    feeder -> corrupting relay -> reconstruct -> spectrum -> whiten -> checker

The three are the shipped node files under `stream-ar run`. The feeder is live: it never waits. The
checker knows every value that was sent, so it can tell a delivered sample from a counted loss, and
would notice one that is neither. All of it is on loopback, and it ends by itself.
"""

import argparse
import random
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event, Thread

import numpy as np
import psutil
import zmq

import stream_ar as sar
from benchmarks.harness import ROOT, print_table
from stream_ar.estimate.simulation import random_loss
from stream_ar.messages import Health, measured
from stream_ar.options.link import PublishOptions
from stream_ar.options.source import SourceOptions
from stream_ar.transport.addresses import free_addresses
from stream_ar.transport.links import publish, subscribe

NODES = ("reconstruct", "spectrum", "whiten")
CHANNELS, ROWS, PERIOD = 64, 250, 40_009  # the signal repeats after a prime number of samples
SECONDS_BETWEEN_FAULTS, STALL_SECONDS, CORRUPT_SHARE = 6.0, 3.0, 0.002
SPARE_SECONDS = 240.0  # for compiling and draining; the run is abandoned after this much extra


@dataclass
class Soak:
    """What the threads share."""

    rows: int
    rate: float
    signal: np.ndarray
    done: Event = field(default_factory=Event)
    faults: Counter[str] = field(default_factory=Counter)
    nodes: dict[str, psutil.Process] = field(default_factory=dict)
    memory: dict[str, list[float]] = field(default_factory=lambda: {name: [] for name in NODES})
    sent: int = 0
    arrived: int = 0

    def values(self, start: int, stop: int) -> np.ndarray:
        """What was sent at these indices."""
        return self.signal[np.arange(start, stop) % PERIOD]

    @property
    def calm(self) -> bool:
        """Faults wait for the stream to flow, and leave its end time to drain."""
        return not self.arrived or self.sent > 0.92 * self.rows


def feed(soak: Soak, address: str) -> None:
    """Publish at a steady rate, whatever happens downstream."""
    with publish(address, PublishOptions(wait=1), stop=soak.done, patient=lambda: False) as link:
        for start in range(0, soak.rows, ROWS):
            soak.sent = min(soak.rows, start + ROWS)
            link.write(sar.Block(soak.values(start, soak.sent), start, soak.rate))
            link.tick()
            if not start:
                begun = time.monotonic()
            if soak.done.wait(begun + soak.sent / soak.rate - time.monotonic()):
                return
        link.write(sar.End(soak.rows))


def relay(soak: Soak, source: str, target: str) -> None:
    """Pass frames on, with a bit flipped or the tail cut off in some."""
    chance = random.Random(1)
    with zmq.Context() as context, context.socket(zmq.XSUB) as up, context.socket(zmq.XPUB) as down:
        up.linger = down.linger = 0
        up.connect(source)
        down.bind(target)
        while not soak.done.is_set():
            for ready in zmq.select([up, down], [], [], 0.1)[0]:
                frames = ready.recv_multipart()
                if ready is up and not soak.calm and chance.random() < CORRUPT_SHARE:
                    frame = bytearray(frames[-1])
                    place = chance.randrange(len(frame))
                    frame[place] ^= 1 << chance.randrange(8)
                    frames[-1] = bytes(frame if chance.random() < 0.5 else frame[:place])
                    soak.faults["corrupted frames"] += 1
                (down if ready is up else up).send_multipart(frames)


def harass(soak: Soak) -> None:
    """Stall the nodes in turn throughout, and kill them in the middle third, once each at least.

    The thirds without kills are long enough lives to show whether memory grows.
    """
    turn = 0
    while not soak.done.wait(SECONDS_BETWEEN_FAULTS):
        if soak.calm:
            continue
        victim, turn = soak.nodes[NODES[turn % len(NODES)]], turn + 1
        try:
            if 1 / 3 < soak.sent / soak.rows < 2 / 3:
                victim.kill()
                soak.faults["kills"] += 1
            else:
                victim.suspend()
                soak.done.wait(STALL_SECONDS)
                victim.resume()
                soak.faults["stalls"] += 1
        except psutil.NoSuchProcess:
            continue


def watch(soak: Soak, supervisor: subprocess.Popen[str]) -> None:
    """Learn each node's process from the supervisor's log."""
    for line in supervisor.stderr or ():
        if found := re.search(r"(\w+)\.toml runs as process (\d+)", line):
            soak.nodes[found[1]] = psutil.Process(int(found[2]))
        elif "error" in line or "Traceback" in line:
            print(line, end="", file=sys.stderr)


def check(soak: Soak, address: str) -> Counter[str]:
    """Account for every value that comes out."""
    counts, deadline = Counter[str](), time.monotonic() + soak.rows / soak.rate + SPARE_SECONDS
    with subscribe(address, SourceOptions()) as link:
        for message in link:
            if time.monotonic() > deadline:
                raise SystemExit(f"the stream did not end; it reached sample {soak.arrived:,}")
            if isinstance(message, Health) and soak.arrived:
                _note_memory(soak)
            if not isinstance(message, sar.Block):
                continue
            got, sent = measured(message), soak.values(message.start, message.stop)
            counts["out of place"] += got.size * (message.start != soak.arrived)
            counts["delivered unchanged"] += int((got == sent).sum())
            counts["lost before the link, and marked"] += int(
                (np.isnan(got) & np.isnan(sent)).sum()
            )
            counts["lost to a fault, and marked"] += int((np.isnan(got) & ~np.isnan(sent)).sum())
            counts["wrong"] += int((~np.isnan(got) & (got != sent)).sum())
            soak.arrived = message.stop
    return counts


def _note_memory(soak: Soak) -> None:
    for name in NODES:
        try:
            soak.memory[name].append(soak.nodes[name].memory_info().rss / 2**20)
        except psutil.NoSuchProcess:
            soak.memory[name].append(np.nan)


def _node_files(folder: Path) -> list[str]:
    """Write the shipped files with free ports, and return five addresses from feeder to checker."""
    addresses = free_addresses(5)
    for name in NODES:
        text = (
            (ROOT / "nodes" / f"{name}.toml")
            .read_text()
            .replace('file = "whitened.csv"', "wait = 1")
        )
        text = re.sub(r"tcp://[\d.]+:(\d+)", lambda found: addresses[int(found[1]) - 5554], text)
        (folder / f"{name}.toml").write_text(text)
    return addresses


def main() -> None:
    """Run the soak, print its accounts, and fail if they do not add up."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=float, default=1e8, help="over all channels")
    parser.add_argument("--seconds", type=float, default=180.0, help="to send them in")
    asked = parser.parse_args()
    model = sar.ARModel([1.5, -0.7])
    truth = np.column_stack([model.simulate(PERIOD, seed) for seed in range(CHANNELS)])
    rows = int(asked.samples) // CHANNELS
    soak = Soak(rows, rows / asked.seconds, random_loss(truth, 0.2))
    with tempfile.TemporaryDirectory() as folder:
        addresses = _node_files(Path(folder))
        command = [sys.executable, "-m", "stream_ar", "run", *(f"{name}.toml" for name in NODES)]
        supervisor = subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True)
        threads = [
            Thread(target=watch, args=(soak, supervisor)),
            Thread(target=relay, args=(soak, *addresses[:2])),
            Thread(target=feed, args=(soak, addresses[0])),
            Thread(target=harass, args=(soak,)),
        ]
        for thread in threads:
            thread.start()
        try:
            counts = check(soak, addresses[-1])
        finally:
            soak.done.set()
            supervisor.send_signal(signal.SIGTERM)
            for thread in threads:
                thread.join()
            supervisor.wait()
    unaccounted = rows * CHANNELS - counts.total()
    accounts = [("sent", rows * CHANNELS), *counts.items(), ("unaccounted for", unaccounted)]
    print_table(["values", "count"], [(name, f"{count:,}") for name, count in accounts])
    print_table(["faults", "count"], soak.faults.items())
    print_table(
        ["median memory (MiB) by sixth of the run", *"123456"],
        [
            [name, *(float(np.nanmedian(part)) for part in np.array_split(sizes, 6))]
            for name, sizes in soak.memory.items()
        ],
    )
    if unaccounted or counts["wrong"] or counts["out of place"]:
        raise SystemExit("the accounts do not add up")


if __name__ == "__main__":
    main()
