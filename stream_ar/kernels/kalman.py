"""The Kalman filter of a known AR model through gaps (Jones 1980), in square-root form.

Measured samples are certain, so the only unknowns are the `m` lost samples `z` among the last `p`,
and a step costs O(p + m²). What is known of them is a triangular system, oldest first:

    z[i] + sum(U[i, k] * z[k] for k > i) = theta[i] + noise of variance v[i]

Each sample adds the model's equation to it by Givens rotations without square roots (Gentleman
1973). Variances are only added and multiplied, so none can turn negative, and a sample that has
grown too old leaves by having its row dropped.

The stationary start needs no covariance matrix: sample `n < p` follows the predictor of order `n`.
Everything is in units of the innovation's standard deviation, about the mean. In lanes, a sample
has a row if any lane lost it, and that row is zero in the lanes that did not.
"""

import numpy as np
from numpy.typing import NDArray

from stream_ar.kernels.compiler import kernel, step, summing_step
from stream_ar.kernels.lanes import (
    Cells,
    Truth,
    Value,
    any_lane,
    cells_of,
    constant,
    is_number,
    larger,
    load,
    negate,
    part,
    smaller,
    sqrt,
    store,
    where,
)
from stream_ar.kernels.levinson import Floats, raise_order, step_down

Integers = NDArray[np.int64]

# A sample this many innovations from the mean is beyond float64's reach under the model.
CORRUPT = 1e18

# A filter's cells: these numbers, then five vectors as long as the highest order, the last doubled.
# They start on cache lines.
MEAN, SCALE, POWER, NOISE, VECTORS = 0, 1, 2, 3, 8
COEFFICIENTS, REFLECTIONS, PREDICTOR, EQUATION, WINDOW, VECTOR_COUNT = 0, 1, 2, 3, 4, 6
# Its counters, which are followed by the age at which each row was added.
ORDER, PATIENCE, AGE, NEWEST, OLDEST, ROWS, OUTAGE, FADED, BIRTHS = range(9)
# A row: theta, v, then U from beside the diagonal on.
THETA, V, U = range(3)


@summing_step
def _dot(a: Cells, x: Cells, count: int, in_lanes: bool) -> Value:
    total = constant(a, 0.0)
    if not in_lanes:
        for i in range(count):
            total += a[i] * x[i]
        return total
    # The compiler splits a sum of floats into independent chains, but not a sum of vectors.
    other = total
    for i in range(0, count - 1, 2):
        total += a[i] * x[i]
        other += a[i + 1] * x[i + 1]
    if count % 2:
        total += a[count - 1] * x[count - 1]
    return total + other


@step
def _after(row: int, capacity: int) -> int:
    return row + 1 if row + 1 < capacity else 0


@step
def _rotate(
    rows: Cells, row: int, capacity: int, f: Cells, m: int, rest: Value, s: Value, new: Value
) -> tuple[Value, Value]:
    """Rotate `sum(f[i] * z[i]) + new * z[m] = rest`, whose noise has variance `s`, into the rows.

    Returns `rest` and `s` once the `m` older unknowns are eliminated.
    """
    for i in range(m):
        here = part(rows, row * (U + capacity), 0)
        u, later = part(here, U, 0), part(f, i + 1, 0)
        pivot, theta, v = f[i], here[THETA], here[V]
        grown = s + v * pivot * pivot
        inverse = 1.0 / grown
        keep, gain = s * inverse, v * pivot * inverse
        for k in range(m - 1 - i):
            old, entry = u[k], later[k]
            later[k] = entry - pivot * old
            u[k] = keep * old + gain * entry
        u[m - 1 - i] = gain * new
        here[THETA], here[V] = keep * theta + gain * rest, keep * v
        rest, s = rest - pivot * theta, grown
        row = _after(row, capacity)
    return rest, s


@step
def _lengthen(cells: Cells, predictor: Cells, width: int, age: int, p: int) -> None:
    """Go from the predictor of order `age` to the next, and at last to the model itself."""
    if age + 1 < p:
        k = cells[VECTORS + REFLECTIONS * width + age]
        raise_order(predictor, age, k)
        cells[NOISE] = cells[NOISE] * (1.0 - k) * (1.0 + k)
    else:
        for i in range(p):
            predictor[i] = cells[VECTORS + COEFFICIENTS * width + i]
        cells[NOISE] = 1.0


@step
def _remembers(prediction: Value, s: Value, power: Value) -> Truth:
    """Whether a prediction inside an outage still differs from the stationary distribution."""
    return (prediction * prediction > 1e-24 * s) | (s < (1 - 1e-10) * power)


@kernel
def run_filters(
    first: int,
    last: int,
    filters: Floats,
    systems: Floats,
    counters: Integers,
    samples: Floats,
    whitened: Floats,
    variances: Floats,
    predictions: Floats,
) -> None:
    """Run filters `first` to `last` over (n, channels) samples.

    Writes the normalised innovations and, unless their arrays are empty, each sample's variance and
    prediction given the samples before it.
    """
    width = (filters.shape[1] - VECTORS) // VECTOR_COUNT
    capacity = counters.shape[1] - BIRTHS
    for g in range(first, last):
        cells, rows = cells_of(filters, g), cells_of(systems, g)
        a = part(cells, VECTORS + PREDICTOR * width, 0)
        f = part(cells, VECTORS + EQUATION * width, 0)
        window = part(cells, VECTORS + WINDOW * width, 0)  # twice over, so that it never wraps
        p, age, newest = counters[g, ORDER], counters[g, AGE], counters[g, NEWEST]
        oldest, m = counters[g, OLDEST], counters[g, ROWS]
        outage, faded = counters[g, OUTAGE], counters[g, FADED]
        mean, scale = cells[MEAN], cells[SCALE]
        for n in range(len(samples)):
            given = (load(samples, n, g, cells) - mean) * scale
            seen = abs(given) < CORRUPT
            lost = negate(seen) & is_number(scale)
            x = where(seen, given, 0.0)
            if age == 0:
                cells[NOISE] = cells[POWER]
                newest = oldest = m = outage = faded = 0

            rest = _dot(a, part(window, newest, 0), min(age, p), filters.ndim == 3) - x
            row = oldest
            for i in range(m):
                f[i] = -a[age - 1 - counters[g, BIRTHS + row]]
                row = _after(row, capacity)
            new = where(lost, 1.0, 0.0)
            rest, s = _rotate(rows, oldest, capacity, f, m, rest, cells[NOISE], new)

            error = (0.0 - rest) / sqrt(s) if m or age < p else 0.0 - rest
            innovation = where(seen, error, given)
            store(whitened, n, g, smaller(CORRUPT, larger(-CORRUPT, innovation)))
            if len(variances):
                store(variances, n, g, s)
            if len(predictions):
                store(predictions, n, g, rest + x)

            if any_lane(seen):
                outage = faded = 0
            else:
                outage += 1
                faded = 0 if any_lane(_remembers(rest, s, cells[POWER])) else faded + 1
                if age == 0 or faded >= p or outage > counters[g, PATIENCE]:
                    age = 0
                    continue

            if m and age - counters[g, BIRTHS + oldest] >= p:
                oldest, m = _after(oldest, capacity), m - 1
            if any_lane(lost):
                rows[row * (U + capacity) + THETA] = where(lost, rest, 0.0)
                rows[row * (U + capacity) + V] = where(lost, s, 0.0)
                counters[g, BIRTHS + row] = age
                m += 1
            newest = newest - 1 if newest else p - 1
            window[newest] = window[newest + p] = x
            if age < p:
                _lengthen(cells, a, width, age, p)
            age += 1
        counters[g, AGE], counters[g, NEWEST] = age, newest
        counters[g, OLDEST], counters[g, ROWS] = oldest, m
        counters[g, OUTAGE], counters[g, FADED] = outage, faded


@kernel
def find_reflections(a: Floats, orders: Integers, k: Floats, stationary: NDArray[np.bool_]) -> None:
    """Step each row of coefficients down, unless it is marked stationary already."""
    for c in range(len(a)):
        if not stationary[c]:
            stationary[c] = step_down(a[c, : orders[c]], k[c, : orders[c]])


@kernel
def copy_recent(history: Floats, count: int, orders: Integers, recent: Floats) -> int:
    """Copy to the end of `recent` what each filter needs from a ring that has had `count` rows.

    Nothing before `p` measured samples in a row matters. Failing those, a few times `p` measured
    samples leave next to nothing to learn. Returns the number of rows in use.
    """
    size, deepest = len(history), 0
    for c in range(history.shape[1]):
        p, run, total, back = orders[c], 0, 0, 0
        row = count % size
        while back < min(count, size) and run < p and total < 8 * p + 32:
            row = row - 1 if row else size - 1
            back += 1
            value = recent[size - back, c] = history[row, c]
            run = run + 1 if value == value else 0
            total += value == value
        deepest = max(deepest, back)
    return deepest
