"""The distribution of a record's lost samples, given all the measured ones and a model.

The innovations are linear in the lost samples `z`, and independent, so the most likely `z` solves a
banded least-squares problem. Its triangular factor gives `R z = d + white noise`: the mean, the
variances and random draws all follow by substitution. Givens rotations find `R`, because the normal
equations of a very smooth signal are singular in double precision.

`where` lists the lost samples' indices. Row `j` of `R` begins at its diagonal and reaches as far as
the lost samples within `p` of `where[j]`; it is `R[rows[j] : rows[j + 1]]`.
"""

import numpy as np
from numpy.typing import NDArray

from stream_ar.kernels.compiler import kernel, step, summing_step
from stream_ar.kernels.levinson import raise_order

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]


@summing_step
def dot(u: Floats, v: Floats) -> float:
    total = 0.0
    for i in range(len(u)):
        total += u[i] * v[i]
    return total


@step
def rotate(u: Floats, v: Floats) -> tuple[float, float]:
    """Rotate two rows so that `v[0]` becomes zero. Returns the cosine and the sine."""
    length = np.sqrt(u[0] * u[0] + v[0] * v[0])
    if length == 0:
        return 1.0, 0.0
    scale = 1 / length
    c, s = u[0] * scale, v[0] * scale
    for i in range(len(v)):
        u[i], v[i] = c * u[i] + s * v[i], c * v[i] - s * u[i]
    return c, s


@kernel
def triangulate(k: Floats, x: Floats, where: Indices, rows: Indices, R: Floats, d: Floats) -> None:
    """Fill in the zeroed `R` and `d`, for reflection coefficients `k` and unit innovations.

    `x` is the record less its mean, with 0 for each lost sample.
    """
    p = len(k)
    a, weights, row = np.zeros(p), np.zeros(p + 1), np.zeros(p + 1)
    error = 1.0
    for m in range(p):
        error /= (1 - k[m]) * (1 + k[m])
    first = last = 0  # the lost samples that innovation n depends on
    for n in range(len(x)):
        if n <= p:  # sample n has only n samples before it, so it follows the predictor of order n
            if n:
                raise_order(a, n - 1, k[n - 1])
                error *= (1 - k[n - 1]) * (1 + k[n - 1])
            weights[p] = 1 / np.sqrt(error)
            for i in range(n):
                weights[p - 1 - i] = -a[i] * weights[p]
        if last < len(where) and where[last] == n:
            last += 1
        if first < last and where[first] < n - p:
            first += 1
        if first == last:
            continue
        reach = min(n, p)
        target = -dot(weights[p - reach :], x[n - reach : n + 1])
        for j in range(first, last):
            row[j - first] = weights[p - (n - where[j])]
        for j in range(first, last):
            c, s = rotate(R[rows[j] : rows[j + 1]], row[j - first : last - first])
            d[j], target = c * d[j] + s * target, c * target - s * d[j]


@kernel
def substitute(rows: Indices, R: Floats, z: Floats) -> None:
    """Replace `z` by the solution of `R z' = z`."""
    for j in range(len(z) - 1, -1, -1):
        z[j] = (z[j] - dot(R[rows[j] + 1 : rows[j + 1]], z[j + 1 :])) / R[rows[j]]


@kernel
def deviations(rows: Indices, R: Floats, root: Floats, std: Floats) -> None:
    """Write each lost sample's standard deviation. `root` is square scratch, as wide as `R`.

    Going backwards, `root' root` is the covariance of the lost samples that row `j` reaches. Kept
    triangular, it sheds the furthest of them for free, and no variance can come out negative.
    """
    for j in range(len(std) - 1, -1, -1):
        diagonal, others = R[rows[j]], R[rows[j] + 1 : rows[j + 1]]
        width = len(others)
        root[width, width], root[width, 0] = 0.0, 1 / diagonal
        for i in range(width - 1, -1, -1):
            share = -dot(others[i:], root[i, i:]) / diagonal
            # Sample j becomes column 0, so the rest move right, and a rotation of this row with
            # the one below restores the triangle.
            length = np.sqrt(share * share + root[i + 1, 0] ** 2)
            c, s = share / length, root[i + 1, 0] / length
            for column in range(width, i, -1):
                upper, lower = root[i, column - 1], root[i + 1, column]
                root[i, column], root[i + 1, column] = c * upper + s * lower, c * lower - s * upper
            root[i, i], root[i, 0] = 0.0, length
        std[j] = abs(root[0, 0])
