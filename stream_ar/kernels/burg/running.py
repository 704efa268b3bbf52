"""Adds a stream's samples to the tables of sums that Burg on segments needs.

A segment of n samples counts for the orders below n. So segments longer than the highest order p
share one table, and each shorter length has a table of its own. Tables for all lengths would take
p³ / 6 floats; beyond `TABLED`, segments wait in a bounded store of slots instead. Slot 0 holds the
end of the segment that is still open.

Forgetting gives newer samples a growing weight, which spares a pass over all tables each time.
"""

import math

import numpy as np
from numpy.typing import NDArray

from stream_ar.kernels.burg.segment_sums import add_segment, table_cells
from stream_ar.kernels.compiler import kernel, step
from stream_ar.kernels.lanes import WIDTH, Cells, cells_of, part
from stream_ar.kernels.levinson import Floats

Indices = NDArray[np.int64]

TABLED = 128
_SLOTS = 256
_WEIGHT_STEP = 1 / 16  # the most that the log of the weight grows along samples that share one
_RECENT_SAMPLES = 1024
_BROKEN_UP = 0.6  # the share of measured samples that follow a measured one

(  # A channel's sums begin with these, and go on with its tables.
    WEIGHT,  # of the newest sample
    SQUARED_WEIGHTS,
    SAMPLES,  # measured so far,
    UNFITTED,  # since the last fit,
    RUN,  # in the open segment,
    RECENT,  # and of late;
    SECONDS,  # how many of those were at least the second of their segment,
    SEVENTHS,  # and at least the seventh
    BROKEN,  # 1 if that is too few for Burg to get far
) = range(9)
SLOT_WEIGHT, SLOT_LENGTH, SLOT_SAMPLES = range(3)


def table_offsets(p: int) -> Indices:
    """Where a channel's tables begin: the shared one, each length's from 1 up, and the end."""
    sizes = [p + 1, *range(1, min(p, TABLED) + 1)]
    return np.cumsum([2 * WIDTH, *map(table_cells, sizes)])


def slots_shape(p: int) -> tuple[int, int]:
    """How many slots a channel has, and how long each is."""
    return 1 + _SLOTS * (p > TABLED), SLOT_SAMPLES + p + WIDTH


@step
def _shelve(slots: Cells, x: Cells, length: int, weight: float) -> bool:
    """Put a segment in a slot that is empty or forgotten, if there is one."""
    for slot in range(1, 1 + _SLOTS):
        if slots[slot, SLOT_WEIGHT] < 1e-15 * weight:
            slots[slot, SLOT_WEIGHT], slots[slot, SLOT_LENGTH] = weight, float(length)
            for i in range(length):
                slots[slot, SLOT_SAMPLES + i] = x[i]
            return True
    return False


@step
def _weigh(sums: Cells, count: int, decay: float) -> float:
    """The weight of the next `count` samples."""
    if decay:
        sums[WEIGHT] *= math.exp(decay * count)
    weight: float = sums[WEIGHT]
    sums[SQUARED_WEIGHTS] += count * weight * weight
    return weight


@step
def _gather(samples: Floats, c: int, open_end: Cells, kept: int, x: Cells, y: Cells) -> int:
    """Copy the open segment's end and the channel's samples: to `x`, and backwards to `y`."""
    n = kept + len(samples)
    for i in range(n):
        x[i] = y[n - 1 - i] = open_end[i] if i < kept else samples[i - kept, c]
    x[n] = math.nan
    return n


@step
def _tally(sums: Cells, measured: int, seconds: int, sevenths: int) -> None:
    """Note how broken up the recent samples are."""
    keep = math.exp(-measured / _RECENT_SAMPLES)
    recent = sums[RECENT] = keep * sums[RECENT] + measured
    sums[SECONDS] = keep * sums[SECONDS] + seconds
    sums[SEVENTHS] = keep * sums[SEVENTHS] + sevenths
    sums[SAMPLES] += measured
    sums[UNFITTED] += measured
    # Loss at regular intervals can leave many pairs, but never a long run.
    regular = sums[SEVENTHS] < 1 and recent >= 256
    sums[BROKEN] = regular or sums[SECONDS] + math.sqrt(recent) < _BROKEN_UP * recent


def _take_samples(
    first: int,
    last: int,
    samples: Floats,
    all_sums: Floats,
    all_slots: Floats,
    offsets: Indices,
    p: int,
    decay: float,
    lines: Floats,
) -> None:
    """Add channels `first` to `last` of `samples`. The log of the weight grows by `decay` each."""
    x, y = cells_of(lines, 0), cells_of(lines, 1)
    piece = int(_WEIGHT_STEP / (decay + 1e-9)) + 1
    for c in range(first, last):
        sums, slots = (
            cells_of(all_sums, c),
            part(cells_of(all_slots, c), 0, SLOT_SAMPLES + p + WIDTH),
        )
        open_end, run = part(slots, SLOT_SAMPLES, 0), int(sums[RUN])
        fresh = min(p, run)
        n = _gather(samples, c, open_end, fresh, x, y)
        start = measured = seconds = sevenths = 0
        while True:
            stop = fresh
            while x[stop] == x[stop]:
                stop += 1
            continued, new, length = run > p, stop - fresh, stop - start
            run += new
            measured += new
            seconds += min(new, max(0, run - 1))
            sevenths += min(new, max(0, run - 6))

            # A long segment is added as it comes, in pieces of one weight; a short one at its end.
            done = fresh if continued else start
            while done < stop and (run > p or stop < n):
                begin = done - p if continued else start
                end = min(stop, max(done + piece, begin + p + 1))
                weight, head = _weigh(sums, end - done, decay), part(x, begin, 0)
                size = p + 1 if run > p else min(length, TABLED)
                if run > p or size == length or not _shelve(slots, head, length, weight):
                    table, tail = (
                        part(sums, offsets[0 if run > p else size], 0),
                        part(y, n - end, 0),
                    )
                    add_segment(table, size, head, tail, end - begin, end - done, weight)
                done, continued = end, True
            if stop == n:
                break
            start = fresh = stop + 1
            run = 0

        kept = min(p, run)
        for i in range(kept):
            open_end[i] = x[n - kept + i]
        slots[SLOT_LENGTH], slots[SLOT_WEIGHT] = kept, 0.0 if run > p else sums[WEIGHT]
        sums[RUN] = run
        _tally(sums, measured, seconds, sevenths)


take_samples = kernel(_take_samples, _nrt=False)
