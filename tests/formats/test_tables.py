"""Text tables in their many dialects all give the same samples."""

import csv
import gzip
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stream_ar as sar
from stream_ar import limits
from stream_ar.formats.tables import inflow

_ = np.nan
VALUES = np.round(np.random.default_rng(0).normal([20, -3000], [3, 900], (30, 2)), 2)
ROWS = [f"{n / 4},{a},{b}" for n, (a, b) in enumerate(VALUES)]
BODY = "\n".join(ROWS) + "\n"
CLEAN = "time,a,b\n" + BODY


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.dat"

    def from_content(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sar.read(path, **options)

    return from_content


def among_rows(line):
    return "\n".join(["time,a,b", *ROWS[:9], line, *ROWS[9:]])


def aligned(text):
    return "".join("".join(f"{c:>10}" for c in row.split(",")) + "\n" for row in text.splitlines())


def grouped(mark, decimal):
    rows = (f"{n / 4};{a};{b:,}" for n, (a, b) in enumerate(VALUES))
    return "time;a;b\n" + "\n".join(rows).translate({ord(","): mark, ord("."): decimal})


DIALECTS = {
    "clean": CLEAN,
    "no last line end": CLEAN.rstrip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CRCRLF": CLEAN.replace("\n", "\r\r\n"),
    "double spaced": CLEAN.replace("\n", "\n\n"),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 BE without BOM": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "cp1252": ("Messung bei 20 °C\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip members": gzip.compress(CLEAN[:99].encode()) + gzip.compress(CLEAN[99:].encode()),
    "padding": CLEAN + "\0" * 3000 + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", " "),
    "aligned": aligned(CLEAN),
    "comma and space": CLEAN.replace(",", ", "),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "decimal comma and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal comma and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "decimal comma in quotes": "time,a,b\n"
    + "\n".join('"' + row.replace(",", '";"').replace(".", ",") + '"' for row in ROWS).replace(
        ";", ","
    ),
    "thousands": grouped(",", "."),
    "thousands with dots": grouped(".", ","),
    "thousands with spaces": grouped("\u202f", ","),
    "typographic minus": CLEAN.replace("-", "−"),
    "all quoted": "".join('"' + row.replace(",", '","') + '"\n' for row in CLEAN.splitlines()),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator on rows": "time,a,b\n" + BODY.replace("\n", ",\n"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Bench run 7, second day\n\n" + CLEAN,
    "padded title": "Bench run,,\n,,\n" + CLEAN,
    "title as wide": "Bench run,second day,Lab B\n" + CLEAN,
    "metadata": "serial,4711\ngain,2.5,dB\n1,2,3\n\n" + CLEAN,
    "comments": "# one\n# two, three, four\ntime,a,b\n# five\n" + BODY,
    "commented header": "# made today\n# time,a,b\n" + BODY,
    "savetxt header": "# " + CLEAN.replace(",", " "),
    "units": "time,a,b\ns,degC,Pa\n" + BODY,
    "strange units": "time,a,b\n,widgets,gizmos\n" + BODY,
    "types": "time,a,b\n20d,14n,10s\n" + BODY,
    "dashes for units": "time,a,b\n-,-,-\n" + BODY,
    "fenced": f"```csv\n{CLEAN}```\n",
    "rule": "time a b\n---- -- --\n" + BODY.replace(",", " "),
    "markdown": "|time|a|b|\n|---|---|---|\n" + "".join(f"|{r}|\n" for r in ROWS).replace(",", "|"),
    "comment among rows": among_rows("# paused, 1, 2"),
    "header again": among_rows("time,a,b"),
    "empty row": among_rows(",,"),
    "text among rows": among_rows("logger restarted"),
    "footer": CLEAN + "\nTotal,12,13\nEnd of data\n",
    "long row": CLEAN.replace(ROWS[9], ROWS[9] + ",7,extra"),
    "long first row": CLEAN.replace(ROWS[0], ROWS[0] + ",7"),
    "text column": "time,a,b,note\n" + BODY.replace("\n", ',"ok, fine"\n'),
    "cell over lines": "time,a,b,note\n" + BODY.replace("\n", ',"one\n2,3,4"\n'),
    "stray quote": "time,a,b,note\n" + BODY.replace("\n", ",x\n").replace(",x", ',"x', 1),
    "pandas index": ",time,a,b\n" + "".join(f"{n},{row}\n" for n, row in enumerate(ROWS)),
    "R labels": '"time" "a" "b"\n'
    + "".join(f'"{n + 1}" {row}\n' for n, row in enumerate(ROWS)).replace(",", " "),
    "units in cells": "time,a,b\n" + BODY.replace("\n", " Pa\n"),
    "newest first": "\n".join(["time,a,b", *reversed(ROWS)]),
}


@pytest.mark.parametrize("piece", [2**18, 7])
@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_clean_result(read, dialect, piece, monkeypatch):
    monkeypatch.setattr(inflow, "_PIECE", piece)
    record = read(DIALECTS[dialect])
    assert (record.channels, record.rate) == (("a", "b"), 4)
    np.testing.assert_equal(record.values, VALUES)


@pytest.mark.parametrize("dialect", ["CRCRLF", "cell over lines", "decimal comma", "UTF-16"])
def test_pieces_may_end_anywhere_after_the_first_lines(read, dialect, monkeypatch):
    monkeypatch.setattr(inflow, "_PIECE", 11)
    monkeypatch.setattr("stream_ar.formats.files.HEAD_BYTES", 64)
    monkeypatch.setattr("stream_ar.formats.tables.lines._SAMPLE_CHARACTERS", 300)
    np.testing.assert_equal(read(DIALECTS[dialect]).values, VALUES)


def test_units_come_from_a_row_or_from_the_names(read):
    assert read("time,a,b\ns,degC,[m/s]\n" + BODY).units == ("degC", "m/s")
    record = read("time (s),a (V),CO(GT)\n" + BODY)
    assert (record.channels, record.units) == (("a (V)", "CO(GT)"), ("V", ""))
    assert read("time (s) a (V) b\n" + BODY.replace(",", " ")).channels == ("a (V)", "b")


def test_columns_without_names_go_by_number(read):
    assert read(BODY).channels == ("column2", "column3")
    np.testing.assert_equal(read(BODY, channels=3, time=1).values, VALUES[:, 1:])
    assert read("x,x,\n1.5,2,3\n4,1,2\n").channels == ("x", "x_2", "column3")
    assert read("0,1\n0.5,0.25\n0.1,0.75\n").values.tolist() == [[0.5, 0.25], [0.1, 0.75]]
    assert read("time,400,500\n" + BODY).channels == ("400", "500")


@pytest.mark.parametrize("word", ["", " ", "NaN", "NA", "null", "MM", "#N/A", "-", "inf", "****"])
@pytest.mark.parametrize("place", [0, 1, 3])
def test_the_usual_words_mean_lost_without_a_warning(read, word, place, caplog):
    rows = [[word, "1"] if n == place else [f"{n % 2}.5", "2"] for n in range(4)]
    record = read("a,b\n" + "\n".join(map(",".join, rows)))
    assert np.isnan(record["a"]).tolist() == [n == place for n in range(4)]
    assert not [each for each in caplog.records if each.levelname == "WARNING"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\n1\n\n3\n", [1, _, 3]),
        ("x\n\n1\n\n3\n4\n\n", [_, 1, _, 3, 4, _]),
        ("x\n\n1\n2\n\n\n", [1, 2]),
        ('x\n""\n1\n""\n', [_, 1, _]),
        ("nan\n1\n2\n", [_, 1, 2]),
        ("x\nNA\nNA\n1\n", [_, _, 1]),
        ("x\nERR\n1\nERR\n2\n", [_, 1, _, 2]),
        ("x\nV\n1\n2\n", [1, 2]),
        ("x\n1,5\n2\n-0,25\n", [1.5, 2, -0.25]),
        ("x\n+1\n.5\n007\n1D2\n0x10\n\uff12\n", [1, 0.5, 7, 100, 16, 2]),
        ("x\n1\n1_0\n1e999\n[2]\n", [1, _, _, _]),
        ("x\nnan\nnan\n", [_, _]),
        ('x\n""\n""\n', [_, _]),
        ("x\n5\n5\noff\n5\nhot\n", [5, 5, _, 5, _]),
        ("7", [7]),
    ],
)
def test_a_single_column(read, content, expected):
    np.testing.assert_equal(read(content).values, np.transpose([expected]))


def test_junk_is_lost_and_reported_with_its_line(read, caplog):
    record = read("date,site,x\n2024-03-01,Ulm,about 5\n2024-03-02,Ulm,2\n2024-03-03,Ulm,3\n")
    np.testing.assert_equal(record["x"], [_, 2, 3])
    assert "line 2 in 'x': 'about 5'" in caplog.text


def test_a_short_row_is_padded_or_read_by_its_alignment(read, caplog):
    np.testing.assert_equal(read("a,b\n5,2\n3\n4,6\n").values, [[5, 2], [3, _], [4, 6]])
    assert "too few cells" in caplog.text
    record = read(aligned("a,b,c\n5,2,3\n1,,6\n7,8,9\n"))
    np.testing.assert_equal(record.values, [[5, 2, 3], [1, _, 6], [7, 8, 9]])


def test_labview_in_several_segments(read):
    segment = "\t\nY_Unit_Label\tV\t\nX0\t{}\t\nDelta_X\t0,001000\t\n***End_of_Header***\t\t\n"
    segment += "X_Value\tU\tComment\n" + "\t0,5\n\t0,25\n" * 10
    record = read("LabVIEW Measurement\t\nX_Columns\tNo\n" + segment.format(0) + segment.format(7))
    assert (record.rate, record.channels, record.units) == (1000, ("U",), ("V",))
    assert record["U"].tolist() == [0.5, 0.25] * 20


def test_a_channel_may_begin_long_after_the_first_lines(read):
    record = read("a;b\n" + "1;\n" * 100_000 + "2;2,5\n")
    assert (len(record), record["b"][-1]) == (100_001, 2.5)


def test_a_sentinel_is_warned_of_until_it_is_declared(read, caplog):
    content = CLEAN.replace(f",{VALUES[4, 0]},", ",-999.0,")
    assert read(content)["a"][4] == -999
    assert "--missing -999" in caplog.text
    caplog.clear()
    assert np.isnan(read(content, missing=-999)["a"][4])
    assert np.isnan(read(content.replace("-999.0", "off"), missing="off")["a"][4])
    assert len(read(content, missing=[0, -999])) == 30
    assert not [each for each in caplog.records if each.levelname == "WARNING"]


def test_a_mark_in_doubt_is_asked_for(read):
    content = "a\tb\n1,234\t7\n5,678\t3\n"
    with pytest.raises(sar.InputError, match=r"'1,234'.*--decimal"):
        read(content)
    assert read(content, decimal=",")["a"][0] == 1.234
    assert read(content, decimal=".")["a"][0] == 1234
    assert read(content + "0,5\t1\n")["a"][0] == 1.234


def test_options_overrule_what_would_be_found(read):
    assert read("x,y\n1,5\n2,25\n", header=0).channels == ("column1", "column2")
    assert read("title\n10,20\n1,5\n2,25\n", header=2).channels == ("10", "20")
    assert read("a:b\n3:2\n1:4\n", separator=":").values.tolist() == [[3, 2], [1, 4]]
    assert read("ток\n1\n".encode("cp1251"), encoding="cp1251").channels == ("ток",)
    assert read(CLEAN, channels=["B", "a"]).channels == ("b", "a")
    assert read("# Sample rate: 2.5 kHz\nx\n1\n2\n").rate == 2500


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,a\n", {}, "no rows"),
        ("just some words\nand more\n", {}, "no rows"),
        (b"PK\x03\x04" + bytes(99), {}, "xlsx"),
        (np.random.default_rng(0).bytes(5000), {}, "neither text"),
        (gzip.compress(CLEAN.encode())[:30] + bytes(range(200)), {}, "gzip"),
        (CLEAN.replace(".", ","), {}, "decimal marks"),
        (CLEAN, {"channels": "aa"}, "did you mean 'a'"),
        (CLEAN, {"time": "when"}, "--time names 'when'"),
        (CLEAN, {"format": "xml"}, "must be one of"),
        (CLEAN, {"rte": 1}, "did you mean 'rate'"),
        (CLEAN, {"encoding": "rot13"}, "encoding"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 24 else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, options, message):
    with pytest.raises(sar.InputError, match=message):
        read(content, **options)


def test_limits_hold_before_memory_is_spent(read, monkeypatch):
    with pytest.raises(sar.InputError, match="longer than the limit"):
        read(gzip.compress(b"1" * (2 * limits.LINE_BYTES), 1))
    monkeypatch.setattr(limits, "CHANNELS", 8)
    with pytest.raises(sar.InputError, match="limit is 8"):
        read("1," * 99 + "\n")


def test_a_cut_gzip_file_reads_to_its_last_whole_line(read, caplog):
    record = read(gzip.compress(CLEAN.encode())[:-40])
    assert 15 < len(record) < 30
    np.testing.assert_equal(record.values, VALUES[: len(record)])
    assert "cut short" in caplog.text


@given(
    st.lists(st.tuples(*[st.floats(allow_infinity=False)] * 2), min_size=1, max_size=30),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_floats_read_back_exactly_in_any_dialect(read, rows, separator, quoting, end, encoding):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=end)
    writer.writerows([("left", "right"), *rows])
    record = read(text.getvalue().encode(encoding))
    assert record.channels == ("left", "right")
    np.testing.assert_array_equal(record.values, rows)


def damaged(content, seed):
    """The bytes with a few changed, dropped or repeated."""
    random, data = np.random.default_rng(seed), bytearray(content)
    for _edit in range(random.integers(1, 12)):
        at = int(random.integers(len(data) + 1))
        new = random.choice([*b'\n",;\t .-:#0919eT', *random.bytes(4)], random.integers(3))
        data[at : at + int(random.choice([0, 1, 1, 40]))] = bytes(new.tolist())
    return bytes(data)


@pytest.mark.parametrize("dialect", list(DIALECTS)[::3])
def test_a_damaged_table_is_read_or_refused_but_never_crashes(read, dialect):
    content = DIALECTS[dialect]
    for seed in range(8):
        try:
            record = read(damaged(content.encode() if isinstance(content, str) else content, seed))
        except sar.InputError:
            continue
        assert not np.isinf(record.values).any()


def test_a_tektronix_export_has_its_settings_beside_the_rows(read):
    settings = ["Record Length,2.5e+03,", "Sample Interval,4e-06,", ",,", "Source,CH2,"]
    settings += ["Vertical Units,V,"] + [",,"] * 25
    record = read("".join(f"{s},{4e-6 * n:.9f},{n % 7}.5,\n" for n, s in enumerate(settings)))
    assert (record.channels, record.units, record.rate) == (("CH2",), ("V",), 250_000)
    np.testing.assert_equal(record["CH2"], np.arange(30) % 7 + 0.5)


def test_a_rigol_export_has_its_step_among_the_units(read):
    head = "X,CH1,Start,Increment,\nSequence,Volt,-6.0e-03,2.0e-03\n"
    record = read(head + "".join(f"{n},{n % 7}.5,\n" for n in range(30)))
    assert (record.channels, record.rate, len(record)) == (("CH1",), 500, 30)


def test_a_second_header_with_other_columns_is_refused(read):
    rows = [f"{n},1.5,2.5\n" for n in range(40)]
    with pytest.raises(sar.InputError, match=r"other columns .* line 22"):
        read("".join(["time,a,b\n", *rows[:20], "time,b,a\n", *rows[20:]]))


def test_sensors_that_share_a_column_are_warned_of(read, caplog):
    read("time,sensor,value\n" + "".join(f"{n},{'ab'[n % 2]},{n % 2}.5\n" for n in range(20)))
    assert "'a', 'b' in column 'sensor' are read as one series" in caplog.text


def test_dashes_below_the_name_of_a_single_column_are_lost_samples(read):
    np.testing.assert_equal(read("x\n--\n1.5\n--\n2.5\n")["x"], [np.nan, 1.5, np.nan, 2.5])


def test_a_table_without_names_may_have_its_newest_row_first(read):
    record = read("50,1.5\n40,2.5\n20,0.5\n10,3.5\n0,2.0\n")
    np.testing.assert_equal(record.values[:, 0], [2.0, 3.5, 0.5, np.nan, 2.5, 1.5])
