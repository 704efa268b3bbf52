"""What the benchmarks share: the real data's folder, fair timing, and Markdown tables."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("STREAM_AR_DATA", ROOT.parent / "shared" / "data"))


@dataclass(frozen=True)
class Comparison:
    """Our time beside another's for the same work, both in seconds for one `unit`."""

    work: str
    against: str
    ours: float
    theirs: float
    unit: str
    bar: float  # the least `theirs / ours` that is acceptable


def real_data(name: str) -> Path:
    """The path of a real recording, or an exit that says where it was looked for."""
    if not (DATA / name).exists():
        raise SystemExit(f"{DATA / name} is absent; set STREAM_AR_DATA to the recordings' folder")
    return DATA / name


def best_times(*runs: Callable[[], object], repeats: int = 5) -> list[float]:
    """The shortest of several timings of each run, taken in turn after one to warm up."""
    best = [float("inf")] * len(runs)
    for repeat in range(repeats + 1):
        for number, run in enumerate(runs):
            begun = time.perf_counter()
            run()
            if repeat:
                best[number] = min(best[number], time.perf_counter() - begun)
    return best


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, with floats to three significant figures."""
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)
    print()


def print_comparisons(comparisons: Iterable[Comparison]) -> None:
    """Print times and their ratios, and whether each meets its bar."""
    print_table(
        ["work", "against", "ours", "theirs", "times as fast", "bar"],
        (
            [
                each.work,
                each.against,
                f"{duration(each.ours)} {each.unit}",
                duration(each.theirs),
                each.theirs / each.ours,
                f"{each.bar:.3g}" + ("" if each.theirs / each.ours >= each.bar else ", missed"),
            ]
            for each in comparisons
        ),
    )


def duration(seconds: float) -> str:
    """A time in the unit that suits it."""
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{_cell(seconds / size)} {unit}"
    return f"{_cell(seconds / 1e-9)} ns"


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
