"""Where the reconstructor keeps one channel's state: numbers, rows, matrices, then pending samples.

The order here is part of the checkpoint's format. Flags and counts are stored as floats.
"""

from stream_ar.kernels.compiler import step
from stream_ar.kernels.lanes import Cells, part
from stream_ar.kernels.rows import padded, row

(
    # Settings.
    GROWTH,  # 1 / forgetting
    MAX_GAP,
    ALARM,  # the change detector's threshold
    CEILING,  # the most that the coefficients' total variance may grow to
    # Every method.
    MEAN,
    NOISE,  # the innovation variance, over hundreds of samples
    COUNT,  # measured samples behind `NOISE`
    LOST,  # lost samples in a row
    RUN,  # known samples in a row
    REACH,  # how far back a pending fill can still be improved
    # The robust method's view of the signal.
    RECENT_NOISE,  # the innovation variance, over tens of samples
    LATEST_NOISE,  # and over a few
    SPREAD,  # the variance about the mean
    ROUGHNESS,  # the mean square of a step from one sample to the next
    AGE,  # measured samples behind `MEAN` and `SPREAD`
    OLD_MEAN,  # the mean before a recent jump, or NaN
    LAST,  # the last sample that was believed
    GAP,  # samples since then
    # Its guards.
    WAITING,  # no sample has come since the start, or since a break in time
    ADRIFT,
    SUSPECT,
    DOUBTS,
    TIE_RATE,
    TIE_ODDS,
    MISFITS,
    PULL_VARIANCE,
    UNCERTAINTY,  # the coefficients' total variance
    RECORDS,  # three track records of `RECORD_SIZE` numbers begin here
) = range(28)
RECORD_SIZE = 9
WIDEST_MOVE = RECORDS + 3 * RECORD_SIZE  # the largest squared move of late, jumps included
NUMBERS = 56

(
    A,  # the coefficients
    X,  # the state: the last p samples, newest first
    PA,  # P a: the covariance of the state with the next sample
    PSI,  # the regressor
    WHITE_PSI,  # S' psi
    CHANGE,  # this sample's correction to the coefficients
    PULL,  # the recent corrections, summed
    REHEARSALS,  # two copies of (A, X) begin here
) = range(8)
ROWS = 11

P, G, D = range(3)  # the covariances of the state and of the coefficients, and dX/dA
S = G  # the robust method keeps a square root, G = S S'
MATRICES = 3

# A pending sample: these numbers, then its covariance with the state, then its derivative by A.
(
    VALUE,
    FILLED,
    VARIANCE,  # in units of the next
    UNIT,
    WEIGHT,  # the model's share in the value; 0 once the value is final
    RESERVE,  # a part of the forecast that is added only when the gap's far side is known
) = range(6)
SLOT_NUMBERS = 8


def row_start(index: int, p: int, wide: bool) -> int:
    """The first cell of a row."""
    return NUMBERS + index * padded(p, wide)


def matrix_start(index: int, p: int, wide: bool) -> int:
    """The first cell of a matrix."""
    return row_start(ROWS + index * p, p, wide)


def slot_start(index: int, p: int, wide: bool) -> int:
    """The first cell of a pending sample."""
    return matrix_start(MATRICES, p, wide) + index * (SLOT_NUMBERS + 2 * padded(p, wide))


@step
def vector(state: Cells, index: int, p: int) -> Cells:
    """The cells from `row_start`."""
    return row(part(state, NUMBERS, 0), index, p)


@step
def matrix(state: Cells, index: int, p: int) -> Cells:
    """The cells from `matrix_start`."""
    return row(part(state, NUMBERS, 0), ROWS + index * p, p)


@step
def slot(state: Cells, index: int, p: int) -> Cells:
    """The cells from `slot_start`."""
    return row(part(state, NUMBERS + index * SLOT_NUMBERS, 0), ROWS + MATRICES * p + 2 * index, p)
