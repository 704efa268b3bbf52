"""Times and ticks along an axis of samples."""

from datetime import datetime

import numpy as np
import pytest

from stream_ar.plots.history.axis import TimeAxis
from stream_ar.timebase import DAY, MONTH, Clock, Timebase

NOON = datetime.fromisoformat("2024-02-29T12:00:00Z").timestamp()


def axis_of(*timebases):
    axis = TimeAxis()
    for timebase in timebases:
        axis.add(timebase)
    return axis


def ticks(axis, start, stop):
    return {tick.label: round(tick.index, 3) for tick in axis.ticks(start, stop, 100)}


def test_without_a_timebase_time_is_index_over_rate():
    axis = TimeAxis()
    axis.rate = 100.0
    assert ticks(axis, 130, 460) == {f"{n / 2:.1f}": 50 * n for n in range(3, 10)}
    assert (axis.label, axis.texts([151])) == ("time (s)", ["1.51 s"])


@pytest.mark.parametrize(
    ("timebase", "label", "text"),
    [
        (Timebase(0, 500, 5, Clock(unit=1e-3)), "time (ms)", "550 ms"),
        (Timebase(0, 7, 1, Clock("count")), "count", "17"),
        (Timebase(0, NOON * 1e3, 250, Clock("epoch", 1e-3)), "time (UTC)", "2024-02-29 12:00:02.5"),
        (Timebase(0, NOON, 30, Clock("datetime")), "time", "2024-02-29 12:05:00"),
        (
            Timebase(0, NOON, 30, Clock("datetime", zone="+02:00")),
            "time (UTC+02:00)",
            "2024-02-29 14:05:00",
        ),
        (Timebase(0, 0, 7, Clock("date", DAY)), "date", "1970-03-12"),
        (Timebase(0, -24, 1, Clock("month", MONTH)), "date", "1968-11-01"),
    ],
)
def test_times_are_of_the_inputs_own_kind(timebase, label, text):
    axis = axis_of(timebase)
    assert (axis.label, axis.texts([10])) == (label, [text])


def test_the_date_is_written_where_it_changes():
    axis = axis_of(Timebase(0, NOON, 60, Clock("datetime", zone="Z")))
    assert ticks(axis, 0, 1441) == {
        "12:00\n2024-02-29": 0,
        "18:00": 360,
        "00:00\n2024-03-01": 720,
        "06:00": 1080,
        "12:00": 1440,
    }


def test_years_begin_on_their_first_day():
    marks = ticks(axis_of(Timebase(0, -4000, 1, Clock("date", DAY))), 0, 16_000)
    assert list(marks) == ["1960", "1970", "1980", "1990", "2000"]
    assert marks["1980"] == 4000 + 3652


def test_ticks_follow_a_clock_that_resets():
    axis = axis_of(Timebase(0, 1000, 1), Timebase(350, 0, 1))
    assert ticks(axis, 0, 700) == {"1000": 0, "1100": 100, "1200": 200, "1300": 300} | {
        "100": 450,
        "200": 550,
        "300": 650,
    }


def test_a_drifting_clock_is_kept_in_bounded_memory_with_its_breaks():
    axis = TimeAxis()
    for index in range(0, 100_000, 10):
        axis.add(Timebase(index, index * 1.00001 + (1e6 if index >= 510 else 0), 1))
    assert len(axis._timeline.timebases) <= 4096
    np.testing.assert_allclose(axis.times([5, 505, 515]), [5, 505, 1e6 + 515], atol=0.1)


def test_times_beyond_the_calendar_are_shown_as_numbers():
    marks = ticks(axis_of(Timebase(0, 1e15, 1e6, Clock("epoch"))), 0, 1000)
    assert marks["1000000000000000"] == 0
