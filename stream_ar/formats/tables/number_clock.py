"""Decides what a time column of plain numbers counts."""

import numpy as np

from stream_ar.formats.tables.evidence import Evidence, counts
from stream_ar.formats.tables.names import time_unit_of
from stream_ar.formats.tables.numbers import Columns
from stream_ar.formats.tables.rows import Notes
from stream_ar.options.table import TIME_UNITS, TableOptions
from stream_ar.timebase import DAY, Clock, clock_of_number

_RECENT = 946_684_800  # the year 2000, in Unix time
_SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119


def clock_of_column(
    place: int, columns: Columns, evidence: Evidence, options: TableOptions, notes: Notes
) -> Clock:
    """By a stated unit, else by the rate, else by the size of the numbers; else seconds."""
    name, values, role = columns.names[place], evidence.values(place), evidence.roles[place]
    typical, rate = float(np.median(values)), options.rate or columns.header.rate
    word = options.time_unit or time_unit_of(name, columns.unit(place))
    epoch = clock_of_number(typical)
    if word == "count" or (not word and not epoch.dated and place in evidence.counters()):
        return Clock("count")
    if word:
        return epoch if epoch.unit == TIME_UNITS[word] else Clock(unit=TIME_UNITS[word])
    steps = np.abs(np.diff(values))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    if rate and step and not (epoch.dated and step * epoch.unit * rate < 100):
        if word := _unit_that_agrees(step * rate):
            if word != "s":
                notes.say(f"{name!r:.60} is read in {word}, to agree with the rate")
            return Clock(unit=TIME_UNITS[word])
        if counts(values) and step == 1 and (rate > 1 or role not in ("time", "t")):
            return Clock("count")
    if epoch.dated:
        if typical * epoch.unit < _RECENT:
            notes.warn(
                f"{name!r:.60} is read as Unix time of the last century; "
                "if it counts from a start-up, say --time-unit"
            )
        return epoch
    if _SPREADSHEET_DAYS[0] < typical < _SPREADSHEET_DAYS[1] and (role == "date" or _in_days(step)):
        notes.warn(f"{name!r:.60} is read as a spreadsheet's days; see --time-unit")
        return Clock(unit=DAY)
    # Steps of 10 or more may be milliseconds, and a ragged one days: seconds are only a guess.
    if not rate and (step >= 10 or (step and not _is_round(step) and not _is_round(1 / step))):
        notes.say(f"{name!r:.60} has no unit, and is read in seconds; see --time-unit")
    return Clock()


def _unit_that_agrees(slots: float) -> str | None:
    """The unit in which a usual step is about one slot, if in seconds it is so many `slots`."""
    for word, unit in TIME_UNITS.items():
        if abs(slots * unit - 1) < 0.1 or (unit < 1 and 0.9 < slots * unit < 4):
            return word
    return None


def _in_days(step: float) -> bool:
    """Steps such as 0.041666 are whole minutes in days, and nothing anybody chose in seconds."""
    minutes = 1440 * step
    return minutes > 0.9 and abs(minutes - round(minutes)) < 1e-3 and round(minutes) % 9 != 0


def _is_round(value: float) -> bool:
    return abs(float(f"{value:.2e}") / value - 1) < 1e-4
