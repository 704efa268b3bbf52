"""The product as a whole: channels a core, start-up, and growth with the input's length."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from threading import Event

import numpy as np

import stream_ar as sar
from benchmarks.harness import ROOT, best_times, duration, print_table
from stream_ar.estimate.simulation import random_loss
from stream_ar.options.reconstructor import ReconstructorOptions
from stream_ar.options.spectrum import SpectrumOptions
from stream_ar.options.whitener import WhitenerOptions

COMMAND = [sys.executable, "-m", "stream_ar", "--quiet"]
CHANNELS, ROWS, BLOCKS = 256, 128, 64
EMBEDDED = "import stream_ar as sar; sar.Reconstructor().step(0.0)"


def report() -> None:
    """Print the tables."""
    _report_nodes()
    _report_cluster()
    with tempfile.TemporaryDirectory() as folder:
        _report_start(Path(folder))
        _report_growth(Path(folder))


def _blocks(loss: float) -> list[sar.Block]:
    model = sar.ARModel([1.5, -0.7])
    y = random_loss(
        np.column_stack([model.simulate(ROWS * BLOCKS, c) for c in range(CHANNELS)]), loss
    )
    return [sar.Block(y[start : start + ROWS], start, 1000.0) for start in range(0, len(y), ROWS)]


def _report_nodes() -> None:
    kinds = (sar.Reconstructor, sar.BurgSpectrum, sar.Whitener, sar.Monitor)
    rows = []
    for loss in (0.0, 0.01, 0.3):
        messages, costs, size = _blocks(loss), [], 0
        for kind in kinds:
            costs += best_times(lambda k=kind, m=messages: _drain(k(), m), repeats=3)
            node = kind()
            messages = [out for message in messages for out in node.push(message)]
            size += len(node.checkpoint()) // CHANNELS
        each = [cost / (CHANNELS * ROWS * BLOCKS) for cost in costs]
        capacity = [1e-3 / each[0], 1e-3 / sum(each)]
        rows.append([f"{loss:.0%}", *map(duration, each), *capacity, f"{size:,}"])
    header = ["loss", *(kind.__name__ for kind in kinds)]
    header += ["1 kHz channels a core: fills only", "whole chain", "bytes of state a channel"]
    print_table(header, rows)


def _drain(node: sar.Node, messages: Sequence[object]) -> None:
    for message in messages:
        node.push(message)


def _report_cluster() -> None:
    from distributed import Client

    from stream_ar.runtime.cluster import local_cluster
    from stream_ar.runtime.coordinator import Coordinator
    from stream_ar.transport.shards import Hub

    chain, blocks = [ReconstructorOptions(), SpectrumOptions(), WhitenerOptions()], _blocks(0.3)
    with (
        local_cluster() as address,
        Client(address) as client,
        closing(Hub("127.0.0.1", encrypt=False)) as hub,
        closing(Coordinator(client, hub, chain, None, Event())) as coordinator,
    ):
        _drain(coordinator, blocks[:16])
        workers = sum(client.run(time.process_time).values())
        begun = (time.perf_counter(), time.process_time())
        _drain(coordinator, blocks[16:])
        costs = [time.perf_counter() - begun[0], time.process_time() - begun[1]]
        costs.append(sum(client.run(time.process_time).values()) - workers)
    print_table(
        ["a sample on a local cluster: wall time", "coordinator's CPU", "workers' CPU"],
        [[duration(cost / (CHANNELS * ROWS * (BLOCKS - 16))) for cost in costs]],
    )


def _measure(words: Sequence[object], **environment: str) -> tuple[float, float]:
    """The seconds and the peak MiB of one process. A small parent keeps ours out of that peak."""
    parent = (
        "import resource, subprocess as s, sys, time; begun = time.perf_counter();"
        "s.run(sys.argv[1:], check=True, stdout=s.DEVNULL, stderr=s.DEVNULL);"
        "print(time.perf_counter() - begun, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", parent, *map(str, words)]
    seconds, kib = subprocess.check_output(command, env=os.environ | environment).split()
    return float(seconds), float(kib) / 1024


def _report_start(folder: Path) -> None:
    small = [*COMMAND, "process", ROOT / "replay_data" / "mauna_loa_co2.csv"]
    wide = [*COMMAND, "process", ROOT / "replay_data" / "spacecraft.csv"]
    runs = {
        "`stream-ar --help`": [*COMMAND, "--help"],
        "`process` on 2,284 samples": small,
        "import and first `step()`": [sys.executable, "-c", EMBEDDED],
    }
    rows = [[name, *min(_measure(words) for _ in range(4))] for name, words in runs.items()]
    for cores in "12":
        cold = _measure(wide, NUMBA_CACHE_DIR=str(folder / cores), STREAM_AR_THREADS=cores)
        rows.append([f"first `process` on six channels, compiling on {cores} of the cores", *cold])
    print_table(["start", "seconds", "peak MiB"], rows)


def _report_growth(folder: Path) -> None:
    rows = []
    for samples in (100, 300_000, 3_000_000):
        path = folder / "long.csv"
        simulate = ["simulate", "--samples", samples, "--channels", 4, "--loss", 0.3, "-o", path]
        _measure([*COMMAND, *simulate])
        rows.append([f"{samples:,}", *_measure([*COMMAND, "process", path, "-o", os.devnull])])
    print_table(["`process`: rows of four channels", "seconds", "peak MiB"], rows)


if __name__ == "__main__":
    report()
