"""The Kalman filter of Zgheib, Fleury and Lahalle (2006), and its fixed-lag refinement.

Equation numbers are the paper's. Covariances are in units of the innovation variance. The
transition matrix only shifts the state and puts a prediction in front, so a step costs O(p²).
"""

import numpy as np

from stream_ar.kernels.compiler import step
from stream_ar.kernels.lanes import (
    Cells,
    Truth,
    Value,
    any_lane,
    is_number,
    larger,
    negate,
    part,
    sqrt,
    where,
)
from stream_ar.kernels.reconstruction.layout import (
    CHANGE,
    FILLED,
    LOST,
    MAX_GAP,
    PA,
    PSI,
    REACH,
    RUN,
    SLOT_NUMBERS,
    UNIT,
    VALUE,
    VARIANCE,
    WEIGHT,
    A,
    D,
    P,
    X,
    matrix,
    slot,
    vector,
)
from stream_ar.kernels.rows import add, dot, kept, row, scale, shift_in, times_symmetric


@step
def predict_variance(state: Cells, p: int) -> Value:
    """(10): F, the variance of the next sample's prediction. Leaves P a in the state."""
    a, pa = vector(state, A, p), vector(state, PA, p)
    times_symmetric(pa, matrix(state, P, p), a, p)
    return larger(1.0 + dot(a, pa, p), 1.0)  # rounding must not make it less


@step
def advance(
    state: Cells, newest: Value, e: Value, F: Value, gain: Value, hidden: Value, p: int
) -> None:
    """(19d-f) and (20): take in the next sample, whose innovation is `e`.

    For a measured sample `gain` is 1 / F and `hidden` is 0. For a lost one they are 0 and 1.
    """
    x, pa, covariance = vector(state, X, p), vector(state, PA, p), matrix(state, P, p)
    shift_in(x, newest, x, gain * e, pa, p)
    for i in range(p - 1, 0, -1):
        entries, above, c = row(covariance, i, p), row(covariance, i - 1, p), pa[i - 1]
        shift_in(entries, hidden * c, above, -gain * c, pa, kept(state, i, p))
    shift_in(covariance, hidden * F, pa, hidden - 1.0, pa, p)


@step
def earlier(state: Cells, head: int, age: int, lag: int, p: int) -> Cells:
    """The pending sample from `age` steps ago, where the oldest is in slot `head`."""
    return slot(state, head - age if age <= head else head - age + lag, p)


@step
def refine(
    state: Cells, e: Value, gain: Value, hidden: Value, adapting: bool, head: int, lag: int, p: int
) -> None:
    """(16): improve the pending fills with this sample, before `advance` takes it in.

    With `adapting`, they also follow the coefficients' latest correction.
    """
    a, pa = vector(state, A, p), vector(state, PA, p)
    state[REACH] += 1.0
    for age in range(1, lag + 1):
        if not any_lane(state[REACH] >= age):
            break
        fill = earlier(state, head, age, lag, p)
        live = (fill[WEIGHT] > 0.0) & (state[REACH] >= age)
        if not any_lane(live):
            continue
        cross = part(fill, SLOT_NUMBERS, 0)
        c = dot(cross, a, p)
        correction = c * gain * e
        shift_in(cross, hidden * c, cross, -c * gain, pa, p)
        if adapting:
            derivative = row(cross, 1, p)
            add(derivative, derivative, -c * gain, vector(state, PSI, p), p)
            correction += dot(derivative, vector(state, CHANGE, p), p)
        fill[VALUE] += where(live, fill[WEIGHT] * correction, 0.0)
        fill[VARIANCE] -= where(live, c * c * gain, 0.0)
    # After p known samples in a row the state is exact, and hides nothing more about the past.
    state[RUN] = where(hidden > 0.0, 0.0, state[RUN] + 1.0)
    state[REACH] = where(state[RUN] >= p, 0.0, state[REACH])


@step
def within_max_gap(state: Cells, lost: Truth, head: int, lag: int, p: int) -> Truth:
    """Whether this sample may be filled. A gap that proves too long loses its pending fills."""
    length = state[LOST] = where(lost, state[LOST] + 1.0, 0.0)
    proved = length == state[MAX_GAP] + 1.0
    if any_lane(proved):
        for age in range(1, lag + 1):
            fill = earlier(state, head, age, lag, p)
            undo = proved & (length > age)
            fill[VALUE] = where(undo, np.nan, fill[VALUE])
            fill[FILLED] = where(undo, 0.0, fill[FILLED])
    return lost & (length <= state[MAX_GAP])


@step
def delay(
    state: Cells,
    head: int,
    value: Value,
    filled: Truth,
    F: Value,
    unit: Value,
    weight: Value,
    p: int,
) -> tuple[Value, Truth, Value]:
    """Put the newest sample in the oldest one's place, and give up that one with its variance."""
    fill = slot(state, head, p)
    oldest = fill[VALUE], fill[FILLED] > 0.0, larger(fill[VARIANCE], 0.0) * fill[UNIT]
    fill[VALUE], fill[VARIANCE], fill[UNIT] = value, F, unit
    fill[FILLED], fill[WEIGHT] = where(filled, 1.0, 0.0), where(filled, weight, 0.0)
    cross = part(fill, SLOT_NUMBERS, 0)
    scale(cross, fill[FILLED], matrix(state, P, p), p)
    scale(row(cross, 1, p), fill[FILLED], matrix(state, D, p), p)
    return oldest


@step
def standard_deviation(value: Value, filled: Truth, variance: Value) -> Value:
    """That of a fill; 0 for a measured sample; NaN for one that stays lost."""
    return where(negate(is_number(value)), np.nan, sqrt(where(filled, variance, 0.0)))
