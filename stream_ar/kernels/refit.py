"""Burg's recursion on a stream's tables of sums, at O(m²) for order m and none for the samples."""

import numpy as np

from stream_ar.kernels.compiler import kernel, step
from stream_ar.kernels.lanes import WIDTH, Cells, cells_of, part
from stream_ar.kernels.levinson import Floats, raise_order
from stream_ar.kernels.orders import FEWEST_TERMS, choose_order, reflection, sound_coefficients
from stream_ar.kernels.running_burg import (
    COEFFICIENTS,
    COUNT,
    MEAN,
    ORDER,
    SAMPLES,
    SLOT_LENGTH,
    SLOT_SAMPLES,
    SLOT_WEIGHT,
    SQUARED_WEIGHTS,
    TERMS,
    UNFITTED,
    VARIANCE,
    Indices,
)
from stream_ar.kernels.segment_sums import add_segment, add_table, lag_forms, lag_total, moments

SCRATCH_ROWS = 6
_K, _TERMS, _TOTALS, _U, _V, _SPARE = range(SCRATCH_ROWS)

_FEWEST_SAMPLES = 16.0  # for a model
_ROUNDING = 1e-15
_LOOK_AHEAD = 3  # orders above the chosen one, for `TERMS`


@step
def _add_length(
    work: Cells, p: int, sums: Cells, slots: Floats, offsets: Indices, n: int, sign: float, y: Cells
) -> None:
    """Add the segments of length `n`, which is at most p. `y` is scratch space."""
    if n < len(offsets) - 1 and sums[offsets[n]] > 0:
        add_table(work, p + 1, part(sums, offsets[n], 0), n, sign)
    for slot in range(len(slots)):
        if slots[slot, SLOT_LENGTH] == n and slots[slot, SLOT_WEIGHT] > 0:
            x = part(cells_of(slots, slot), SLOT_SAMPLES, 0)
            for i in range(n):
                y[i] = x[n - 1 - i]
            add_segment(work, p + 1, x, y, n, n, sign * slots[slot, SLOT_WEIGHT])


@step
def _burg_sums(
    work: Cells, p: int, mean: float, a: Floats, m: int, u: Cells, v: Cells
) -> tuple[float, float, float, float]:
    """The sums of (f + b)² and of (f - b)² at order m, and the sizes that bound their rounding."""
    counts, levels, powers = moments(work, p + 1)
    u[0] = u[m] = v[0] = 1.0
    v[m] = -1.0
    for i in range(1, m):
        u[i], v[i] = -a[i - 1] - a[m - 1 - i], a[m - 1 - i] - a[i - 1]
    gain = power = norm = 0.0
    for i in range(m + 1):
        gain += u[i]
        power += u[i] * (powers[i] - mean * (2 * levels[i] - mean * counts[i]))
        norm += u[i] * u[i] + v[i] * v[i]
    of_u, of_v = lag_forms(work, p + 1, u, v, m)
    return gain * power - of_u, -of_v, norm, abs(gain) * np.sqrt(norm)


@step
def _fit(
    sums: Cells,
    slots: Floats,
    offsets: Indices,
    fixed: bool,
    criterion: int,
    work: Cells,
    scratch: Floats,
    fit: Floats,
) -> None:
    p = len(fit) - COEFFICIENTS
    a, k, terms = fit[COEFFICIENTS:], scratch[_K], scratch[_TERMS]
    u, v, y = cells_of(scratch, _U), cells_of(scratch, _V), cells_of(scratch, _SPARE)
    for i in range(p + WIDTH + 1):
        u[i] = v[i] = terms[i] = 0.0

    # Order 0 has every segment, and each order m loses those of length m.
    for i in range(offsets[1] - offsets[0]):
        work[i] = sums[offsets[0] + i]
    for n in range(1, p + 1):
        _add_length(work, p, sums, slots, offsets, n, 1.0, y)
    for lag in range(1, p + 1):
        scratch[_TOTALS, lag] = lag_total(work, p + 1, lag)
    counts, levels, powers = moments(work, p + 1)
    weight, squares, mean = counts[0], powers[0], levels[0] / counts[0]
    open_segment = slots[0, SLOT_LENGTH] * slots[0, SLOT_WEIGHT] ** 2
    worth = weight / (sums[SQUARED_WEIGHTS] + open_segment)  # effective samples a unit of weight
    count = worth * weight

    reached, largest, supported = 0, 0.0, True
    for m in range(1, p + 1):
        _add_length(work, p, sums, slots, offsets, m, -1.0, y)
        terms[m - 1] = worth * (counts[0] + counts[m]) / 2
        supported = terms[m - 1] >= min(FEWEST_TERMS, count / 2)
        if not supported:
            break
        if reached < m - 1:
            continue
        plus, minus, on_lags, on_levels = _burg_sums(work, p, mean, a, m, u, v)
        largest = max(largest, scratch[_TOTALS, m])
        rounding = _ROUNDING * (on_lags * largest + on_levels * squares)
        if plus + minus > 100 * rounding:
            k[m - 1] = reflection(plus, minus, 10 * rounding / (plus + minus))[0]
            raise_order(a, m - 1, k[m - 1])
            reached = m

    order = reached
    if not (fixed and supported):
        order = choose_order(k[:reached], terms, count, criterion, scratch[_SPARE])
    order, gain = sound_coefficients(k[:order], a, scratch[_SPARE])
    fit[ORDER], fit[MEAN], fit[COUNT] = order, mean, count
    fit[VARIANCE] = gain * max(0.0, squares / weight - mean * mean)
    fit[TERMS] = terms[(p if fixed else min(p, order + _LOOK_AHEAD)) - 1] if p else np.inf


def _refit(
    first: int,
    last: int,
    sums: Floats,
    slots: Floats,
    offsets: Indices,
    fits: Floats,
    fixed: bool,
    criterion: int,
    work: Floats,
    scratch: Floats,
) -> None:
    for c in range(first, last):
        if sums[c, UNFITTED] and sums[c, SAMPLES] >= _FEWEST_SAMPLES:
            own, table = cells_of(sums, c), cells_of(work, 0)
            _fit(own, slots[c], offsets, fixed, criterion, table, scratch, fits[c])
            sums[c, UNFITTED] = 0.0


refit = kernel(_refit, _nrt=False)
