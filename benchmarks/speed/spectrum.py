"""Burg's method beside memspectrum's, and the spectrum node beside refitting from scratch."""

import memspectrum
import numpy as np

import stream_ar as sar
from benchmarks.harness import Comparison, best_times, print_comparisons
from stream_ar.estimate.simulation import random_loss
from stream_ar.kernels.threads import threads

_SAMPLES, _ORDER = 40_960, 1024
_PROCESS = sar.ARModel([1.98, -1.76, 1.78, -1.75, 0.73])


def _whole_record() -> Comparison:
    x = _PROCESS.simulate(_SAMPLES)
    ours, theirs = best_times(
        lambda: sar.burg(x, _ORDER),
        # Its `m` is the order plus one.
        lambda: memspectrum.MESA().solve(x, _ORDER + 1, "Fixed", "Fast"),
        repeats=15,
    )
    work = f"`burg`, order {_ORDER:,} on {_SAMPLES:,} samples"
    return Comparison(work, "memspectrum's fast method", ours, theirs, "a fit", 4)


def _stream(channels: int, loss: float, samples: int = 16_384) -> Comparison:
    y = random_loss(_PROCESS.simulate(samples * channels).reshape(channels, -1).T, loss)
    node, blocks = sar.BurgSpectrum(), iter([sar.Block(y, n * samples) for n in range(6)])
    windows = np.split(y, samples // 1024)
    ours, theirs = best_times(
        lambda: node.push(next(blocks)),
        lambda: [sar.burg(window, max_order=node.max_order) for window in windows],
    )
    work = f"`BurgSpectrum`, {channels} channel{'s' * (channels > 1)}, {loss:.0%} lost"
    return Comparison(work, "`burg` on each 1,024", ours / y.size, theirs / y.size, "a sample", 1)


def compare() -> list[Comparison]:
    """All on one thread."""
    with threads(1):
        return [_whole_record(), *(_stream(c, loss) for c in (1, 256) for loss in (0, 0.3))]


if __name__ == "__main__":
    print_comparisons(compare())
