"""Tests on the raw samples: runs of one value, runs of lost samples, and a rise in loss.

The state `s` is a row of cells for eight channels; the names below are its places.
"""

from stream_ar.kernels.compiler import step
from stream_ar.kernels.lanes import Cells, Truth, Value, larger, negate, smaller, sqrt, where

LAST = 0  # the last measured value; NaN before the first
REPEATS = 1  # how often it has come again
REPEAT_AGE = 2  # slots since the first repeat, inclusive
FROZEN = 3  # 1 while the value counts as stuck
RUNS = 4  # finished runs of one value, with forgetting
RUN_SAMPLES = 5  # the samples in them
RUN_MASS = 6  # over those samples, the sum of the repeats before each
USUAL_RUN = 7  # a run that the channel's record makes unremarkable
RUN_LIMIT = 8  # the repeats that mean stuck
COARSENESS = 9  # 0 for a continuous signal, towards 1 if it rarely moves by a count
QUANTUM = 10  # the smallest step so far: one count, if the signal is in counts
LEAP_AGE = 11  # slots since a step of more than two counts

GAP = 12  # lost slots in a row
USUAL_GAP = 13
LOSS = 14  # the usual share of lost slots
LOSS_COUNT = 15  # the slots behind that share
ALLOWED = 16  # the share that is not yet a rise
NEW_SLOTS, NEW_LOST = 17, 18  # since the last review
EXCESS = 19  # Page's cumulative sum of the losses above ALLOWED
EXCESS_SQUARES = 20  # the squared lengths of the gaps in it
EXCESS_AGE, EXCESS_SLOTS, EXCESS_LOST = 21, 22, 23
SIZE = 24

SILENT_GAP = 1024  # the shortest gap that is silence
COUNTED_GAP = 256  # the rest of a longer gap is an outage, and says nothing of the share lost
_LEAST_EXCESS, _SURE_EXCESS = 32, 2048
_RUN_KEEP = 1 - 1 / 2048
_RECORD_KEEP = 1 - 1 / 16_384
_LOSS_MEMORY = 4096
_NORMAL = 1e-30  # keeps what decays for ever out of the slow, subnormal numbers


@step
def _get_used_to(usual: Value, length: Value, limit: Value, room: float) -> Value:
    """Allow `room` times a finished run in future, but raise the limit by no more at a time."""
    return larger(_RECORD_KEEP * usual, room * smaller(length, limit) + 1)


@step
def watch_repeats(s: Cells, x: Value, present: Truth) -> Truth:
    """Count repeats. True where the value has just become stuck, or has just come free."""
    same = x == s[LAST]
    ended = present & negate(same) & (s[LAST] == s[LAST])
    was_frozen = s[FROZEN] > 0
    limit = larger(s[RUN_LIMIT], s[USUAL_RUN])
    r = smaller(s[REPEATS], s[RUN_LIMIT])
    s[RUNS] = where(ended, _RUN_KEEP * s[RUNS] + 1, s[RUNS])
    s[RUN_SAMPLES] = where(ended, _RUN_KEEP * s[RUN_SAMPLES] + r + 1, s[RUN_SAMPLES])
    s[RUN_MASS] = where(ended, _RUN_KEEP * s[RUN_MASS] + 0.5 * r * (r + 1), s[RUN_MASS])
    s[USUAL_RUN] = where(ended, _get_used_to(s[USUAL_RUN], s[REPEATS], limit, 1.5), s[USUAL_RUN])

    size = abs(x - s[LAST])
    s[QUANTUM] = where(ended, smaller(size, s[QUANTUM]), s[QUANTUM])
    s[LEAP_AGE] = where(size > 2.5 * s[QUANTUM], 0.0, s[LEAP_AGE] + 1)

    repeats = where(ended, 0.0, s[REPEATS] + where(same, 1.0, 0.0))
    s[REPEATS] = repeats
    s[REPEAT_AGE] = where(repeats > 0, s[REPEAT_AGE] + 1, 0.0)
    s[LAST] = where(present, x, s[LAST])
    frozen = (was_frozen & negate(ended)) | (same & (repeats >= limit))
    s[FROZEN] = where(frozen, 1.0, 0.0)
    return (frozen & negate(was_frozen)) | (was_frozen & ended)


@step
def review_repeats(s: Cells, rarity: float) -> None:
    """Set how long a run has a chance of exp(-rarity), with room for what few runs leave unknown.

    Runs of a slow, coarse signal are far from geometric, so the scale is weighted to the long ones.
    """
    s[RUN_MASS] += _NORMAL
    scale = s[RUN_MASS] / (s[RUN_SAMPLES] + 1e-9)
    unknown = 1 + 2 * rarity * (scale + 1) / (s[RUN_SAMPLES] + 1e-9)
    s[RUN_LIMIT] = 4 + rarity * (1.5 * scale + 0.3) * unknown * unknown
    current = where(s[FROZEN] > 0, 0.0, s[REPEATS])
    repeated = 1 - (s[RUNS] + 1) / (s[RUN_SAMPLES] + current + 1)
    s[COARSENESS] = repeated * repeated


@step
def watch_gaps(s: Cells, present: Truth) -> Truth:
    """Count lost slots in a row. True where the gap has just become silence, or a silence ends."""
    limit = larger(s[USUAL_GAP], SILENT_GAP)
    back = present & (s[GAP] >= limit)
    s[USUAL_GAP] = where(present, _get_used_to(s[USUAL_GAP], s[GAP], limit, 2.0), s[USUAL_GAP])
    gap = where(present | negate(s[LAST] == s[LAST]), 0.0, s[GAP] + 1)
    s[GAP] = gap
    return back | ((gap >= limit) & (gap - 1 < limit))


@step
def _stands_out(s: Cells, gaps: float, sure: float) -> Truth:
    """Whether the excess is worth so many gaps of its own sizes, or is `sure` whatever they are."""
    excess = s[EXCESS]
    many = excess * excess > gaps * s[EXCESS_SQUARES]
    return (many & (excess > _LEAST_EXCESS)) | (excess > sure)


@step
def watch_loss(s: Cells, rarity: float) -> Truth:
    """True where loss has risen.

    The excess is measured against its own gaps' lengths, so it takes many gaps, whatever their
    size: one long gap, or losses that always come in bursts, do not pass for a rise.
    """
    gap = s[GAP]
    counted = where((gap <= COUNTED_GAP) & (s[LAST] == s[LAST]), 1.0, 0.0)
    lost = where(gap > 0, counted, 0.0)
    s[NEW_SLOTS] += counted
    s[NEW_LOST] += lost
    excess = larger(s[EXCESS] + lost - counted * s[ALLOWED], 0.0)
    going = excess > 0
    s[EXCESS] = excess
    s[EXCESS_SQUARES] = where(going, s[EXCESS_SQUARES] + lost * (2 * gap - 1), 0.0)
    s[EXCESS_AGE] = where(going, s[EXCESS_AGE] + 1, 0.0)
    s[EXCESS_SLOTS] = where(going, s[EXCESS_SLOTS] + counted, 0.0)
    s[EXCESS_LOST] = where(going, s[EXCESS_LOST] + lost, 0.0)
    return _stands_out(s, rarity, _SURE_EXCESS)


@step
def review_loss(s: Cells) -> None:
    """Fold the new slots into the usual loss, unless they may be part of a rise."""
    suspect = _stands_out(s, 2.5, 2 * COUNTED_GAP)
    s[NEW_SLOTS], s[NEW_LOST] = where(suspect, 0.0, s[NEW_SLOTS]), where(suspect, 0.0, s[NEW_LOST])
    count = smaller(s[LOSS_COUNT] + s[NEW_SLOTS], _LOSS_MEMORY)
    loss = s[LOSS] + (s[NEW_LOST] - s[NEW_SLOTS] * s[LOSS]) / larger(count, 1.0)
    s[LOSS], s[LOSS_COUNT] = loss + _NORMAL, count
    s[ALLOWED] = loss + 0.03 + 0.25 * sqrt(larger(loss * (1 - loss), 0.0)) + 16 / (count + 16)
    s[NEW_SLOTS], s[NEW_LOST] = 0.0, 0.0
