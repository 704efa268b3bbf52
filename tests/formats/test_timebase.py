"""Times at sample indices, and their spelling."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_ar import codec
from stream_ar.errors import FormatError, InputError
from stream_ar.timebase import DAY, MONTH, Clock, Timebase, Timeline, clock_of_number


@pytest.mark.parametrize(
    ("timebase", "text"),
    [
        (Timebase(0, 0.0, 0.1), "0.3"),
        (Timebase(0, 0.05, 0.07), "0.26"),
        (Timebase(0, 0, 1 / 360), repr(3 / 360)),
        (Timebase(1, 1.7e12, 20.0, Clock("epoch", 1e-3)), "1700000000040"),
        (Timebase(0, 1700000000000000001, 7, Clock("epoch", 1e-9)), "1700000000000000022"),
        (Timebase(0, -100_000, 1, Clock("date", DAY)), "1696-03-20"),
        (Timebase(0, 0, 0.25, Clock("datetime", 1, "-03:30", 3)), "1969-12-31T20:30:00.750-03:30"),
        (Timebase(0, 0, 60e6, Clock("datetime", 1e-6, separator=" ")), "1970-01-01 00:03:00"),
        (Timebase(0, 34, 1, Clock("month", MONTH, day=31)), "1973-02-28"),
        (Timebase(0, 86_399, 1, Clock("time")), "00:00:02"),
    ],
)
def test_a_time_is_written_in_its_own_kind(timebase, text):
    assert timebase.text(3) == text
    assert codec.unpack(codec.pack(timebase)) == timebase


@given(st.integers(-(10**16), 10**17), st.integers(1, 10**9), st.integers(0, 1000))
def test_microseconds_agree_with_the_standard_library(origin, step, index):
    expected = datetime.datetime(1970, 1, 1) + datetime.timedelta(
        microseconds=origin + index * step
    )
    timebase = Timebase(0, origin, step, Clock("datetime", 1e-6, digits=6))
    assert timebase.text(index) == expected.isoformat(timespec="microseconds")


@pytest.mark.parametrize(
    "fault",
    [
        {"index": -1},
        {"origin": np.nan},
        {"origin": "0"},
        {"step": 0},
        {"step": np.inf},
        {"clock": 1},
    ],
)
def test_a_timebase_from_the_wire_is_checked(fault):
    fields = {"$": "Timebase", "index": 0, "origin": 0, "step": 1} | fault
    with pytest.raises(FormatError, match=next(iter(fault))):
        codec.unpack(codec.pack(fields))


@pytest.mark.parametrize(
    "fault", [{"kind": "x"}, {"unit": 0}, {"zone": "=1+1"}, {"digits": 4}, {"separator": ","}]
)
def test_a_clock_is_checked(fault):
    with pytest.raises(InputError, match=next(iter(fault))):
        Clock(**fault)


@pytest.mark.parametrize("kind", ["number", "epoch", "time", "datetime", "date", "month"])
@pytest.mark.parametrize(("origin", "step"), [(9e18, 9e18), (-(2**62), 1e-300), (0.5, 1e18)])
def test_an_absurd_timebase_still_has_a_spelling(kind, origin, step):
    assert len(Timebase(0, origin, step, Clock(kind)).texts(2**40, 3)) == 3


def test_a_timeline_picks_the_timebase_of_each_index():
    timeline = Timeline()
    assert timeline.text(5, rate=10.0) == "0.5"
    timeline.add(Timebase(0, 100, 1))
    timeline.add(Timebase(3, 0, 2))
    assert timeline.seconds(1, 4, 1.0).tolist() == [101, 102, 0, 2]


def test_a_large_number_is_taken_for_unix_time():
    units = [clock_of_number(time).unit for time in (1.7e9, 1.7e12, 1.7e15, 1.7e18)]
    assert units == [1, 1e-3, 1e-6, 1e-9]
    assert not clock_of_number(86_400).dated
