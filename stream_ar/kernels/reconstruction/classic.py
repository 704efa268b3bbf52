"""The recursion of Zgheib, Fleury and Lahalle (2006) as published, or its filter alone."""

from stream_ar.kernels.compiler import step
from stream_ar.kernels.lanes import (
    Cells,
    Truth,
    Value,
    any_lane,
    constant,
    is_number,
    larger,
    negate,
    where,
)
from stream_ar.kernels.reconstruction.filter import (
    advance,
    delay,
    predict_variance,
    refine,
    within_max_gap,
)
from stream_ar.kernels.reconstruction.layout import (
    CHANGE,
    COUNT,
    GROWTH,
    MEAN,
    NOISE,
    REACH,
    WEIGHT,
    A,
    G,
    P,
    X,
    matrix,
    slot,
    vector,
)
from stream_ar.kernels.rows import add, chunk_count, chunks, clear, dot, kept, row, times_symmetric

FIRST_G = 0.01  # the paper does not say how G starts
OVERFLOW = 1e150


@step
def update_model(state: Cells, e: Value, seen: Truth, p: int) -> Value:
    """(19a-c) and (20c): recursive least squares on the filtered state. Returns psi' G psi."""
    a, psi, g = vector(state, A, p), vector(state, X, p), vector(state, CHANGE, p)
    covariance, growth = matrix(state, G, p), state[GROWTH]
    times_symmetric(g, covariance, psi, p)
    leverage = dot(g, psi, p)
    gain = where(seen, growth / (1.0 + growth * leverage), 0.0)
    for i in range(p):
        entries, g_i = chunks(row(covariance, i, p)), g[i]
        for j in range(chunk_count(state, kept(state, i, p))):
            # In this order G stays exactly symmetric; forgetting would amplify any difference.
            entries[j] = (entries[j] - g_i * chunks(g)[j] * gain) * growth
    add(a, a, gain * e, g, p)
    return leverage


@step
def update_noise(state: Cells, e: Value, gain: Value, seen: Truth) -> None:
    """The paper needs no innovation variance, but an error bar does."""
    count = state[COUNT] = state[COUNT] + where(seen, 1.0, 0.0)
    rate = where(seen, larger(1.0 / count, 1.0 - 1.0 / state[GROWTH]), 0.0)
    state[NOISE] += rate * (e * e * gain - state[NOISE])


@step
def start_again(state: Cells, lanes: Truth, lag: int, p: int) -> None:
    """After an overflow the published recursion would give NaN for ever."""
    clear(vector(state, A, p), lanes, p)
    clear(vector(state, X, p), lanes, p)
    for i in range(p):
        clear(row(matrix(state, P, p), i, p), lanes, p)
        entries = row(matrix(state, G, p), i, p)
        clear(entries, lanes, p)
        entries[i] = where(lanes, FIRST_G, entries[i])
    for index in range(lag):
        fill = slot(state, index, p)
        fill[WEIGHT] = where(lanes, 0.0, fill[WEIGHT])
    for index in (NOISE, COUNT, REACH):
        state[index] = where(lanes, 0.0, state[index])


def classic_sample(
    state: Cells, sample: Value, learning: bool, head: int, lag: int, p: int
) -> tuple[Value, Truth, Value]:
    """Take one sample. Returns the one `lag` before it, whether it is a fill, and its variance."""
    seen = abs(sample) < OVERFLOW
    hidden = where(seen, 0.0, 1.0)
    F = predict_variance(state, p)
    predicted = dot(vector(state, A, p), vector(state, X, p), p)
    newest = where(seen, sample - state[MEAN], predicted)
    e, gain = newest - predicted, where(seen, 1.0 / F, 0.0)
    if lag:
        refine(state, e, gain, hidden, False, head, lag, p)
    size = abs(predicted) + abs(e) + F
    if learning:
        size += abs(update_model(state, e, seen, p)) + abs(vector(state, A, p)[0])
        update_noise(state, e, gain, seen)
    advance(state, newest, e, F, gain, hidden, p)

    filled = within_max_gap(state, negate(is_number(sample)), head, lag, p)
    if learning and any_lane(negate(size < OVERFLOW)):
        start_again(state, negate(size < OVERFLOW), lag, p)
        filled &= size < OVERFLOW
    value, variance = where(filled, predicted + state[MEAN], sample), F * state[NOISE]
    if lag:
        value, filled, variance = delay(
            state, head, value, filled, F, state[NOISE], constant(state, 1.0), p
        )
    return value, filled, variance
