"""What the dashboard and its browsers cost a run."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

import stream_ar as sar
from benchmarks.harness import Comparison, best_times, print_comparisons
from stream_ar.dashboard.server import Dashboard
from stream_ar.kernels.threads import threads

# Eight pages at once, each asking again the moment it is answered, as no real page does.
BROWSERS = """
import sys, threading, urllib.request
def ask(path):
    while True:
        urllib.request.urlopen(sys.argv[1] + path).read()
urllib.request.install_opener(urllib.request.build_opener(urllib.request.ProxyHandler({})))
for path in 4 * ["v1/overview", "v1/channel?name=ch0&width=1600"]:
    threading.Thread(target=ask, args=[path], daemon=True).start()
print(flush=True)
sys.stdin.read()
"""


def lossy_blocks(channels: int, rows: int, count: int) -> list[sar.Block]:
    """Consecutive blocks of AR(2) noise with a fifth of the samples lost."""
    values = sar.ARModel([1.5, -0.7]).simulate(channels * rows * count).reshape(channels, -1).T
    values[np.random.default_rng(0).random(values.shape) < 0.2] = np.nan
    return [sar.Block(values[n * rows :][:rows], n * rows, 100.0) for n in range(count)]


def process(blocks: list[sar.Block], write: Callable[[object], None]) -> None:
    """Run the standard chain into a sink."""
    chain = sar.Pipeline([sar.Reconstructor(), sar.BurgSpectrum(), sar.Whitener(), sar.Monitor()])
    for block in blocks:
        for message in chain.push(block):
            write(message)


@contextmanager
def browsing(url: str) -> Iterator[None]:
    """Keep the browsers asking, from a process of their own, inside the block."""
    command = [sys.executable, "-c", BROWSERS, url]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as browsers:
        assert browsers.stdout
        browsers.stdout.readline()
        yield


def compare() -> list[Comparison]:
    """The chain into a dashboard beside the chain alone, and with and without eager browsers."""
    comparisons = []
    for channels, rows, count in [(1, 4096, 256), (1000, 64, 64)]:
        blocks = lossy_blocks(channels, rows, count)
        with threads(1), Dashboard(port=0) as unseen, Dashboard(port=0) as watched:
            alone, shown = best_times(
                partial(process, blocks, lambda message: None),
                partial(process, blocks, unseen.write),
                repeats=3,
            )
            with browsing(watched.url):
                (asked,) = best_times(partial(process, blocks, watched.write), repeats=3)
        values = channels * rows * count
        work = f"the chain and a dashboard, {channels:,} channel{'s' * (channels > 1)}"
        comparisons += [
            Comparison(work, "the chain alone", shown / values, alone / values, "a value", 0.5),
            Comparison(
                f"{work}, 8 eager browsers",
                "no browser",
                asked / values,
                shown / values,
                "a value",
                0.7,
            ),
        ]
    return comparisons


if __name__ == "__main__":
    print_comparisons(compare())
