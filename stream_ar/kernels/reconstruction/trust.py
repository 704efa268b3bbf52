"""How far the robust method trusts its model over holding the last value.

Three track records compare the two on samples that neither had seen: one for the filter's own
predictions, and two for rehearsals, in which a copy of the model runs blind as if through a gap.
Each record regresses the signal's move on the forecast move. A fill goes that share of the way
from the held value to the forecast, less a margin for what could be luck.
"""

from stream_ar.kernels.compiler import step
from stream_ar.kernels.lanes import (
    Cells,
    Truth,
    Value,
    constant,
    larger,
    part,
    smaller,
    sqrt,
    where,
)
from stream_ar.kernels.reconstruction.layout import (
    GAP,
    LAST,
    MEAN,
    RECENT_NOISE,
    RECORD_SIZE,
    RECORDS,
    REHEARSALS,
    A,
    X,
    vector,
)
from stream_ar.kernels.rows import chunk_count, chunks, dot, row, scale, shift_in

(
    AGREEMENT,  # the sum of forecast move times real move
    BOLDNESS,  # the sum of the forecast move squared
    LUCK,  # the variance of their difference, taking each rehearsal as one draw
    OPEN_LUCK,  # the current rehearsal's draw
    USUAL_MOVE,  # a mean square, so that loud stretches do not drown the others
    TRUST,
    HELD,  # where the rehearsal began
    LEVEL,  # and the mean then
    RUNNING,
) = range(RECORD_SIZE)

SHORT, LONG = 16, 128  # the rehearsals' lengths
# For each record, one over the measured samples that it remembers, and the same for USUAL_MOVE.
RATES = (1 / 300, 1 / 300), (1 / 500, 1 / 20), (1 / 2000, 1 / 20)
MARGIN = 1.6  # standard errors
BENEFIT = 1.25  # so that a model which is nearly right is trusted wholly
LEASH = 2.0  # standard deviations


@step
def record(state: Cells, index: int) -> Cells:
    """Track record 0, 1 or 2."""
    return part(state, RECORDS + index * RECORD_SIZE, 0)


@step
def score(state: Cells, index: int, forecast: Value, move: Value, lanes: Truth) -> None:
    """Enter a forecast move and the real one in a track record."""
    book, (rate, usual_rate) = record(state, index), RATES[index]
    miss, keep = move - forecast, where(lanes, 1.0 - rate, 1.0)
    book[USUAL_MOVE] += where(lanes, usual_rate * (move * move - book[USUAL_MOVE]), 0.0)
    size = 2.0 * book[USUAL_MOVE] + usual_rate * miss * miss + state[RECENT_NOISE]
    weight = where(lanes, forecast / size, 0.0)
    book[AGREEMENT] = keep * book[AGREEMENT] + weight * move
    book[BOLDNESS] = keep * book[BOLDNESS] + weight * forecast
    book[LUCK] *= keep * keep
    book[OPEN_LUCK] += weight * miss


@step
def close_draw(book: Cells) -> None:
    """Errors within one rehearsal go together, so they are summed before they are squared."""
    book[LUCK] += book[OPEN_LUCK] * book[OPEN_LUCK]
    book[OPEN_LUCK] = 0.0


@step
def rehearse(state: Cells, index: int, sample: Value, lanes: Truth, p: int) -> None:
    """Run a rehearsal on by one sample, and score it in `lanes`."""
    book, a = record(state, index), vector(state, REHEARSALS + 2 * (index - 1), p)
    x = row(a, 1, p)
    ahead = smaller(larger(dot(a, x, p), -1e145), 1e145)  # the model may be explosive
    shift_in(x, ahead, x, constant(state, 0.0), a, p)
    forecast = ahead + (book[LEVEL] - book[HELD])
    score(state, index, forecast, sample - book[HELD], lanes & (book[RUNNING] > 0.0))


@step
def begin_rehearsal(state: Cells, index: int, able: Truth, p: int) -> None:
    """Copy the model and the state, as they would be if a gap began now."""
    book, a = record(state, index), vector(state, REHEARSALS + 2 * (index - 1), p)
    close_draw(book)
    book[HELD], book[LEVEL], book[RUNNING] = state[LAST], state[MEAN], where(able, 1.0, 0.0)
    scale(a, constant(state, 1.0), vector(state, A, p), p)
    for j in range(chunk_count(state, p)):
        chunks(row(a, 1, p))[j] = chunks(vector(state, X, p))[j] - state[MEAN]


@step
def abandon_rehearsals(state: Cells, broke: Truth, fresh: Truth) -> None:
    """A break is no test of the model, and a new scale makes the usual move another."""
    for index in range(3):
        book = record(state, index)
        book[RUNNING] = where(broke, 0.0, book[RUNNING])
        book[USUAL_MOVE] = where(fresh, 0.0, book[USUAL_MOVE])


@step
def review(state: Cells) -> None:
    """Turn each record into a trust from 0 to 1. An empty one follows the one before it."""
    trust = constant(state, 0.0)
    for index in range(3):
        book = record(state, index)
        doubt = MARGIN * sqrt(book[LUCK] + book[OPEN_LUCK] * book[OPEN_LUCK])
        earned = smaller(larger(BENEFIT * (book[AGREEMENT] - doubt) / book[BOLDNESS], 0.0), 1.0)
        trust = book[TRUST] = where(book[BOLDNESS] > 0.0, earned, trust)


@step
def trust_now(state: Cells, forecast: Value, variance: Value) -> Value:
    """The share of the forecast move to make, this far into the gap."""
    gap, beyond = state[GAP], larger(state[GAP] - (SHORT - 1.0), 0.0)
    trust = record(state, 0)[TRUST]
    trust += (record(state, 1)[TRUST] - trust) * gap / (gap + 3.0)
    trust += (record(state, 2)[TRUST] - trust) * beyond / (beyond + 12.0)
    # On a smooth signal even a slight pull towards the held value would swamp the model's error.
    return larger(1.0 - LEASH * sqrt(variance) / abs(forecast), trust)


@step
def trust_between(state: Cells, trust: Value) -> Value:
    """The share once both ends of the gap are known, which stops a forecast from straying."""
    return larger(trust + (record(state, 0)[TRUST] - trust) * 6.0 / (state[GAP] + 6.0), trust)


@step
def keep_schedule(state: Cells, now: int, able: Truth, p: int) -> None:
    """All channels review and rehearse at the same samples, so that lanes share the work."""
    if now % 4 == 0:
        review(state)
    if now % SHORT == 0:
        for index in range(1, 3 if now % LONG == 0 else 2):
            begin_rehearsal(state, index, able, p)
