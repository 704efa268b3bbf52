"""Continues a sequence by a model's recursion, without noise."""

from stream_ar.kernels.compiler import kernel, summing_step
from stream_ar.kernels.levinson import Floats


@summing_step
def _weighted(weights: Floats, past: Floats) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * past[i]
    return total if abs(total) > 1e-300 or total != total else 0.0  # denormals are slow


@kernel
def extend(weights: Floats, x: Floats) -> None:
    """Fill `x` after its first p samples. `weights` are the p coefficients, oldest lag first."""
    p = len(weights)
    for n in range(p, len(x)):
        x[n] = _weighted(weights, x[n - p : n])
