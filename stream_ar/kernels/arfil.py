"""Innovations from a finite interval of the past (ARFIL; Broersen, de Waele and Bos 2004).

Each measured sample is predicted from the few measured before it, by equation 4, so lost samples
cost nothing. The covariance of those few is kept as L D L', and updated as the interval slides.
Eight candidate models run side by side over one channel.
"""

from stream_ar.kernels.compiler import kernel, step
from stream_ar.kernels.kalman import Integers
from stream_ar.kernels.lanes import (
    Cells,
    Value,
    any_lane,
    cells_of,
    constant,
    larger,
    load,
    part,
    sqrt,
    store,
)
from stream_ar.kernels.levinson import Floats, raise_order


@step
def _tabulate(reflections: Floats, g: int, a: Cells, r: Cells, lags: int) -> int:
    """Write the autocovariance to `r` by equation 3. Returns the lag where it has died away."""
    p = len(reflections)
    r[0] = 1.0
    for m in range(p):
        k = load(reflections, m, g, r)
        r[0] = r[0] / ((1.0 - k) * (1.0 + k))
    faded = 0
    for lag in range(1, lags):
        if lag <= p:
            raise_order(a, lag - 1, load(reflections, lag - 1, g, r))
        total = constant(r, 0.0)
        for i in range(min(lag, p) - 1, -1, -1):
            total += a[i] * r[lag - 1 - i]
        r[lag] = total
        faded = 0 if any_lane(abs(total) > 1e-14 * r[0]) else faded + 1
        if faded > p:
            return lag
    return lags


@step
def _drop_oldest(lower: Cells, d: Cells, column: Cells, m: int) -> None:
    """Factor the covariance of all but the first of `m` samples: an update of rank one."""
    weight = d[0]
    for i in range(1, m):
        column[i] = lower[i, 0]
    for j in range(1, m):
        pivot = column[j]
        grown = d[j] + weight * pivot * pivot
        share = weight / grown
        weight, d[j - 1] = share * d[j], grown
        for i in range(j + 1, m):
            column[i] = column[i] - pivot * lower[i, j]
            lower[i - 1, j - 1] = lower[i, j] + share * pivot * column[i]


@step
def _append(
    lower: Cells, d: Cells, c: Cells, past: Cells, m: int, x: Value, s: Value
) -> tuple[Value, Value]:
    """The error and variance of predicting `x`, whose covariances with the `past` are `c`."""
    for i in range(m):
        covariance, innovation = c[i], past[i]
        for j in range(i):
            covariance -= lower[i, j] * c[j]
            innovation -= lower[i, j] * past[j]
        c[i], past[i] = covariance, innovation
        weight = covariance / d[i]
        lower[m, i] = weight
        x, s = x - weight * innovation, s - weight * covariance
    s = larger(s, 1.0)  # no prediction beats the innovation, whatever rounding says
    d[m] = s
    return x, s


@kernel
def run_arfil(
    reflections: Floats,
    means: Floats,
    times: Integers,
    values: Floats,
    start: int,
    most: int,
    interval: int,
    scratch: Floats,
    whitened: Floats,
    variances: Floats,
) -> None:
    """Write the normalised innovations and variances of the measured samples from `start` on.

    `reflections` is (p, candidates) and `means` (1, candidates). A prediction uses the last `most`
    samples, or those less than `interval` old. `scratch` has `scratch_size` lanes.
    """
    size = most + 1
    cells = cells_of(scratch, 0)
    d, c, past = part(cells, 0, 0), part(cells, size, 0), part(cells, 2 * size, 0)
    a, lower = part(cells, 3 * size, 0), part(cells, 4 * size, size)
    r = part(cells, (4 + size) * size, 0)
    for g in range((means.shape[1] + 7) // 8):
        lags, mean, m = _tabulate(reflections, g, a, r, interval), load(means, 0, g, cells), 0
        for n in range(max(0, start - most), start + len(whitened)):
            while m > most or (m and times[n] - times[n - m] >= interval):
                _drop_oldest(lower, d, c, m)
                m -= 1
            for i in range(m):
                lag = times[n] - times[n - m + i]
                c[i] = r[lag] if lag < lags else constant(r, 0.0)
                past[i] = values[n - m + i] - mean
            error, s = _append(lower, d, c, past, m, values[n] - mean, r[0])
            m += 1
            if n >= start:
                store(whitened, n - start, g, error / sqrt(s))
                store(variances, n - start, g, s)


def scratch_size(most: int, interval: int) -> int:
    """The number of lanes that `run_arfil` works in."""
    return (most + 5) * (most + 1) + interval
