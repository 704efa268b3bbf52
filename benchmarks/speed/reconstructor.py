"""The reconstructor beside the classic recursion in C and padasip's RLS, and what its cost follows.

`STREAM_AR_YARDSTICK` names the C source, which is otherwise looked for beside the real data.
"""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from padasip.filters import FilterRLS

import stream_ar as sar
from benchmarks.harness import (
    DATA,
    Comparison,
    best_times,
    duration,
    print_comparisons,
    print_table,
)
from stream_ar.estimate.simulation import PAPER_MODELS, random_loss
from stream_ar.kernels.threads import threads
from stream_ar.messages import amend
from stream_ar.samples import Floats

YARDSTICK = Path(os.environ.get("STREAM_AR_YARDSTICK", DATA.parent / "yardstick.c"))
MANY = 256
CALLS = 500


def _signal(samples: int, channels: int, loss: float = 0.3) -> Floats:
    x = PAPER_MODELS[0].simulate(samples * channels).reshape(channels, samples).T
    return np.ascontiguousarray(random_loss(x, loss))


def _stream(
    channels: int, samples: int = 0, loss: float = 0.3, **options: Any
) -> tuple[Callable[[], None], int]:
    """A call that pushes the next block through one node, and the samples in that block."""
    # One channel gets a long block, because a processor learns a short one's pattern of losses.
    block = sar.Block(_signal(samples or max(256, 32_768 // channels), channels, loss))
    node = sar.Reconstructor(**options)

    def push() -> None:
        nonlocal block
        node.push(block)
        block = amend(block, start=block.stop)

    return push, block.values.size


def _seconds_a_sample(channels: int, **options: Any) -> float:
    push, size = _stream(channels, **options)
    return best_times(push)[0] / size


def _yardstick(order: int) -> list[float]:
    """Its seconds a sample for one channel, and for eight side by side."""
    wide = ["-mprefer-vector-width=512"] if platform.machine() == "x86_64" else []
    with tempfile.TemporaryDirectory() as folder:
        program = str(Path(folder, "yardstick"))
        flags = ["-O3", "-march=native", *wide, f"-DORDER={order}"]
        subprocess.run(["cc", *flags, str(YARDSTICK), "-o", program, "-lm"], check=True)
        return [1e-9 * float(word) for word in subprocess.check_output([program]).split()]


def _against_c() -> Iterator[Comparison]:
    if not (YARDSTICK.exists() and shutil.which("cc")):
        print(f"skipping the comparison with C: it needs cc and {YARDSTICK}", file=sys.stderr)
        return
    for order in (2, 8, 32):
        for channels, theirs in zip((1, MANY), _yardstick(order), strict=True):
            ours = _seconds_a_sample(channels, order=order, method="classic")
            work = f"classic, order {order}, {channels} channel{'s' * (channels > 1)}"
            yield Comparison(
                work, "the same in C", ours, theirs, "a sample", 0.5 if order > 2 else 0.25
            )


def _against_padasip() -> Iterator[Comparison]:
    x = PAPER_MODELS[0].simulate(CALLS + 8)
    past, wanted = np.lib.stride_tricks.sliding_window_view(x[:-1], 8).copy(), x[8:]
    rls = FilterRLS(8, mu=0.999)
    for channels, bar in ((1, 40), (MANY, 150)):
        push, size = _stream(channels)
        ours, theirs = best_times(push, lambda: rls.run(wanted, past), repeats=9)
        work = f"default reconstructor, {channels} channel{'s' * (channels > 1)}"
        yield Comparison(work, "padasip's RLS", ours / size, theirs / CALLS, "a sample", bar)

    node, samples, rows = sar.Reconstructor(), _signal(CALLS, 1)[:, 0].tolist(), list(past)
    push, _ = _stream(1, samples=1, loss=0)
    stepped, pushed, adapted = best_times(
        lambda: [node.step(sample) for sample in samples],
        lambda: [push() for _ in samples],
        lambda: [rls.adapt(*pair) for pair in zip(wanted, rows, strict=True)],
        repeats=9,
    )
    against = "padasip's `adapt`"
    yield Comparison("`step()`", against, stepped / CALLS, adapted / CALLS, "a call", 5)
    yield Comparison(
        "`push()` of one sample", against, pushed / CALLS, adapted / CALLS, "a call", 1
    )


def _two_threads() -> Comparison:
    push, size = _stream(MANY, samples=4096)

    def on(count: int) -> None:
        with threads(count):
            push()

    # On a shared host each core's speed varies twofold, and one is at its best far more often than
    # two are at once. So this row compares medians of alternating runs, not the best of each.
    pairs = [best_times(lambda: on(2), lambda: on(1), repeats=1) for _ in range(15)]
    two, one = np.median(pairs, axis=0).tolist()
    work = f"default reconstructor, {MANY} channels, two threads (medians)"
    return Comparison(work, "one thread", two / size, one / size, "a sample", 1.6)


def compare() -> list[Comparison]:
    """At 30% loss, through `push`, with each fill's error bar."""
    with threads(1):
        return [*_against_c(), *_against_padasip(), _two_threads()]


def report() -> None:
    """Print how cost and state grow, and the latency of `step`."""
    changes: list[dict[str, Any]] = [
        {},
        *({"order": order} for order in (2, 4, 16, 32, 64)),
        *({"lag": lag} for lag in (8, 32, 128)),
        *({"loss": loss} for loss in (0.0, 0.1, 0.9)),
    ]
    with threads(1):
        print_table(
            ["from the defaults at 30% loss", "1 channel", f"{MANY} channels", "state a channel"],
            (
                [
                    ", ".join(f"{name} {value}" for name, value in change.items()) or "no change",
                    *(duration(_seconds_a_sample(count, **change)) for count in (1, MANY)),
                    f"{_state_bytes(change):,} B",
                ]
                for change in changes
            ),
        )
        costs = {count: _seconds_a_sample(count) for count in (1, 2, 3, 8, 64, MANY, 4096)}
    print_table(
        ["channels", "a sample", "1 kHz channels that one core sustains"],
        ([count, duration(cost), f"{1e-3 / cost:,.0f}"] for count, cost in costs.items()),
    )
    print_table(["`step()`", "median", "99.9th percentile"], [["order 8", *_step_latency()]])


def _state_bytes(change: dict[str, Any]) -> int:
    node = sar.Reconstructor(**{name: value for name, value in change.items() if name != "loss"})
    node.push(sar.Block(np.zeros((1, MANY))))
    return int(node.state["memory"].nbytes // MANY)


def _step_latency() -> list[str]:
    node, times = sar.Reconstructor(), []
    for sample in _signal(100_000, 1)[:, 0].tolist():
        begun = time.perf_counter()
        node.step(sample)
        times.append(time.perf_counter() - begun)
    return [duration(each) for each in np.percentile(times[100:], [50, 99.9])]


if __name__ == "__main__":
    print_comparisons(compare())
    report()
