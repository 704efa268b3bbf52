"""Tables of sums over segments, from which Burg's sums at any order follow exactly.

For weights u on the samples x[0..m] of a stretch,

    (sum u[i] x[i])² = sum(u) sum(u[i] x[i]²) - sum(u[i] u[j] (x[i] - x[j])² for i < j).

Squared differences, unlike lag products, lose no digits to a level that drifts. Burg needs only
weights that are symmetric or antisymmetric. For those, the sum over all stretches of a segment
takes, in place of (x[i] - x[i + d])², the segment's total at lag d less its first i terms from
either end. That does not depend on m, so one table serves every order that the segment reaches.

A table of some `size` serves stretches of up to `size` samples. It has three rows, for 1, x and x²
in place of the squared difference, and then a row for each i with the lags from 1 to size - 1 - i.
Each row is padded to whole vectors: here eight lags go side by side, because the channels'
segments end at different times.
"""

import numpy as np

from stream_ar.kernels.compiler import step, summing_step
from stream_ar.kernels.lanes import WIDTH, Cells, Value, cells_of, constant, part, where
from stream_ar.kernels.rows import chunks, total

_LANE_NUMBERS = np.arange(float(WIDTH)).reshape(1, WIDTH)


def table_cells(size: int) -> int:
    """How many floats a table takes."""
    return WIDTH * (3 * -(-size // WIDTH) + sum(-(-lags // WIDTH) for lags in range(size)))


@step
def _vectors(count: int) -> int:
    return (count + WIDTH - 1) >> 3


@step
def _eight(x: Cells, i: int) -> Value:
    return chunks(part(x, i, 0))[0]


@step
def _first(count: int, values: Value) -> Value:
    """The values, with zero in all but the first `count` lanes."""
    return where(chunks(cells_of(_LANE_NUMBERS, 0))[0] < count, values, 0.0)


@step
def _squares(x: Cells, i: int, lag: int) -> Value:
    """(x[i] - x[i + d])² for eight d from `lag` on."""
    difference = _eight(x, i + lag) - x[i]
    return difference * difference


@step
def moments(table: Cells, size: int) -> tuple[Cells, Cells, Cells]:
    """The rows for 1, x and x²."""
    width = WIDTH * _vectors(size)
    return table, part(table, width, 0), part(table, 2 * width, 0)


@step
def _lag_rows(table: Cells, size: int) -> Cells:
    return part(chunks(table), 3 * _vectors(size), 0)


@summing_step
def _level_totals(x: Cells, count: int) -> tuple[float, float]:
    level = power = 0.0
    for i in range(count):
        level += x[i]
        power += x[i] * x[i]
    return level, power


@step
def _lag_totals(x: Cells, count: int, length: int, lag: int) -> Value:
    """The sums of `_squares` over the first `count` of `length` samples."""
    one = two = three = four = constant(chunks(x), 0.0)
    bulk = max(0, min(count, length - lag - WIDTH + 1)) & -4
    for i in range(0, bulk, 4):
        one += _squares(x, i, lag)
        two += _squares(x, i + 1, lag)
        three += _squares(x, i + 2, lag)
        four += _squares(x, i + 3, lag)
    for i in range(bulk, min(count, length - lag)):
        one += _first(length - lag - i, _squares(x, i, lag))
    return (one + two) + (three + four)


def _add_segment(
    table: Cells, size: int, head: Cells, tail: Cells, length: int, new: int, weight: float
) -> None:
    """Add a segment, which `head` holds forwards and `tail` backwards, to a table of `size`.

    If only its last `new` samples are new, the end that was added before is taken out again. Then
    `length` must reach `size - 1` samples further back. Both copies are read past their ends.
    """
    other, sign = (head, 1.0) if new == length else (part(tail, new, 0), -1.0)
    served = min(size, length + (new < length))
    counts, levels, powers = moments(table, size)
    count, (level, power) = float(new), _level_totals(tail, new)
    for i in range(served):
        counts[i] += weight * count
        levels[i] += weight * level
        powers[i] += weight * power
        count -= 1 + sign
        level -= tail[i] + sign * other[i]
        power -= tail[i] * tail[i] + sign * other[i] * other[i]

    rows = _lag_rows(table, size)
    for j in range(_vectors(served - 1)):
        at, lag = j, 1 + WIDTH * j
        sums = _lag_totals(tail, new, length, lag)
        for i in range(served - lag):
            rows[at] += _first(served - lag - i, weight * sums)
            sums -= _squares(tail, i, lag) + sign * _squares(other, i, lag)
            at += _vectors(size - 1 - i)


def _add_table(table: Cells, size: int, small: Cells, served: int, sign: float) -> None:
    """Add a table of size `served` to one of `size`."""
    wide, narrow = chunks(table), chunks(small)
    for row in range(-3, served - 1):
        lags = row + 1 if row >= 0 else 0
        for j in range(_vectors(served - lags)):
            wide[j] += sign * narrow[j]
        wide = part(wide, _vectors(size - lags), 0)
        narrow = part(narrow, _vectors(served - lags), 0)


add_segment = step(_add_segment, forceinline=False)
add_table = step(_add_table, forceinline=False)


@step
def lag_total(table: Cells, size: int, lag: int) -> float:
    """The sum of all squared differences at one lag."""
    return float(table[3 * WIDTH * _vectors(size) + lag - 1])


@step
def lag_forms(table: Cells, size: int, u: Cells, v: Cells, m: int) -> tuple[float, float]:
    """The sums of u[i] u[j] (x[i] - x[j])² over stretches of m + 1 samples, and the same for v.

    Both must be zero for a vector's length past m.
    """
    rows = _lag_rows(table, size)
    of_u = of_v = constant(rows, 0.0)
    for i in range(m):
        row_u = row_v = constant(rows, 0.0)
        for j in range(_vectors(m - i)):
            row_u += rows[j] * _eight(u, i + 1 + WIDTH * j)
            row_v += rows[j] * _eight(v, i + 1 + WIDTH * j)
        of_u += u[i] * row_u
        of_v += v[i] * row_v
        rows = part(rows, _vectors(size - 1 - i), 0)
    return total(u, of_u), total(v, of_v)
