"""The monitor's loop: runs every test on eight channels at once, and stops when one of them trips.

What a trip means is for the caller to judge. It then calls again, and the loop goes on.
"""

import numpy as np
from numpy.typing import NDArray

from stream_ar.kernels.compiler import kernel, step
from stream_ar.kernels.lanes import (
    Cells,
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
    where,
)
from stream_ar.kernels.monitor.colour import SIZE as COLOUR_SIZE
from stream_ar.kernels.monitor.colour import (
    colour_widening,
    correlate,
    review_colour,
    tail_widening,
)
from stream_ar.kernels.monitor.energy import (
    CLIP,
    COUNT,
    LEVEL,
    RISES,
    SINGLE,
    TESTS,
    WARM_UP,
    accumulate,
    allow_for_counts,
    learn,
    normalise,
    review_level,
)
from stream_ar.kernels.monitor.energy import SIZE as ENERGY_SIZE
from stream_ar.kernels.monitor.runs import (
    COARSENESS,
    FROZEN,
    NEW_LOST,
    NEW_SLOTS,
    review_loss,
    review_repeats,
    watch_gaps,
    watch_loss,
    watch_repeats,
)
from stream_ar.kernels.monitor.runs import SIZE as RUNS_SIZE

Floats = NDArray[np.float64]

REVIEW = 32  # slots between reviews, at which the usual is updated and the colour tested
HISTORY = 1024  # slots of the whitened signal that are kept
HABIT = 8192  # measured samples for which a channel's events are remembered
_WIDEST = 9.0  # so that a sample of some 15 sigma always trips

# What tripped: the bits of TRIPS.
RISE, FALL, RECOLOURED, DUE, STUCK, SILENT, BACK, DEGRADED = (1 << bit for bit in range(8))

# The places in a group's state.
TRIPS = 0
WAIT = 1  # slots until DUE; the whitened signal is neither tested nor learned meanwhile
SINGLE_WIDENING, SUM_WIDENING = 2, 3  # of the limits, for noise that is not white and Gaussian
SCALE = 4  # 1 / sqrt(LEVEL)
CAUSE, TRIPPED = 5, 6  # while an event is open: what tripped, and the slot after it
SETTLED = 7  # the slots before this one are explained already
ECHO = 8  # the samples over which the whitening filter spreads a spike
ADRIFT = 9  # 1 if the signal wanders too slowly for its model to know its mean yet
RESTLESS = 10  # widens every limit, for a channel whose trips are mostly not news
MEASURED = 11  # the samples up to the last review
RUNS = 12
ENERGY = RUNS + RUNS_SIZE
COLOUR = ENERGY + ENERGY_SIZE
PAST = COLOUR + COLOUR_SIZE
SIZE = PAST + HISTORY

# The places in `limits`, after those of the energy tests.
DISTANCE, RARITY = SINGLE + 1, SINGLE + 2


@step
def _test_whitened(s: Cells, w: Value, limits: Cells) -> Value:
    energies, coarseness = part(s, ENERGY, 0), s[RUNS + COARSENESS]
    usable = is_number(w) & (s[WAIT] <= 0) & (s[RUNS + FROZEN] <= 0)
    tested = usable & (energies[COUNT] >= WARM_UP)
    energy = allow_for_counts(normalise(energies, w), coarseness)
    up, down = constant(s, 0.0), constant(s, 0.0)
    for test in range(RISES):
        up = larger(accumulate(energies, test, energy, tested, limits), up)
    for test in range(RISES, TESTS):
        down = larger(accumulate(energies, test, energy, tested, limits), down)
    rise = tested & ((up > s[SUM_WIDENING]) | negate(energy <= s[SINGLE_WIDENING] * limits[SINGLE]))
    fall = tested & (down > s[SUM_WIDENING])

    learn(energies, w, coarseness, usable & negate(rise))
    z = larger(smaller(w * s[SCALE], CLIP**0.5), -(CLIP**0.5))
    correlate(part(s, COLOUR, 0), z, tested & negate(rise))
    return where(rise, RISE, where(fall, FALL, 0.0))


@step
def _test_sample(s: Cells, x: Value, w: Value, limits: Cells) -> Value:
    runs, present = part(s, RUNS, 0), is_number(x)
    # First, so that the jump back from a stuck value is still left out.
    trips = _test_whitened(s, w, limits) + where(s[WAIT] == 1, DUE, 0.0)
    trips += where(watch_repeats(runs, x, present), STUCK, 0.0)
    trips += where(watch_gaps(runs, present), where(present, BACK, SILENT), 0.0)
    trips += where(watch_loss(runs, limits[RARITY]), DEGRADED, 0.0)
    s[WAIT] = larger(s[WAIT] - 1, 0.0)
    return trips


@step
def _review(s: Cells, review: int, limits: Cells) -> Value:
    runs, colours = part(s, RUNS, 0), part(s, COLOUR, 0)
    arrived = runs[NEW_SLOTS] - runs[NEW_LOST]
    s[MEASURED] += arrived
    review_repeats(runs, limits[RARITY])
    review_loss(runs)
    review_level(part(s, ENERGY, 0))
    s[SCALE] = 1 / sqrt(s[ENERGY + LEVEL])
    distance = review_colour(colours, review) * (1 - runs[COARSENESS]) * (1 - runs[COARSENESS])
    s[RESTLESS] = larger(s[RESTLESS] * (1 - arrived / HABIT), 1e-30)
    widening = smaller(tail_widening(colours) * (1 + s[RESTLESS]), _WIDEST)
    coloured = colour_widening(colours)
    # Twice, because a resonance rings on far beyond the lags that are kept.
    s[SINGLE_WIDENING], s[SUM_WIDENING] = widening, widening * coloured * coloured
    limit = limits[DISTANCE] * (1 + s[RESTLESS]) * coloured
    watching = (s[WAIT] <= 0) & (runs[FROZEN] <= 0)
    return where(watching & (distance > limit), RECOLOURED, 0.0)


@kernel
def look_out(
    first: int,
    last: int,
    state: Floats,
    slots: NDArray[np.int64],
    values: Floats,
    whitened: Floats,
    start: int,
    all_limits: Floats,
) -> None:
    """Advance groups `first` to `last`, each to the block's end or to the slot after a trip.

    `slots[g]` is group g's next slot, and `start` the block's first. A trip is
    left in the group's TRIPS, and sets `slots[-1]`. `state` is (groups, SIZE, WIDTH).
    """
    limits, stop = cells_of(all_limits, 0), start + len(values)
    for group in range(first, last):
        s, slot = cells_of(state, group), slots[group]
        while slot < stop:
            x = load(values, slot - start, group, s)
            w = where(is_number(x), load(whitened, slot - start, group, s), np.nan)
            s[PAST + slot % HISTORY] = w
            trips = _test_sample(s, x, w, limits)
            slot += 1
            if slot % REVIEW == 0:
                trips += _review(s, slot // REVIEW, limits)
            if any_lane(trips > 0):
                s[TRIPS], slots[-1] = trips, 1
                break
        slots[group] = slot
