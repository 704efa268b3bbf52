"""The robust method: the filter, its learning and its guards, a sample at a time."""

from stream_ar.kernels.compiler import step
from stream_ar.kernels.lanes import (
    Cells,
    Truth,
    Value,
    any_lane,
    constant,
    is_number,
    negate,
    where,
)
from stream_ar.kernels.reconstruction.filter import (
    advance,
    delay,
    earlier,
    predict_variance,
    refine,
    within_max_gap,
)
from stream_ar.kernels.reconstruction.guards import (
    believe,
    check_adrift,
    count_misfits,
    count_ties,
    has_new_scale,
    is_jump,
    is_scale_in_doubt,
    is_stuck,
    range_variance,
    remember_move,
    restart_filter,
)
from stream_ar.kernels.reconstruction.layout import (
    ADRIFT,
    CHANGE,
    FILLED,
    GAP,
    LAST,
    MEAN,
    RECENT_NOISE,
    RESERVE,
    ROUGHNESS,
    UNIT,
    VALUE,
    VARIANCE,
    WAITING,
    WEIGHT,
    slot,
    vector,
)
from stream_ar.kernels.reconstruction.learning import (
    adopt_change,
    advance_derivative,
    predict,
    update_model,
)
from stream_ar.kernels.reconstruction.scale import (
    SMALLEST,
    count_sample,
    move_level,
    noise_ahead,
    rescale,
    take_back_level,
    update_level,
    update_noise,
)
from stream_ar.kernels.reconstruction.trust import (
    abandon_rehearsals,
    close_draw,
    keep_schedule,
    record,
    rehearse,
    score,
    trust_between,
    trust_now,
)
from stream_ar.kernels.rows import clear

# A smoother leans on the model more than a forecast does, so the model's faults show more.
SMOOTHER_MARGIN = 1.2


@step
def weigh(
    state: Cells,
    sample: Value,
    centred: Value,
    move: Value,
    F: Value,
    U: Value,
    seen: Truth,
    adrift: Truth,
) -> tuple[Truth, Truth, Value]:
    """Pass a sample through the guards and into the averages.

    Returns whether it may teach the model, whether the filter must restart from it, and its squared
    innovation for one step.
    """
    e = sample - (state[MEAN] + centred)
    stride = move * move / (state[GAP] + 1.0)
    moved = stride > SMALLEST
    count_ties(state, moved, seen)
    fresh = has_new_scale(state, moved)
    surprise = e * e / (F + U / (state[RECENT_NOISE] + SMALLEST))
    returned = take_back_level(state, sample, seen)
    jumped = seen & is_jump(state, surprise) & negate(fresh | adrift | returned)
    count_misfits(state, move, jumped, moved, fresh)
    remember_move(state, move, moved, fresh)
    broke = seen & (fresh | adrift | jumped | returned)
    telling = seen & negate(fresh | is_stuck(state)) & (state[RECENT_NOISE] > 0.0)

    if any_lane(broke):
        move_level(state, sample - centred, jumped, broke)
        rescale(state, sample, stride, fresh | (seen & (state[RECENT_NOISE] == 0.0)))
        abandon_rehearsals(state, broke, fresh)
    return telling, broke, surprise


@step
def close_gap(
    state: Cells, move: Value, unit: Value, seen: Truth, broke: Truth, head: int, lag: int, p: int
) -> None:
    """Finish the pending fills of a gap that this sample ends.

    The share of each fill that held the last value becomes a straight line across the gap. At a
    break, which may lie anywhere in the gap, the whole fill does, and earlier fills are final.
    """
    length = state[GAP] + 1.0
    for age in range(1, lag + 1):
        if not any_lane(broke | (seen & (length > age))):
            break
        fill = earlier(state, head, age, lag, p)
        inside = seen & (length > age) & (fill[FILLED] > 0.0)
        along = 1.0 - age / length
        blended = fill[VALUE] + fill[RESERVE] + (1.0 - fill[WEIGHT]) * along * move
        line = inside & broke
        fill[VALUE] = where(line, state[LAST] + along * move, where(inside, blended, fill[VALUE]))
        bridge = (state[ROUGHNESS] * length + move * move) * along * (1.0 - along)
        fill[UNIT] = where(line, bridge, where(inside & (fill[WEIGHT] > 0.0), unit, fill[UNIT]))
        fill[VARIANCE] = where(line, 1.0, fill[VARIANCE])
        fill[WEIGHT] = where(broke, 0.0, fill[WEIGHT])


@step
def choose_fill(
    state: Cells, forecast: Value, variance: Value, adrift: Truth
) -> tuple[Value, Value, Value]:
    """A fill between the held value and the model's, its variance, and the model's share in it."""
    holding = adrift | is_stuck(state) | is_scale_in_doubt(state)
    # A share too small to matter, unlike 0, leaves the fill's variance open to refinement.
    share = where(holding, 0.0, trust_now(state, forecast, variance) + 1e-100)
    withheld, rounding = where(holding, 0.0, (1.0 - share) * forecast), 1e-16 * state[LAST]
    variance, widest = variance + withheld * withheld, range_variance(state)
    variance = where(adrift | ((state[GAP] > 0.0) & (variance > widest)), widest, variance)
    value = state[LAST] + where(holding, 0.0, share * forecast)
    return value, variance + rounding * rounding, share


@step
def update_averages(
    state: Cells,
    sample: Value,
    move: Value,
    surprise: Value,
    telling: Truth,
    adrift: Truth,
    broke: Truth,
) -> None:
    """A jump says nothing of the spread, and a forecast that was given up nothing of the noise."""
    rate = count_sample(state, telling)
    update_noise(state, surprise, rate, abs(move) > 0.0, telling & negate(adrift))
    stride = move * move / (state[GAP] + 1.0)
    update_level(state, sample, stride, rate, telling & (adrift | negate(broke)))


def robust_sample(
    state: Cells, given: Value, now: int, head: int, lag: int, p: int
) -> tuple[Value, Truth, Value]:
    """Take one sample. Returns the one `lag` before it, whether it is a fill, and its variance."""
    # Predict.
    F = predict_variance(state, p)
    centred, U = predict(state, p)
    adrift = check_adrift(state, F, U)
    centred = where(adrift, 0.0, centred)
    predicted, noise = state[MEAN] + centred, noise_ahead(state)
    forecast, variance = predicted - state[LAST], noise * F + U

    # Fill a lost sample.
    waiting = state[WAITING] > 0.0
    filled = within_max_gap(state, negate(is_number(given)), head, lag, p) & negate(waiting)
    value, error, share = given, variance, constant(state, 0.0)
    if any_lane(filled):
        fill, error, share = choose_fill(state, forecast, variance, adrift)
        value = where(filled, fill, given)
    weight = where(share > 0.0, trust_between(state, share), 0.0) if lag else share

    # Learn from a measured one.
    move = where(waiting, 0.0, given - state[LAST])
    seen = believe(state, given, given - predicted, move, variance)
    sample, move = where(seen, given, state[LAST]), where(seen, move, 0.0)
    e = where(seen, sample - predicted, 0.0)
    learn = broke = seen
    if any_lane(seen):
        telling, broke, surprise = weigh(state, sample, centred, move, F, U, seen, adrift)
        learn = telling & negate(broke)
        update_model(state, e, F, U, learn, p)
        score(state, 0, forecast, move, learn)
        close_draw(record(state, 0))
        if lag:
            unit = SMOOTHER_MARGIN * (0.9 * noise + 0.1 * surprise) + U / F
            close_gap(state, move, unit, seen, broke, head, lag, p)
        update_averages(state, sample, move, surprise, telling, adrift, broke)
    else:
        clear(vector(state, CHANGE, p), negate(seen), p)
    rehearse(state, 1, sample, learn, p)
    rehearse(state, 2, sample, learn, p)

    # Move on. While adrift the filter idles on the held value, so that nothing overflows.
    gain, hidden = where(seen & negate(broke), 1.0 / F, 0.0), where(seen | adrift, 0.0, 1.0)
    if lag:
        refine(state, e, gain, hidden, True, head, lag, p)
    advance_derivative(state, gain, hidden, p)
    advance(state, where(seen | adrift, sample, predicted), e, F, gain, hidden, p)
    if any_lane(learn):
        adopt_change(state, p)
    if any_lane(broke):
        restart_filter(state, sample, broke, p)
        state[ADRIFT] = where(seen, 0.0, state[ADRIFT])
        state[WAITING] = where(seen, 0.0, state[WAITING])
    state[LAST], state[GAP] = sample, where(seen, 0.0, state[GAP] + 1.0)
    keep_schedule(state, now, state[ADRIFT] == 0.0, p)

    if lag:
        value, filled, error = delay(state, head, value, filled, F, error / F, weight, p)
        slot(state, head, p)[RESERVE] = (weight - share) * forecast
    return value, filled, error
