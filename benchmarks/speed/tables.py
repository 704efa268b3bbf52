"""CSV to CSV through the whole chain, beside pandas only reading and writing the same tables."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import stream_ar as sar
from benchmarks.harness import Comparison, best_times, print_comparisons
from stream_ar.cli.process import process
from stream_ar.kernels.threads import threads

_MODEL = sar.ARModel([1.5, -0.7], variance=1.0)
_LOSS = 0.1
_CASES = ((1, 400_000, False), (8, 100_000, False), (8, 100_000, True), (256, 4_000, False))


def _write_input(path: Path, channels: int, rows: int, dated: bool) -> None:
    random = np.random.default_rng(0)
    values = np.column_stack([_MODEL.simulate(rows, seed=random) for _ in range(channels)])
    values[random.random(values.shape) < _LOSS] = np.nan
    frame = pd.DataFrame(values).add_prefix("x")
    seconds = np.arange(rows) / 100
    frame.insert(0, "time", pd.date_range("2024", periods=rows, freq="10ms") if dated else seconds)
    frame.to_csv(path, index=False)


def _compare(folder: Path, channels: int, rows: int, dated: bool) -> Comparison:
    source, output = folder / "in.csv", folder / "out.csv"
    _write_input(source, channels, rows, dated)

    def ours() -> None:
        process.main([str(source), "-o", str(output)], standalone_mode=False)

    ours()
    result = pd.read_csv(output)

    def theirs() -> None:
        pd.read_csv(source)
        result.to_csv(folder / "pandas.csv", index=False)

    our_time, their_time = best_times(ours, theirs, repeats=2)
    work = f"`process`, CSV to CSV, {channels} × {rows:,} samples" + ", ISO times" * dated
    count = channels * rows
    against = "pandas, only reading and writing"
    return Comparison(work, against, our_time / count, their_time / count, "a sample", 1.0)


def compare() -> list[Comparison]:
    """Both run in this process, so neither pays for its imports. A tenth of the samples is lost."""
    with tempfile.TemporaryDirectory() as folder, threads(1):
        return [_compare(Path(folder), *case) for case in _CASES]


if __name__ == "__main__":
    print_comparisons(compare())
