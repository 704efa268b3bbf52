"""Keeps what is plainly not signal out of sums that would remember it for ever.

A sample is suspect if it lies many times the largest recent jump away from the last good one.
Suspects count as lost. If they go on and agree with each other, the level has stepped, and the
reference steps with it. If they go on and disagree, or if the jumps collapse, what was learnt
describes another signal, and the channel starts again. Eight channels go side by side.
"""

from stream_ar.kernels.compiler import kernel, step
from stream_ar.kernels.lanes import (
    Cells,
    Truth,
    Value,
    any_lane,
    cells_of,
    is_number,
    larger,
    load,
    negate,
    smaller,
    store,
    where,
)
from stream_ar.kernels.levinson import Floats

NAN = float("nan")

LONGEST_STRIDE = 64.0  # a gap excuses a jump in proportion to its length, up to this
_LARGEST = 1e100  # sums of squares of more could overflow
_SUSPECT = 50.0  # times the largest recent jump
_COLLAPSE = _SUSPECT**2
_WARM_UP = 16.0  # jumps seen before any is suspect
_AGREEING = 32.0  # suspects in a row that make a level step
_STRIKES = 96.0  # suspects in a row that make another signal
_REVIEW = 128.0  # jumps between reviews of the largest
_FADE = 0.98  # of the largest jump, at each review

(
    REFERENCE,  # subtracted from the samples; NaN to start again at the next
    LAST,  # the last good sample,
    STRIDE,  # and how many slots ago it came
    PEAK,  # the largest recent jump, a slot
    LOUDEST,  # the largest since the last review,
    JUMPS,  # and how many there were
    REVIEWED,
    LEVEL,  # the mean of the last few good samples, from the reference
    REPEATS,  # of the same value
    ODD,  # the last suspect
    ODD_LEVEL,  # the mean of those that agree
    STRIKES,
    AGREEING,
    REJECTED,  # samples so far
    RESTART,  # one more than the row where another signal began; the caller clears it
    CELLS,
) = range(16)


@step
def _is_new(s: Cells, x: Value) -> Truth:
    return is_number(x) & negate(is_number(s[REFERENCE]))


@step
def _start_again(s: Cells, which: Truth, x: Value, n: int) -> None:
    s[REFERENCE], s[LAST] = where(which, x, s[REFERENCE]), where(which, x, s[LAST])
    s[STRIDE] = where(which, 1.0, s[STRIDE])
    s[RESTART] = where(which, n + 1.0, s[RESTART])
    for cell in range(PEAK, REJECTED):
        s[cell] = where(which, 0.0, s[cell])


@step
def _judge(s: Cells, x: Value) -> Value:
    """Deal with samples that break the record for a jump. Returns them, or NaN for suspects."""
    jump = abs(x - s[LAST]) / s[STRIDE]
    armed = s[REVIEWED] + s[JUMPS] > _WARM_UP
    suspect = armed & (jump > _SUSPECT * s[PEAK])
    s[PEAK] = where(suspect, s[PEAK], larger(jump, s[PEAK]))
    s[REJECTED] += where(suspect, 1.0, 0.0)
    s[STRIDE] -= where(suspect, 1.0, 0.0)  # waiting must not excuse a suspect

    # A word that repeats exactly is a fill value, however long it lasts.
    change = abs(x - s[ODD])
    moved = suspect & (change > 0.0)
    agreeing = where(change > _SUSPECT * s[PEAK], 0.0, s[AGREEING] + 1.0)
    s[AGREEING] = where(moved, agreeing, s[AGREEING])
    s[STRIKES] += where(moved, 1.0, 0.0)
    s[ODD] = where(suspect, x, s[ODD])

    share = 1.0 / (s[AGREEING] + 1.0)
    s[ODD_LEVEL] = where(moved, (1.0 - share) * s[ODD_LEVEL] + share * x, s[ODD_LEVEL])
    stepped = moved & (s[AGREEING] > _AGREEING)
    s[REFERENCE] = where(stepped, s[ODD_LEVEL] - s[LEVEL], s[REFERENCE])
    s[LAST] = where(stepped, x, s[LAST])
    s[REFERENCE] = where(s[STRIKES] > _STRIKES, NAN, s[REFERENCE])
    return where(suspect & is_number(s[REFERENCE]), NAN, x)


@step
def _review(s: Cells) -> None:
    """Let the largest jump fade, and give the signal up if its jumps have collapsed."""
    due = s[JUMPS] > _REVIEW
    s[REFERENCE] = where(due & (s[PEAK] > _COLLAPSE * s[LOUDEST]), NAN, s[REFERENCE])
    s[PEAK] = where(due, larger(smaller(s[LOUDEST], s[PEAK]), _FADE * s[PEAK]), s[PEAK])
    s[REVIEWED] = where(due, _REVIEW, s[REVIEWED])
    s[LOUDEST], s[JUMPS] = where(due, 0.0, s[LOUDEST]), where(due, 0.0, s[JUMPS])


@step
def _remember(s: Cells, x: Value) -> None:
    good, jump = is_number(x), abs(x - s[LAST])
    s[LOUDEST] = larger(jump, s[LOUDEST])
    s[JUMPS] += where(jump > 0.0, 1.0, 0.0)
    s[REPEATS] = where(jump > 0.0, 0.0, s[REPEATS] + where(good, 1.0, 0.0))
    s[LAST] = where(good, x, s[LAST])
    s[LEVEL] += where(good, x - s[REFERENCE] - s[LEVEL], 0.0) * (1 / _AGREEING)
    s[STRIDE] = where(good, 1.0, smaller(s[STRIDE] + 1.0, LONGEST_STRIDE))
    s[STRIKES], s[AGREEING] = where(good, 0.0, s[STRIKES]), where(good, 0.0, s[AGREEING])


def _screen(first: int, last: int, screens: Floats, samples: Floats, stuck: float) -> None:
    """Replace some groups of `samples` by their distance from the reference, or by NaN.

    A value that repeats more than `stuck` times is lost from then on.
    """
    for g in range(first, last):
        s = cells_of(screens, g)
        for n in range(len(samples)):
            x = load(samples, n, g, s)
            if any_lane((abs(x - s[LAST]) > s[PEAK] * s[STRIDE]) | _is_new(s, x)):
                s[REJECTED] += where(abs(x) > _LARGEST, 1.0, 0.0)
                x = _judge(s, where(abs(x) > _LARGEST, NAN, x))
            if any_lane(s[JUMPS] > _REVIEW):
                _review(s)
            fresh = _is_new(s, x)
            if any_lane(fresh):
                _start_again(s, fresh, x, n)
            _remember(s, x)
            store(samples, n, g, where(s[REPEATS] > stuck, NAN, x - s[REFERENCE]))


screen = kernel(_screen, _nrt=False)
