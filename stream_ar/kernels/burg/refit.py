"""Burg's recursion on a stream's tables of sums, at O(m²) for order m and none for the samples."""

import math

from stream_ar.kernels.burg.orders import (
    ERRORS,
    FEWEST_TERMS,
    STRETCHES,
    K,
    choose_order,
    reflection,
    sound_coefficients,
)
from stream_ar.kernels.burg.running import (
    SAMPLES,
    SLOT_LENGTH,
    SLOT_SAMPLES,
    SLOT_WEIGHT,
    SQUARED_WEIGHTS,
    UNFITTED,
    Indices,
)
from stream_ar.kernels.burg.segment_sums import (
    add_segment,
    add_table,
    lag_forms,
    lag_total,
    moments,
)
from stream_ar.kernels.compiler import kernel, step
from stream_ar.kernels.lanes import WIDTH, Cells, cells_of, part
from stream_ar.kernels.levinson import Floats, raise_order

SCRATCH_ROWS = 5
# A fit. `TERMS` counts the stretches a few orders above the chosen one, or at the given one.
ORDER, VARIANCE, MEAN, COUNT, TERMS, COEFFICIENTS = range(6)

_FEWEST_SAMPLES = 16.0  # for a model
_ROUNDING = 1e-15
_LOOK_AHEAD = 3


def _add_segments_of_length(
    work: Cells,
    p: int,
    sums: Cells,
    slots: Cells,
    slot_cells: int,
    offsets: Indices,
    n: int,
    sign: float,
    y: Cells,
) -> None:
    """Add the segments of length `n`, which is at most p. `y` is scratch space."""
    if n < len(offsets) - 1 and sums[offsets[n]] > 0:
        add_table(work, p + 1, part(sums, offsets[n], 0), n, sign)
    for at in range(0, slot_cells, SLOT_SAMPLES + p + WIDTH):
        slot = part(slots, at, 0)
        if slot[SLOT_LENGTH] == n and slot[SLOT_WEIGHT] > 0:
            x = part(slot, SLOT_SAMPLES, 0)
            for i in range(n):
                y[i] = x[n - 1 - i]
            add_segment(work, p + 1, x, y, n, n, sign * slot[SLOT_WEIGHT])


_add_length = step(_add_segments_of_length, forceinline=False)


@step
def _burg_sums(
    work: Cells, p: int, mean: float, a: Cells, m: int, u: Cells, v: Cells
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
    return gain * power - of_u, -of_v, norm, abs(gain) * math.sqrt(norm)


def _find_reflections(
    first: int,
    last: int,
    all_sums: Floats,
    all_slots: Floats,
    offsets: Indices,
    p: int,
    fits: Floats,
    paths: Floats,
    tables: Floats,
    scratch: Floats,
) -> None:
    """Write the path of each channel that has news, and its power, mean and count to `fits`."""
    work, a, totals = cells_of(tables, 0), cells_of(scratch, 0), cells_of(scratch, 1)
    u, v, y = cells_of(scratch, 2), cells_of(scratch, 3), cells_of(scratch, 4)
    counts, levels, powers = moments(work, p + 1)
    for c in range(first, last):
        sums, slots, fit = cells_of(all_sums, c), cells_of(all_slots, c), cells_of(fits, c)
        if not sums[UNFITTED] or sums[SAMPLES] < _FEWEST_SAMPLES:
            continue
        for i in range(p + WIDTH + 1):
            u[i] = v[i] = 0.0

        # Order 0 has every segment, and each order m loses those of length m.
        for i in range(offsets[1] - offsets[0]):
            work[i] = sums[offsets[0] + i]
        for n in range(1, p + 1):
            _add_length(work, p, sums, slots, all_slots.shape[1], offsets, n, 1.0, y)
        largest = 0.0
        for lag in range(1, p + 1):
            largest = totals[lag] = max(largest, lag_total(work, p + 1, lag))
            paths[c, STRETCHES, lag - 1] = 0.0
        weight, squares, mean = counts[0], powers[0], levels[0] / counts[0]
        open_segment = slots[SLOT_LENGTH] * slots[SLOT_WEIGHT] * slots[SLOT_WEIGHT]
        worth = weight / (sums[SQUARED_WEIGHTS] + open_segment)  # samples a unit of weight
        power, count = max(0.0, squares / weight - mean * mean), worth * weight

        reached, enough = 0, min(FEWEST_TERMS, count / 2)
        for m in range(1, p + 1):
            _add_length(work, p, sums, slots, all_slots.shape[1], offsets, m, -1.0, y)
            stretches = (counts[0] + counts[m]) / 2
            if worth * stretches < enough:
                break
            paths[c, STRETCHES, m - 1] = worth * stretches
            if reached < m - 1:
                continue
            plus, minus, on_lags, on_levels = _burg_sums(work, p, mean, a, m, u, v)
            rounding = _ROUNDING * (on_lags * totals[m] + on_levels * squares)
            if plus + minus > 100 * rounding:
                k, _ = reflection(plus, minus, 10 * rounding / (plus + minus))
                raise_order(a, m - 1, k)
                paths[c, K, m - 1], paths[c, ERRORS, m - 1] = k, worth * (plus + minus) / 4 / power
                reached = m
        fit[ORDER], fit[VARIANCE], fit[MEAN], fit[COUNT] = float(reached), power, mean, count


def _choose_models(
    first: int,
    last: int,
    sums: Floats,
    fits: Floats,
    paths: Floats,
    fixed: bool,
    criterion: int,
    scratch: Floats,
) -> None:
    """Turn what `find_reflections` left into models."""
    p = paths.shape[2]
    for c in range(first, last):
        if not sums[c, UNFITTED] or sums[c, SAMPLES] < _FEWEST_SAMPLES:
            continue
        order, path = int(fits[c, ORDER]), paths[c]
        if p and not (fixed and path[STRETCHES, p - 1]):
            order = choose_order(path, order, fits[c, COUNT], criterion, scratch)
        order, gain = sound_coefficients(path[K, :order], fits[c, COEFFICIENTS:], scratch)
        ahead = p if fixed else min(p, order + _LOOK_AHEAD)
        fits[c, ORDER], fits[c, TERMS] = order, path[STRETCHES, ahead - 1] if p else math.inf
        fits[c, VARIANCE] *= gain
        sums[c, UNFITTED] = 0.0


find_reflections = kernel(_find_reflections, _nrt=False)
choose_models = kernel(_choose_models, _nrt=False)
