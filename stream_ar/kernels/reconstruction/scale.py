"""The robust method's running level and noise, on which its error bars rest."""

import numpy as np

from stream_ar.kernels.compiler import step
from stream_ar.kernels.lanes import Cells, Truth, Value, is_number, larger, negate, smaller, where
from stream_ar.kernels.reconstruction.layout import (
    AGE,
    COUNT,
    GAP,
    LAST,
    LATEST_NOISE,
    MEAN,
    NOISE,
    OLD_MEAN,
    RECENT_NOISE,
    ROUGHNESS,
    SPREAD,
    TIE_RATE,
)

# One over the number of measured samples that each average remembers.
LEVEL_RATE, SLOW_RATE, RECENT_RATE, LATEST_RATE = 1 / 1000, 1 / 500, 1 / 20, 1 / 5
NOISE_RISE = 100.0  # the most that one squared innovation counts for, in variances
NOISE_FALL = 10.0, 300.0  # the most that each average may exceed the next faster one by
AGE_AFTER_JUMP = 50.0
PROBATION = 50.0  # samples for which a new level may yet prove a passing excursion
SMALLEST = 1e-290


@step
def noise_ahead(state: Cells) -> Value:
    """The innovation variance to expect over this gap: the longer, the nearer the usual one."""
    now = 0.4 * state[RECENT_NOISE] + 0.6 * state[LATEST_NOISE]
    return now + (state[NOISE] - now) * 0.8 * state[GAP] / (state[GAP] + 5.0)


@step
def count_sample(state: Cells, lanes: Truth) -> Value:
    """Count a sample, and give the slow averages' rate: 0 outside `lanes`, and high at first."""
    count = state[COUNT] = state[COUNT] + where(lanes, 1.0, 0.0)
    return where(lanes, larger(2.0 / (count + 2.0), SLOW_RATE), 0.0)


@step
def update_noise(state: Cells, surprise: Value, rate: Value, moved: Truth, lanes: Truth) -> None:
    """Average `surprise`, the squared innovation for one step, over three spans."""
    recent, latest, slow = state[RECENT_NOISE], state[LATEST_NOISE], state[NOISE]
    # A noiseless signal must not drive the variance below what the arithmetic can resolve.
    floor = 1e-22 * state[SPREAD] + 1e-30 * state[LAST] * state[LAST] + SMALLEST
    clipped = smaller(surprise, NOISE_RISE * recent)
    latest += (clipped - latest) * larger(rate, LATEST_RATE)
    recent += (clipped - recent) * larger(rate, RECENT_RATE)
    slow += (smaller(surprise, 4.0 * NOISE_RISE * slow) - slow) * rate
    # An average falls only as fast as it forgets, which is too slow from a millionfold height.
    recent = larger(where(moved, smaller(recent, NOISE_FALL[0] * latest), recent), floor)
    slow = larger(smaller(slow, NOISE_FALL[1] * recent), floor)
    state[LATEST_NOISE] = where(lanes, latest, state[LATEST_NOISE])
    state[RECENT_NOISE] = where(lanes, recent, state[RECENT_NOISE])
    state[NOISE] = where(lanes, slow, state[NOISE])


@step
def update_level(state: Cells, sample: Value, stride: Value, rate: Value, lanes: Truth) -> None:
    """Average the level, the spread about it, and `stride`, the squared move for one step."""
    age = state[AGE] = state[AGE] + where(lanes, 1.0, 0.0)
    level_rate = where(lanes, larger(2.0 / (age + 2.0), LEVEL_RATE), 0.0)
    offset = sample - state[MEAN]
    state[MEAN] += level_rate * offset
    state[SPREAD] += level_rate * (offset * offset - state[SPREAD])
    rate = where(lanes, rate, 0.0)
    state[ROUGHNESS] += rate * (stride - state[ROUGHNESS])
    state[TIE_RATE] += rate * (where(stride > 0.0, 0.0, 1.0) - state[TIE_RATE])


@step
def move_level(state: Cells, level: Value, jumped: Truth, broke: Truth) -> None:
    """After a jump the mean moves with the signal. After any break it soon forgets the past."""
    first = jumped & negate(is_number(state[OLD_MEAN]))
    state[OLD_MEAN] = where(first, state[MEAN], state[OLD_MEAN])
    state[MEAN] = where(jumped, level, state[MEAN])
    state[AGE] = where(broke, smaller(state[AGE], AGE_AFTER_JUMP), state[AGE])


@step
def take_back_level(state: Cells, sample: Value, seen: Truth) -> Truth:
    """Whether a jump has proved a spike or a shock, whose peak would drag every fill to it."""
    old = where(state[AGE] < AGE_AFTER_JUMP + PROBATION, state[OLD_MEAN], np.nan)
    returned = seen & (abs(sample - old) < 0.5 * abs(sample - state[MEAN]))
    state[MEAN] = where(returned, old, state[MEAN])
    state[OLD_MEAN] = where(returned, np.nan, old)
    return returned


@step
def rescale(state: Cells, sample: Value, stride: Value, lanes: Truth) -> None:
    """Start every average again from one move of the signal."""
    for index in (NOISE, RECENT_NOISE, LATEST_NOISE, SPREAD, ROUGHNESS):
        state[index] = where(lanes, stride, state[index])
    state[MEAN], state[OLD_MEAN] = (
        where(lanes, sample, state[MEAN]),
        where(lanes, np.nan, state[OLD_MEAN]),
    )
    state[COUNT], state[AGE] = where(lanes, 0.0, state[COUNT]), where(lanes, 0.0, state[AGE])
