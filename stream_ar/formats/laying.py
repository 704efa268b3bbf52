"""The choices by which a time grid is laid through its first rows."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from stream_ar import limits
from stream_ar.errors import InputError
from stream_ar.formats.cadence import (
    Cadence,
    distinct_times,
    phases_of,
    simplest_step,
    tidy,
    wanders,
)
from stream_ar.formats.tracking import Tracker
from stream_ar.samples import Floats
from stream_ar.timebase import DAY, Clock

WITNESSES = 3  # rows that must agree before the clock is believed to have jumped
NEARBY = 16  # slots: a row no further behind than this is merely out of order


def choose_step(times: Floats, cadence: Cadence | None, clock: Clock, live: bool) -> float:
    """The step in ticks, where no rate is stated. A live grid must have one, whatever its times."""
    intervals = np.diff(distinct_times(times))
    if not len(intervals):
        return 1.0 if clock.kind in ("count", "month") else tidy(1 / clock.unit)
    if cadence:
        step = simplest_step(cadence, clock.unit)
    elif clock.kind == "count" and (intervals == np.rint(intervals)).all():
        step = float(np.gcd.reduce(intervals.astype(np.int64)))
    else:
        step = float(f"{np.median(intervals):.2e}")
        if not live:
            low, high = np.quantile(intervals, [0.05, 0.95]) * clock.unit
            raise InputError(
                f"the times lie on no single grid: most are {low:.3g} to {high:.3g} s apart; "
                f"state the rate to slot them at, such as --rate {1 / high:.2g}"
            )
    return step


def first_stretch(times: Floats) -> Floats:
    """The longest run of times in which the clock was not set back, since two runs interleave."""
    moves = np.diff(times)
    if not (moves > 0).any():
        return times
    resets = np.flatnonzero(moves < -NEARBY / 2 * np.median(moves[moves > 0]))
    longest = max(np.split(times, resets + 1), key=len)
    return longest if len(longest) >= len(times) / 8 else times


def earliest(times: list[Any], step: float, depth: int) -> Any:
    """The time of the first slot: the first row's, unless rows soon after it came before it."""
    reach = min(depth, 4 * len(times))
    near = [time for time in times[:depth] if 0 < (times[0] - time) / step <= reach]
    if not near or near[0] not in times[:NEARBY]:
        return times[0]
    # Rows that fill the slots before the first are out of order. Rows that take its slot again
    # come from a clock that was reset.
    slots = [round((time - times[0]) / step) for time in times[:depth]]
    return min(near) if len(set(slots)) > len(slots) - WITNESSES else times[0]


def aim(tracker: Tracker, cadence: Cadence, times: Floats, stated: bool) -> None:
    """Start the line from the grid of the first times, which count from its origin."""
    if wanders(phases_of(times, cadence.step)):
        tracker.loose, tracker.step = True, cadence.step
        return
    if stated and abs(cadence.step - tracker.step) > 4 * cadence.error + 1e-12 * tracker.step:
        tracker.step = cadence.step
    if not times.min():
        tracker.zero = cadence.phase
    tracker.spread, tracker.trusted = cadence.spread, min(len(times), 128)


def neatest_start(tracker: Tracker, samples: int) -> float:
    """The first slot's time from `origin`: the first row's or a round one, if the line allows."""
    if abs(tracker.zero) < 0.01 * tracker.step:
        return 0.0
    to_round = -math.remainder(tracker.origin, tracker.nominal)
    margin = 7 * tracker.spread * tracker.step / math.sqrt(samples)
    return to_round if abs(to_round - tracker.zero) < margin else tracker.zero


def fine_enough(clock: Clock, step: float) -> Clock:
    """The clock, written with as many digits as its slots need."""
    seconds = step * clock.unit
    if clock.kind == "date" and tidy(seconds / DAY) % 1 and seconds < 7 * DAY:
        clock = replace(clock, kind="datetime")
    while clock.kind in ("datetime", "time") and clock.digits < 9:
        resolutions = tidy(seconds * 10**clock.digits)
        if resolutions >= 100 or not resolutions % 1:
            break
        clock = replace(clock, digits=clock.digits + 3)
    return clock


def longest_gap(step: float, channels: int) -> int:
    """The most slots that one jump may leave lost, for a step in seconds. More is a break."""
    an_outage = min(max(100_000, 3600 / step), 1_000_000)
    within_a_year = max(1000, 360 * DAY / step)
    return int(min(an_outage, within_a_year, limits.GAP, limits.GAP_VALUES // channels))
