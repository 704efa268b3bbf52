"""Learns from the first packets how far the count and the clock move from one to the next."""

from typing import NamedTuple

import numpy as np

from stream_ar.formats.cadence import Cadence, simplest_step
from stream_ar.formats.ccsds.framing import COUNTS, Indices
from stream_ar.samples import Floats

_LARGEST_STEP = 1024


class Pace(NamedTuple):
    """`step` counts and `period` seconds a packet. Without a usable clock the period is 0."""

    step: int
    period: float = 0.0
    jitter: float = 0.0  # how far a time may be from its slot's and still count as that, in seconds
    regular: bool = False  # whether times can say how many packets lie between two
    counted: bool = True  # whether the count can, which is not so if it is fixed or shared


def difference(count: int, earlier: int) -> int:
    """How far the count has moved, the short way round."""
    return (count - earlier + COUNTS // 2) % COUNTS - COUNTS // 2


def differences(counts: Indices) -> Indices:
    """The same for each count after the first."""
    moved: Indices = (np.diff(counts) + COUNTS // 2) % COUNTS - COUNTS // 2
    return moved


def step_of(counts: Indices) -> int:
    """The largest step that explains the counts, but for a rare one such as a reset."""
    moves = np.abs(differences(counts))
    moves = moves[(moves > 0) & (moves <= _LARGEST_STEP)]
    if not len(moves):
        return 1
    usual = int(np.bincount(moves).argmax())
    divisors = (step for step in range(usual, 0, -1) if usual % step == 0)
    return next(step for step in divisors if np.mean(moves % step == 0) > 0.98)


def pace_of(counts: Indices, times: Floats, step: int) -> Pace:
    """The pace of packets in their order of arrival."""
    slots, seconds = differences(counts) / step, np.diff(times)
    period = _period_without_count(slots, seconds)
    counted = not period
    if period:
        slots = np.rint(seconds / period)
    usable = (slots >= 1) & np.isfinite(seconds)
    slots, seconds = slots[usable], seconds[usable]
    if not len(slots):
        return Pace(step)
    usual = float(np.quantile(seconds / slots, 0.5, method="lower"))
    close = np.abs(seconds - usual * slots) < 0.4 * usual * np.sqrt(slots)
    regular = bool(close.mean() >= 0.8)
    if not regular:  # packets in bursts, or a clock that is coarser than they are frequent
        if np.mean(seconds < 0) > 0.1 or not (seconds > 0).any():
            return Pace(step)
        close = (seconds >= 0) & (seconds <= 10 * np.quantile(seconds[seconds > 0], 0.97))
    slots, seconds = slots[close], seconds[close]
    period = float(seconds.sum() / slots.sum())
    wander = float(np.ptp(np.cumsum(np.append(0, seconds - period * slots))))
    doubt = (wander + 2 * float(np.spacing(np.nanmax(np.abs(times))))) / float(slots.sum())
    jitter = max(0.01 * period, min(1.5 * wander, 0.4 * period) if regular else 1.5 * wander)
    fitted = Cadence(period, min(doubt, 0.05 * period) / 3.5, 0.0, 0.0)
    return Pace(step, simplest_step(fitted, 1.0), jitter, regular, counted or not regular)


def _period_without_count(slots: Floats, seconds: Floats) -> float:
    """The clock's period if it is even while the count stands still or moves unevenly, else 0."""
    slots, seconds = slots[seconds > 0], seconds[seconds > 0]
    if len(seconds) < 12:
        return 0.0
    period = float(np.median(seconds))
    moves = slots[np.abs(seconds / period - 1) < 0.1]
    if len(moves) < 0.6 * len(slots):
        return 0.0
    usual = np.median(moves)
    return 0.0 if usual and np.mean(moves == usual) > 0.8 else period
