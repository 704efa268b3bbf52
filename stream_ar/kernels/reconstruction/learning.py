"""How the robust method learns its coefficients: recursive maximum likelihood, in square roots.

G = S S' is the coefficients' covariance. The regressor is the prediction's whole gradient,
psi = (x - mean) + D' a, where D is the derivative of the filtered state by the coefficients.
"""

import math

import numpy as np
from numpy.typing import NDArray

from stream_ar.kernels.compiler import step
from stream_ar.kernels.lanes import Cells, Truth, Value, constant, larger, smaller, sqrt, where
from stream_ar.kernels.reconstruction.layout import (
    ALARM,
    CEILING,
    CHANGE,
    GROWTH,
    MEAN,
    PA,
    PSI,
    PULL,
    PULL_VARIANCE,
    RECENT_NOISE,
    UNCERTAINTY,
    WHITE_PSI,
    A,
    D,
    S,
    X,
    matrix,
    vector,
)
from stream_ar.kernels.rows import add, chunk_count, chunks, combine, dot, row, scale, total

LEVEL_PRIOR, STEP_PRIOR, PRIOR_DECAY = 0.01, 0.2, 1.3
OUTLIER = 12.0  # a squared innovation, in variances, beyond which its pull grows no further
LINEARITY = 1.0  # how much of the model's own uncertainty counts as noise after a gap
WIND_UP = 30.0  # how far forgetting may raise the total variance above the prior's
PULL_MEMORY = 0.99
CHANGE_THRESHOLD, CHANGE_RATE, CHANGE_LIMIT = 4.5, 0.02, 5.0


def prior_root(p: int) -> NDArray[np.float64]:
    """S at the start, about a model that holds the last value.

    Its columns are independent weights on the level and on each past step, the older the smaller.
    A smooth signal needs the steps' weights to cancel finely, and is well conditioned in these.
    """
    deviations = np.sqrt([LEVEL_PRIOR, *(STEP_PRIOR * k**-PRIOR_DECAY for k in range(1, p))])
    root: NDArray[np.float64] = (np.eye(p) - np.eye(p, k=1)) * deviations
    return root


def change_alarm(p: int, forgetting: float) -> float:
    """The change detector's threshold: higher for a longer memory, which false alarms would cut."""
    if forgetting == 1:
        return math.inf
    patience = max(1.0, math.log10(1 - forgetting) / -3) ** 2
    return 1 + CHANGE_THRESHOLD * patience / math.sqrt(p)


@step
def predict(state: Cells, p: int) -> tuple[Value, Value]:
    """The next sample less the mean, and U, the variance that the coefficients' error adds."""
    a, x, psi = vector(state, A, p), vector(state, X, p), vector(state, PSI, p)
    white, mean = vector(state, WHITE_PSI, p), state[MEAN]
    combine(psi, a, matrix(state, D, p), p)
    sums = constant(chunks(state), 0.0)
    for j in range(chunk_count(state, p)):
        centred = chunks(x)[j] - mean
        sums += centred * chunks(a)[j]
        chunks(psi)[j] += centred
    combine(white, psi, matrix(state, S, p), p)
    return total(state, sums), dot(white, white, p)


@step
def measurement_noise(state: Cells, e: Value, F: Value, U: Value) -> Value:
    """R, which weighs a sample: less in a noisy stretch, after a gap, and if it is an outlier."""
    # After a gap the prediction is a polynomial in the coefficients, and its gradient holds only
    # nearby: the less sure they are, the shorter the step must be.
    R = state[RECENT_NOISE] * F + LINEARITY * U * (1.0 - 1.0 / F)
    return larger(R, e * e * (1.0 / OUTLIER) - U)


@step
def detect_change(state: Cells, u: Value, U: Value, learn: Truth, p: int) -> Value:
    """How much faster to forget, because the corrections keep pulling the same way.

    Under an unchanged model they are independent, and their sum's square is near the sum of their
    squares.
    """
    pull, keep = vector(state, PULL, p), where(learn, PULL_MEMORY, 1.0)
    scale(pull, keep, pull, p)
    add(pull, pull, u, vector(state, WHITE_PSI, p), p)
    state[PULL_VARIANCE] = state[PULL_VARIANCE] * keep * keep + where(learn, U * u * u, 0.0)
    excess = dot(pull, pull, p) / state[PULL_VARIANCE] - state[ALARM]
    return 1.0 + CHANGE_RATE * smaller(larger(excess, 0.0), CHANGE_LIMIT)


@step
def limit_wind_up(state: Cells, growth: Value) -> Value:
    """A signal that leaves some direction unexplored must not let its variance grow for ever."""
    return larger(smaller(growth, state[CEILING] / state[UNCERTAINTY]), 1.0)


@step
def update_model(state: Cells, e: Value, F: Value, U: Value, learn: Truth, p: int) -> None:
    """Potter's update of S, which cannot lose definiteness. Leaves the correction in `CHANGE`."""
    R = measurement_noise(state, e, F, U)
    k = 1.0 / (R + U)
    u, gamma = where(learn, e * k, 0.0), where(learn, k / (1.0 + sqrt(R * k)), 0.0)
    growth = limit_wind_up(state, state[GROWTH] * detect_change(state, u, U, learn, p))
    inflation = where(learn, sqrt(growth), 1.0)

    white, change = vector(state, WHITE_PSI, p), vector(state, CHANGE, p)
    squares = constant(chunks(state), 0.0)
    for i in range(p):
        entries = row(matrix(state, S, p), i, p)
        h = dot(entries, white, p)
        change[i] = u * h
        for j in range(chunk_count(state, p)):
            entry = (chunks(entries)[j] - gamma * h * chunks(white)[j]) * inflation
            chunks(entries)[j] = entry
            squares += entry * entry
    state[UNCERTAINTY] = total(state, squares)


@step
def advance_derivative(state: Cells, gain: Value, hidden: Value, p: int) -> None:
    """Carry D through the filter's step, taking the gains as fixed."""
    derivative, psi, pa = matrix(state, D, p), vector(state, PSI, p), vector(state, PA, p)
    for i in range(p - 1, 0, -1):
        add(row(derivative, i, p), row(derivative, i - 1, p), -gain * pa[i - 1], psi, p)
    scale(derivative, hidden, psi, p)


@step
def adopt_change(state: Cells, p: int) -> None:
    """Correct the coefficients, and the fills in the state as if they had been made with them."""
    a, x, change = vector(state, A, p), vector(state, X, p), vector(state, CHANGE, p)
    add(a, a, constant(state, 1.0), change, p)
    for i in range(1, p):
        x[i] += dot(row(matrix(state, D, p), i, p), change, p)
