"""Adds a stream's samples to the tables of sums that Burg on segments needs.

A segment of n samples counts for the orders below n. So segments longer than the highest order p
share one table, and each shorter length has a table of its own. Tables for all lengths would take
p³ / 6 floats; beyond `TABLED`, segments wait in a bounded store of slots instead. Slot 0 holds the
end of the segment that is still open.

Forgetting gives newer samples a growing weight, which spares a pass over all tables each time.
"""

import numpy as np
from numpy.typing import NDArray

from stream_ar.kernels.compiler import kernel, step
from stream_ar.kernels.lanes import WIDTH, Cells, cells_of, part
from stream_ar.kernels.levinson import Floats
from stream_ar.kernels.screening import RESTART, screen
from stream_ar.kernels.segment_sums import add_segment, table_cells

Indices = NDArray[np.int64]

TABLED = 128
_SLOTS = 256
_STUCK = 64.0  # repeats of a value after which, with forgetting, they would wear the model away
_WEIGHT_STEP = 1 / 16  # the most that the log of the weight grows along samples that share one
_HEAVIEST = 1e8
_NEGLIGIBLE = 1e-30  # flushed to zero, before it turns denormal and slow

# A channel's sums begin with the newest sample's weight, the sum of squared weights, and the
# measured samples in all, since the last fit and in the open segment. Then come the recent measured
# samples, and how many of those were at least the second, and the seventh, of their segment.
WEIGHT, SQUARED_WEIGHTS, SAMPLES, UNFITTED, RUN, RECENT, SECONDS, SEVENTHS = range(WIDTH)
# A slot. In slot 0 the length is that of the whole open segment, of which p samples are kept.
SLOT_WEIGHT, SLOT_LENGTH, SLOT_SAMPLES = range(3)
# A fit. `TERMS` counts the stretches a few orders above the chosen one, or at the given one.
ORDER, VARIANCE, MEAN, COUNT, TERMS, COEFFICIENTS = range(6)


def table_offsets(p: int) -> Indices:
    """Where a channel's tables begin: the shared one, each length's from 1 up, and the end."""
    sizes = [p + 1, *range(1, min(p, TABLED) + 1)]
    return np.cumsum([WIDTH, *map(table_cells, sizes)])


def slots_shape(p: int) -> tuple[int, int]:
    """How many slots a channel has, and how long each is."""
    return 1 + _SLOTS * (p > TABLED), SLOT_SAMPLES + p + WIDTH


@step
def _shelve(slots: Floats, x: Cells, length: int, weight: float) -> bool:
    for slot in range(1, len(slots)):
        if slots[slot, SLOT_WEIGHT] < 1e-15 * weight:
            slots[slot, SLOT_WEIGHT], slots[slot, SLOT_LENGTH] = weight, length
            for i in range(length):
                slots[slot, SLOT_SAMPLES + i] = x[i]
            return True
    return False


@step
def _lighten(sums: Cells, slots: Floats, offsets: Indices) -> None:
    """Divide all weights by the newest."""
    scale = 1 / sums[WEIGHT]
    for n in range(len(offsets) - 1):
        factor = scale if scale * sums[offsets[n]] > _NEGLIGIBLE else 0.0
        for i in range(offsets[n], offsets[n + 1]):
            sums[i] *= factor
    for slot in range(1, len(slots)):
        slots[slot, SLOT_WEIGHT] *= scale if slots[slot, SLOT_WEIGHT] > _NEGLIGIBLE else 0.0
    sums[WEIGHT] = 1.0
    sums[SQUARED_WEIGHTS] *= scale * scale


@step
def _weigh(sums: Cells, count: int, decay: float) -> float:
    """The weight of the next `count` samples."""
    if decay:
        sums[WEIGHT] *= np.exp(min(decay * count, 40.0))
    sums[SQUARED_WEIGHTS] += count * sums[WEIGHT] ** 2
    return float(sums[WEIGHT])


@step
def _absorb(
    sums: Cells, slots: Floats, offsets: Indices, p: int, decay: float, x: Cells, y: Cells, n: int
) -> None:
    """Add `n` samples, which `x` holds forwards and `y` backwards, after the open segment's end."""
    counted = p if slots[0, SLOT_LENGTH] > p else 0
    continued = slots[0, SLOT_LENGTH] > p
    piece = int(min(_WEIGHT_STEP / decay + 1, n)) if decay else n
    start = 0
    while True:
        stop = start
        while x[stop] == x[stop]:  # NaN follows the last sample
            stop += 1
        if continued or stop - start > p:
            done = start + counted
            while done < stop:
                first = done - p if continued else start
                end = min(stop, max(done + piece, first + p + 1))
                weight = _weigh(sums, end - done, decay)
                head, tail = part(x, first, 0), part(y, n - end, 0)
                add_segment(
                    part(sums, offsets[0], 0), p + 1, head, tail, end - first, end - done, weight
                )
                done, continued = end, True
                if weight > _HEAVIEST:
                    _lighten(sums, slots, offsets)
        elif start < stop < n:
            length, weight = stop - start, _weigh(sums, stop - start, decay)
            head, tail, size = part(x, start, 0), part(y, n - stop, 0), min(stop - start, TABLED)
            if length == size or not _shelve(slots, head, length, weight):
                add_segment(part(sums, offsets[size], 0), size, head, tail, length, length, weight)
            if weight > _HEAVIEST:
                _lighten(sums, slots, offsets)
        if stop == n:
            break
        start, counted, continued = stop + 1, 0, False

    kept = min(p, n - start)
    slots[0, SLOT_LENGTH] = p + 1 if continued else kept
    slots[0, SLOT_WEIGHT] = 0.0 if continued else sums[WEIGHT]
    for i in range(kept):
        slots[0, SLOT_SAMPLES + i] = x[n - kept + i]


@step
def _clear(sums: Floats, slots: Floats, fit: Floats) -> None:
    for i in range(len(sums)):
        sums[i] = 0.0
    for slot in range(len(slots)):
        slots[slot, SLOT_WEIGHT] = slots[slot, SLOT_LENGTH] = 0.0
    sums[WEIGHT], fit[VARIANCE] = 1.0, np.nan
    fit[ORDER] = fit[COUNT] = fit[TERMS] = 0.0


@step
def _tally(sums: Cells, x: Cells, first: int, n: int) -> None:
    """Count the measured samples, and how many of them continue a run."""
    run = int(sums[RUN])
    measured = seconds = sevenths = 0
    for i in range(first, n):
        run = (run + 1) * (x[i] == x[i])
        measured, seconds, sevenths = (
            measured + (run > 0),
            seconds + (run > 1),
            sevenths + (run > 6),
        )
    keep = 0.5 ** (measured / 1024)
    sums[RECENT] = keep * sums[RECENT] + measured
    sums[SECONDS] = keep * sums[SECONDS] + seconds
    sums[SEVENTHS] = keep * sums[SEVENTHS] + sevenths
    sums[SAMPLES] += measured
    sums[UNFITTED] += measured
    sums[RUN] = run


def _take_samples(
    first: int,
    last: int,
    samples: Floats,
    screens: Floats,
    sums: Floats,
    slots: Floats,
    offsets: Indices,
    fits: Floats,
    decay: float,
    lines: Floats,
) -> None:
    p = fits.shape[1] - COEFFICIENTS
    x, y = cells_of(lines, 0), cells_of(lines, 1)
    for g in range(first, last):
        screen(screens, g, samples, _STUCK if decay else np.inf)
        for c in range(g * WIDTH, min(len(sums), (g + 1) * WIDTH)):
            restart = int(screens[g, RESTART, c % WIDTH])
            if restart >= 0:
                _clear(sums[c], slots[c], fits[c])
            kept, skipped = min(p, int(slots[c, 0, SLOT_LENGTH])), max(0, restart)
            n = kept + len(samples) - skipped
            for i in range(kept):
                x[i] = y[n - 1 - i] = slots[c, 0, SLOT_SAMPLES + i]
            for i in range(kept, n):
                x[i] = y[n - 1 - i] = samples[skipped + i - kept, c]
            x[n] = np.nan
            _tally(cells_of(sums, c), x, kept, n)
            _absorb(cells_of(sums, c), slots[c], offsets, p, decay, x, y, n)


take_samples = kernel(_take_samples, _nrt=False)
