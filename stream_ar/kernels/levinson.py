"""Levinson's recursion: between a model's coefficients `a` and its reflection coefficients `k`.

`k[m]` is the last coefficient of the best predictor of order `m + 1`, so it has the sign of the
partial autocorrelation.
"""

import numpy as np
from numpy.typing import NDArray

from stream_ar.kernels.compiler import kernel, step

Floats = NDArray[np.float64]


@step
def raise_order(a: Floats, m: int, k: float) -> None:
    """Turn the predictor of order `m` in `a` into that of order `m + 1`."""
    for i in range((m + 1) // 2):
        near, far = a[i], a[m - 1 - i]
        a[i], a[m - 1 - i] = near - k * far, far - k * near
    a[m] = k


@kernel
def step_up(k: Floats, a: Floats) -> None:
    """Write to `a` the coefficients whose reflection coefficients are `k`."""
    for m in range(len(k)):
        raise_order(a, m, k[m])


@kernel
def step_down(a: Floats, k: Floats) -> bool:
    """Write the reflection coefficients to `k`. False, with `k` spoilt, if not stationary."""
    for i in range(len(a)):
        k[i] = a[i]
    for m in range(len(a) - 1, -1, -1):
        last = k[m]
        if not abs(last) < 1:
            return False
        scale = 1 / ((1 - last) * (1 + last))
        for i in range((m + 1) // 2):
            near, far = k[i], k[m - 1 - i]
            k[i], k[m - 1 - i] = (near + last * far) * scale, (far + last * near) * scale
    return True


@kernel
def autocovariance(k: Floats, a: Floats, r: Floats) -> None:
    """Write to `r` the autocovariance at unit innovation variance, and to `a` the coefficients."""
    error = 1.0
    for m in range(len(k)):
        error /= (1 - k[m]) * (1 + k[m])
    r[0] = error
    for m in range(max(len(k), len(r) - 1)):
        if m < len(k):
            raise_order(a, m, k[m])
        if m + 1 < len(r):
            total = 0.0
            for i in range(min(m + 1, len(k))):
                total += a[i] * r[m - i]
            r[m + 1] = total


@kernel
def synthesize(a: Floats, x: Floats) -> None:
    """Turn unit white noise `x` into the process, in place. If stationary, it starts so."""
    p = len(a)
    k, predictor = np.empty(p), np.zeros(p)
    error = 1.0
    if step_down(a, k):
        for m in range(p):
            error /= (1 - k[m]) * (1 + k[m])
        first = min(p, len(x))
    else:
        first = 0
    for n in range(len(x)):
        # Sample n < p has only n samples before it, so it follows the predictor of order n.
        weights = predictor if n < first else a
        total = x[n] * np.sqrt(error) if n < first else x[n]
        for i in range(min(n, p)):
            total += weights[i] * x[n - 1 - i]
        x[n] = total
        if n < first:
            raise_order(predictor, n, k[n])
            error *= (1 - k[n]) * (1 + k[n])
