"""The monitor's speed, beside a plain NumPy version of just its energy and colour statistics."""

import numpy as np
from scipy.signal import lfilter

import stream_ar as sar
from benchmarks.harness import Comparison, best_times, print_comparisons
from stream_ar.kernels.threads import threads
from stream_ar.samples import Floats


def _in_numpy(w: Floats) -> None:
    """Six cumulative sums and eight smoothed lag products, with no limits and no diagnosis."""
    z = np.nan_to_num(w)
    for drift in (3.0, 1.8, 1.4, 1.2, 0.8, 0.4):
        walk = np.cumsum(z * z - drift, axis=0)
        (walk - np.minimum.accumulate(walk, axis=0)).max()
    for lag in range(1, 9):
        lfilter([0.005], [1, -0.995], z[lag:] * z[:-lag], axis=0)


def _whitened(samples: int, channels: int) -> Floats:
    random = np.random.default_rng(0)
    w = random.standard_normal((samples, channels))
    return np.where(random.random(w.shape) < 0.3, np.nan, w)


def _in_bulk(samples: int, channels: int, bar: float) -> Comparison:
    w = _whitened(samples, channels)
    block = sar.Block(w, whitened=w)
    ours, theirs = best_times(lambda: sar.Monitor().push(block), lambda: _in_numpy(w))
    work = f"Monitor, {channels:,} channel" + "s" * (channels > 1)
    return Comparison(work, "its sums in NumPy", ours / w.size, theirs / w.size, "a sample", bar)


def _one_at_a_time(samples: int = 5000) -> Comparison:
    w = _whitened(samples, 1)
    blocks = [sar.Block(w[n : n + 1], n, whitened=w[n : n + 1]) for n in range(samples)]

    def push_all() -> None:
        monitor = sar.Monitor()
        for block in blocks:
            monitor.push(block)

    def threshold() -> None:
        for block in blocks:
            np.argwhere(np.abs(block.values) > 5.0)

    ours, theirs = best_times(push_all, threshold)
    work, against = "Monitor, blocks of one sample", "a bare threshold in NumPy"
    return Comparison(work, against, ours / samples, theirs / samples, "a block", 0.5)


def compare() -> list[Comparison]:
    """One channel, many channels, and the latency path."""
    with threads(1):
        return [_in_bulk(1_000_000, 1, 2.0), _in_bulk(8192, 256, 10.0), _one_at_a_time()]


if __name__ == "__main__":
    print_comparisons(compare())
