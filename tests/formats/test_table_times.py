"""Every usual way to write a time, and the columns that only look like one."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stream_ar as sar
from stream_ar.formats.tables.dates import parse_dates, parse_iso
from tests.formats import test_tables

read = test_tables.read

START = datetime.datetime(2024, 2, 28, 22, 30)
SLOTS = [n for n in range(60) if n != 7]
TIMES = [START + datetime.timedelta(hours=n) for n in SLOTS]
HOURS = np.datetime64(START) + np.arange(60) * np.timedelta64(1, "h")
NOISE = np.round(np.random.default_rng(0).normal(size=400), 3)


def table(header, cells, separator=","):
    rows = (f"{cell}{separator}{value}\n" for cell, value in zip(cells, NOISE, strict=False))
    return (f"{header}{separator}x\n" if header else "") + "".join(rows)


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time", "%Y-%m-%dT%H:%M:%S"),
        ("when", "%Y-%m-%d %H:%M"),
        ("", "%Y/%m/%d %H:%M:%S.%f"),
        ("time", "%Y-%m-%dT%H:%M:%SZ"),
        ("time", "%Y-%m-%d %H:%M:%S UTC"),
        ("time", "%Y%m%dT%H%M%S"),
        ("time", "%Y%m%d%H%M%S"),
        ("", "%Y%m%d%H%M"),
        ("SCET", "%Y-%jT%H:%M:%S.000"),
        ("time", "%Y:%j:%H:%M:%S"),
        ("time", "%Y/%j %H:%M"),
        ("time", "%d/%m/%Y %H:%M"),
        ("time", "%m/%d/%Y %I:%M:%S %p"),
        ("time", "%m/%d/%y %I:%M%p"),
        ("Zeit", "%d.%m.%Y %H:%M:%S"),
        ("time", "%d-%b-%Y %H:%M:%S"),
        ("time", '"%B %d, %Y %I:%M %p"'),
        ("time", "%a %b %d %H:%M:%S %Y"),
        ("time", '"%a, %d %b %Y %H:%M:%S GMT"'),
        ("Date,Time", "%d/%m/%Y,%H.%M.%S"),
        ("Datum,Uhrzeit", "%d.%m.%y,%H.%M.%S"),
        ("Time,Date", "%I:%M %p,%Y-%m-%d"),
        ("date,time", "%Y%m%d,%H%M"),
        ("date,hour,minute", "%Y-%m-%d,%H,%M"),
        ("Year,Month,Day,Hour,Minute,Second", "%Y,%m,%d,%H,%M,%S"),
        ("day,month,year,hour,min", "%d,%m,%Y,%H,%M"),
        ("YY,MM,DD,hh,mm", "%y,%m,%d,%H,%M"),
        ("year,doy,hhmm", "%Y,%j,%H%M"),
        ("year,month,day,time", "%Y,%m,%d,%H:%M"),
        ("", "%Y,%m,%d,%H,%M"),
        ("", "%Y,%j,%H,%M"),
        ("MESS_DATUM", "%Y%m%d%H%M"),
        ("'Time'", "'%Y-%m-%d %H:%M'"),
        ("time", "%Y.%j.%H.%M.%S"),
        ("time", "%y-%j-%H:%M:%S"),
        ("time", "%Y%j%H%M%S"),
        ("time", "%H:%M:%S %d/%m/%Y"),
        ("time", "[%Y-%m-%d %H:%M:%S]"),
        ("time", "%Y年%m月%d日 %H:%M"),
        ("time", "%Y-%m-%dT%H:%M:%S TAI"),
        ("date,time", "%Y%m%d,%H%M%S"),
        ("Y,M,D,h,m", "%Y,%m,%d,%H,%M"),
        ("obs_year,obs_month,obs_day,obs_hour,obs_minute", "%Y,%m,%d,%H,%M"),
    ],
)
def test_each_form_gives_the_same_times(read, header, form, order):
    record = read(table(header, [time.strftime(form) for time in TIMES[::order]]))
    np.testing.assert_equal(record.times, HOURS)
    np.testing.assert_equal(record.values[SLOTS], NOISE[:59, None][::order])
    assert record.rate == 1 / 3600


@pytest.mark.parametrize("header", ["time x", "date time x", "date time half x"])
def test_a_time_may_hold_the_separator(read, header):
    rows = table("", [time.strftime("%Y-%m-%d %I:%M:%S %p") for time in TIMES], " ")
    record = read(f"{header}\n{rows}")
    np.testing.assert_equal(record.times, HOURS)
    assert record.channels == ("x",)


def test_a_change_of_zone_is_no_gap(read):
    cells = ["2024-03-31T00:00+01:00", "2024-03-31T01:00+0100", "2024-03-31 03:00 CEST"]
    assert read(table("time", cells)).times.astype(str).tolist()[::2] == [
        "2024-03-30T23:00:00",
        "2024-03-31T01:00:00",
    ]


@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9])
@pytest.mark.parametrize("header", ["timestamp", "t", ""])
def test_unix_time_from_seconds_to_nanoseconds(read, header, scale):
    ticks = [(1_700_000_000 + 2 * n) * scale + 1 for n in range(20)]
    record = read(table(header, ticks))
    assert (record.rate, record.times.tolist()) == (0.5, ticks)


def test_seconds_and_nanoseconds_in_two_columns(read):
    cells = [f"{1_700_000_000 + n // 4},{n % 4 * 250_000_000 + 1}" for n in range(20)]
    record = read(table("secs,nsecs", cells))
    assert (record.rate, str(record.times[1])) == (4, "2023-11-14T22:13:20.250000001")


@pytest.mark.parametrize(
    ("header", "options", "rate"),
    [
        ("time", {}, 0.2),
        ("Time (ms)", {}, 200),
        ("t_us", {}, 2e5),
        ("elapsedMinutes", {}, 1 / 300),
        ("MJD", {}, 1 / 432_000),
        ("time", {"time_unit": "ms"}, 200),
        ("time", {"rate": 200}, 200),
        ("seq", {}, 1),
        ("seq", {"rate": 50}, 50),
        ("depth", {"time": "depth"}, 0.2),
    ],
)
def test_the_unit_of_plain_numbers(read, header, options, rate):
    record = read(table(header, [0, 5, 10, 20, 25]), **options)
    assert (record.rate, record.channels) == (pytest.approx(rate), ("x",))
    assert record.times.tolist() == [0, 5, 10, 15, 20, 25]


def test_jittered_milliseconds_at_a_stated_rate(read):
    record = read(table("time", [0, 5.2, 9.9, 20.1]), rate=200)
    assert np.isnan(record["x"]).tolist() == [False, False, False, True, False]


@pytest.mark.parametrize(
    ("header", "form", "day"),
    [
        ("date", "{0}-{1:02}-01", 1),
        ("month", "{0}-{1:02}", 1),
        ("date", "15/{1}/{0}", 15),
        ("date", "01/{1:02}/{0}", 1),
        ("date", "{1}/1/{0}", 1),
        ("date", "{0}{1:02}", 1),
        ("year,month", "{0},{1}", 1),
    ],
)
def test_months_are_a_grid_of_their_own(read, header, form, day):
    record = read(table(header, [form.format(1949 + n // 12, n % 12 + 1) for n in SLOTS]))
    months = np.datetime64("1949-01") + np.arange(60)
    np.testing.assert_equal(record.times, months.astype("M8[D]") + day - 1)


def test_times_of_day_run_on_over_midnight(read):
    record = read(table("time", [time.strftime("%H:%M:%S") for time in TIMES]))
    assert (len(record), record.rate, record.breaks) == (60, 1 / 3600, ())


def test_day_or_month_first_is_asked_for_unless_later_rows_tell(read):
    times = [
        datetime.datetime(2024, 2, 1, 20) + datetime.timedelta(seconds=n) for n in range(15_000)
    ]
    rows = [f"{time:%d/%m/%Y %H:%M:%S},1.000000000000000000000000000000\n" for time in times]
    with pytest.raises(sar.InputError, match=r"'01/02/2024 20:00:00'.*--date-order dmy"):
        read("time,x\n" + "".join(rows[:100]))
    assert str(read("time,x\n" + "".join(rows[:100]), date_order="mdy").times[0])[:7] == "2024-01"
    assert str(read("time,x\n" + "".join(rows)).times[-1]) == "2024-02-02T00:09:59"


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("response_time", np.abs(NOISE)),
        ("time", np.abs(NOISE[::-1])),
        ("T", np.round(20 + np.arange(400) ** 1.5 / 1000, 2)),
        ("ramp", np.arange(400)),
        ("frequency", 1_420_000_000 + 1000 * np.arange(400)),
        ("counts", 20_200_101 + np.arange(400)),
        ("min", np.arange(400) * 7 % 60),
        ("n", np.arange(400) * 7 % 11),
        ("", NOISE.cumsum()),
        ("", np.abs(NOISE).cumsum()),
    ],
)
def test_a_column_of_samples_is_not_taken_for_the_time(read, header, cells):
    np.testing.assert_equal(read(table(header, cells)).values, np.column_stack([cells, NOISE]))


def test_a_date_that_labels_the_run_yields_to_the_time_within_it(read):
    record = read(table("date,time_s", [f"2024-03-01,{n / 2}" for n in range(20)]))
    assert (record.rate, record.channels) == (2, ("x",))


@pytest.mark.parametrize(("name", "form"), [("hr", "%Y-%m-%d"), ("ms", "%Y-%m-%d 10:00:01")])
def test_a_channel_named_like_a_field_stays_one_beside_a_whole_date(read, name, form):
    days = [(START + datetime.timedelta(days=n)).strftime(form) for n in range(30)]
    cells = [f"{day},{n * n % 23}" for n, day in enumerate(days)]
    assert read(table(f"date,{name}", cells)).channels == (name, "x")


def test_columns_that_tell_the_time_again_are_no_channels(read):
    cells = [f"{n},{time},{time.year},{time.hour}" for n, time in enumerate(TIMES)]
    assert read(table("#,time,year,hour", cells)).channels == ("x",)


def test_columns_can_be_named_as_the_time_or_none_can(read):
    content = table("a,b,c,d,e", [time.strftime("%Y,%m,%d,%H,%M") for time in TIMES])
    np.testing.assert_equal(read(content, time=list("abcde")).times, HOURS)
    assert len(read(table("time", [0, 1, 5]), time="none", rate=10)) == 3


def test_coarse_times_need_a_rate_and_are_then_spread(read):
    content = table("time", [f"2024-03-01 10:{n // 6:02}" for n in range(4, 64)])
    with pytest.raises(sar.InputError, match=r"same time.*--rate"):
        read(content)
    record = read(content, rate=0.1)
    np.testing.assert_equal(record["x"], NOISE[:60])
    assert str(record.times[0]) == "2024-03-01T10:00:40"


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ([1e308, -1e308, 1e308], {"time": "time"}, "no date, time or number"),
        (["noon", "dusk", "dawn"], {}, "not a known form of time"),
        ([time.isoformat() for time in TIMES], {"rate": 100}, "the rate is in Hz"),
        (np.abs(NOISE).cumsum(), {}, "no single grid.*--rate"),
    ],
)
def test_times_that_make_no_sense_are_refused(read, cells, options, message):
    with pytest.raises(sar.InputError, match=message):
        read(table("time", cells), **options)


def test_a_row_with_an_impossible_date_is_dropped_and_reported(read, caplog):
    record = read(table("date", ["2023-02-27", "2023-02-28", "2023-02-29", "2023-03-01"]))
    np.testing.assert_equal(record["x"], NOISE[[0, 1, 3]])
    assert "line 4: '2023-02-29'" in caplog.text


@given(st.datetimes(), st.integers(-14 * 60, 14 * 60))
def test_iso_dates_agree_with_the_standard_library(time, minutes):
    time = time.replace(tzinfo=datetime.timezone(datetime.timedelta(minutes=minutes)))
    elapsed = time - datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
    ticks, clock = parse_iso(time.isoformat())
    assert (ticks, clock.offset) == (elapsed // datetime.timedelta(microseconds=1), 60 * minutes)


@given(st.lists(st.text("0123456789-/.:, TZ+apmé\n", max_size=24), min_size=1, max_size=8))
def test_a_cell_reads_the_same_alone_and_among_others(cells):
    together = parse_dates([*cells, "2024-01-01"])
    for row, cell in enumerate(cells):
        alone = parse_dates([cell])
        assert together.valid[row] == (alone.valid[0] and alone.dated)
        assert not together.valid[row] or together.seconds[row] == alone.seconds[0]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        (
            "date,seconds_of_day",
            lambda n: f"2024-03-0{1 + (n + 86_350) // 86_400},{(n - 50) % 86_400}",
        ),
        ("utc", lambda n: f"10{n // 60:02}{n % 60:02}.00"),
        ("stamp.sec,stamp.nanosec", lambda n: f"{1_700_000_000 + n},5000"),
        ("GMT", lambda n: f"074:22:{n // 60:02}:{n % 60:02}"),
        ("runtime", lambda n: n),
        ("timems", lambda n: 1000 * n),
        ("packet_counter", lambda n: n),
        ("seq", lambda n: (n + 16_378) % 16_384),
        ("seq", lambda n: (n + 250) % 256),
        ("millis", lambda n: (1000 * n - 7500) % 2**32),
    ],
)
def test_clocks_and_counters_show_the_one_lost_sample(read, header, cell):
    slots = [n for n in range(150) if n != 7]
    record = read(table(header, map(cell, slots)))
    assert (record.rate, record.channels, record.breaks) == (1, ("x",), ())
    np.testing.assert_equal(record["x"], np.insert(NOISE[:149], 7, np.nan))


def test_seconds_since_a_start_may_have_their_fraction_beside_them(read):
    record = read(table("sec,usec", [f"{9 + n // 10},{n % 10}00000" for n in range(50)]))
    np.testing.assert_allclose(record.times, 9 + np.arange(50) / 10)


@pytest.mark.parametrize(("header", "form"), [("time", "{} {}"), ("time,zone", "{},{}")])
def test_named_zones_carry_over_the_end_of_summer(read, header, form, caplog):
    local = [("00", "BST"), ("01", "BST"), ("01", "GMT"), ("02", "GMT"), ("03", "GMT")]
    record = read(table(header, [form.format(f"2024-10-27 {h}:30", zone) for h, zone in local]))
    np.testing.assert_equal(record["x"], NOISE[:5])
    assert record.times[0] == np.datetime64("2024-10-26T23:30")
    assert "BST is read as UTC+1" in caplog.text


def test_an_hour_is_not_taken_for_the_year_that_a_date_lacks(read):
    with pytest.raises(sar.InputError, match="not a known form"):
        read(table("time", [time.strftime("%b %d %H:%M:%S") for time in TIMES]))


@pytest.mark.parametrize("rate", [256, 400, 512, 600])
def test_times_in_whole_milliseconds_hide_no_rate(read, rate):
    record = read(table("time", [f"{n / rate:.3f}" for n in range(400)]))
    assert record.rate == pytest.approx(rate, rel=1e-3)
    np.testing.assert_equal(record["x"], NOISE)


def test_rounding_that_looks_like_loss_is_warned_of(read, caplog):
    text = table("time", [f"{n / 750:.3f}" for n in range(400)])
    assert read(text).rate == 1000
    assert "say --rate 750" in caplog.text
    np.testing.assert_equal(read(text, rate=750)["x"], NOISE)


def test_a_few_jittered_times_still_show_their_grid(read):
    record = read(table("time", [0.012, 0.09, 0.211, 0.289, 0.509, 0.591, 0.71]))
    assert record.rate == 10
    np.testing.assert_equal(record["x"], np.insert(NOISE[:7], 4, np.nan))


def test_round_numbers_are_no_time_of_day(read):
    assert read(table("time", range(0, 5000, 100))).rate == 0.01
