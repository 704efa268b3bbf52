"""What the robust method does when a sample, or its own forecast, is not to be believed."""

from stream_ar.kernels.compiler import step
from stream_ar.kernels.lanes import Cells, Truth, Value, any_lane, larger, negate, smaller, where
from stream_ar.kernels.reconstruction.layout import (
    ADRIFT,
    COUNT,
    DOUBTS,
    GAP,
    LAST,
    MISFITS,
    NOISE,
    RECENT_NOISE,
    ROUGHNESS,
    SPREAD,
    SUSPECT,
    TIE_ODDS,
    TIE_RATE,
    WIDEST_MOVE,
    D,
    P,
    X,
    matrix,
    vector,
)
from stream_ar.kernels.rows import clear, row

LARGEST = 1e140  # squares of anything larger would overflow
CORRUPT = 1e7  # a squared error, in variances of the whole signal
FAMILIAR = 100.0  # a squared move, in the widest of late
MOVE_MEMORY = 0.999
ABSURD = 1e14  # a squared move, in the signal's mean square
FAR_RUN, ABSURD_RUN = 3.0, 8.0  # the most samples in a row to ignore
JUMP = 250.0  # a squared innovation, in variances
STUCK_ODDS = 1e-6
DRIFT = 4.0
LARGEST_F = 1e12  # beyond it, subtracting covariances leaves only rounding
SHRUNK = 1e-4  # a squared move, in variances
MISFIT_DOUBT, MISFIT_LIMIT = 3.0, 12.0


@step
def range_variance(state: Cells) -> Value:
    """A generous variance for a sample about which the model knows nothing."""
    return DRIFT * (state[SPREAD] + state[ROUGHNESS] * smaller(state[GAP] + 1.0, 16.0))


@step
def check_adrift(state: Cells, F: Value, U: Value) -> Truth:
    """Give up a forecast that is less sure than the signal's whole range, until a sample comes.

    This bounds what a pole outside the unit circle can do. Forbidding such poles would cost smooth
    signals, whose poles crowd the circle, most of their accuracy.
    """
    limit = range_variance(state) * where(state[GAP] > 0.0, 1.0, 1e4)
    sound = (state[RECENT_NOISE] * F + U <= limit) & (F < LARGEST_F)
    state[ADRIFT] = where(sound, state[ADRIFT], 1.0)
    return state[ADRIFT] > 0.0


@step
def believe(state: Cells, sample: Value, e: Value, move: Value, variance: Value) -> Truth:
    """Take a sample far outside the signal's range for a corrupt word, until others bear it out."""
    measured = abs(sample) < LARGEST
    far = smaller(e * e, move * move) > CORRUPT * (state[SPREAD] + variance)
    far &= measured & (state[COUNT] > 8.0) & (move * move > FAMILIAR * state[WIDEST_MOVE])
    if any_lane(far):
        repeated = (state[DOUBTS] > 0.0) & (abs(sample - state[SUSPECT]) < 0.1 * abs(move))
        # A fault may repeat its word, and a change of level or gain seldom goes as far as this.
        absurd = move * move > ABSURD * (state[LAST] * state[LAST] + state[SPREAD] + variance)
        far &= state[DOUBTS] < where(absurd, ABSURD_RUN, where(repeated, 0.0, FAR_RUN))
        state[SUSPECT] = where(far, sample, state[SUSPECT])
    state[DOUBTS] = where(far, state[DOUBTS] + 1.0, where(measured, 0.0, state[DOUBTS]))
    return measured & negate(far)


@step
def remember_move(state: Cells, move: Value, moved: Truth, fresh: Truth) -> None:
    """The spread leaves jumps out, so by that alone every edge of a square wave looks corrupt."""
    faded = where(fresh, 0.0, MOVE_MEMORY * state[WIDEST_MOVE])
    state[WIDEST_MOVE] = where(moved, larger(faded, move * move), state[WIDEST_MOVE])


@step
def count_ties(state: Cells, moved: Truth, seen: Truth) -> None:
    """Keep the chance of this many equal samples in a row, at the rate usual for the channel."""
    odds = larger(state[TIE_ODDS] * smaller(larger(state[TIE_RATE], 0.02), 0.8), 1e-12)
    state[TIE_ODDS] = where(moved, 1.0, where(seen, odds, state[TIE_ODDS]))


@step
def is_stuck(state: Cells) -> Truth:
    """A stuck sensor teaches nothing, and is best filled with the value that it is stuck at."""
    return state[TIE_ODDS] < STUCK_ODDS


@step
def is_jump(state: Cells, surprise: Value) -> Truth:
    """A level step, a sign flip or a spike, which no model should learn or smooth across."""
    return surprise > JUMP * larger(state[RECENT_NOISE], state[NOISE])


@step
def has_new_scale(state: Cells, moved: Truth) -> Truth:
    """Whether the averages must start again: at the first move, or after a change of gain."""
    return moved & ((state[MISFITS] >= MISFIT_LIMIT) | (state[RECENT_NOISE] == 0.0))


@step
def is_scale_in_doubt(state: Cells) -> Truth:
    """While a change of gain is being confirmed, the old mean may be far outside the new range."""
    return state[MISFITS] >= MISFIT_DOUBT


@step
def count_misfits(state: Cells, move: Value, jumped: Truth, moved: Truth, fresh: Truth) -> None:
    """Three jumps in a row, or twelve moves far below the noise, mean a change of gain."""
    misfit = where(jumped, 4.0, where(move * move < SHRUNK * state[RECENT_NOISE], 1.0, 0.0))
    counted = where((misfit > 0.0) & negate(fresh), state[MISFITS] + misfit, 0.0)
    state[MISFITS] = where(moved, counted, state[MISFITS])


@step
def restart_filter(state: Cells, sample: Value, lanes: Truth, p: int) -> None:
    """Forget the recent samples: the past is now a line of unknown slope plus a random walk."""
    x, noise = vector(state, X, p), state[RECENT_NOISE]
    slope = where(noise > 0.0, smaller(state[ROUGHNESS] / noise, 1e-3 * LARGEST_F), 0.0)
    for i in range(p):
        x[i] = where(lanes, sample, x[i])
        clear(row(matrix(state, D, p), i, p), lanes, p)
        entries = row(matrix(state, P, p), i, p)
        for j in range(p):
            entries[j] = where(lanes, slope * (i * j) + min(i, j), entries[j])
