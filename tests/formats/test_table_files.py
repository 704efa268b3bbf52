"""NumPy, WAV, JSON Lines and Parquet in; pipes; and memory that stays bounded."""

import gzip
import io
import json
import os
import threading
import tracemalloc
import wave

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.io import wavfile

import stream_ar as sar
from stream_ar import limits
from stream_ar.formats.files import read_file
from stream_ar.formats.tables import inflow
from stream_ar.messages import Block
from stream_ar.options.source import FileOptions
from tests.formats import test_tables

read = test_tables.read
VALUES = test_tables.VALUES


def saved(save, *arguments):
    file = io.BytesIO()
    save(file, *arguments)
    return file.getvalue()


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


@given(
    arrays.arrays(
        arrays.floating_dtypes() | arrays.integer_dtypes() | arrays.unsigned_integer_dtypes(),
        arrays.array_shapes(max_dims=2),
    ),
    st.sampled_from("CF"),
    st.booleans(),
)
def test_any_real_array_reads_as_float64(read, array, order, packed):
    content = saved(np.save, np.asarray(array, order=order))
    with np.errstate(invalid="ignore"):
        expected = np.where(np.isinf(array), np.nan, array.astype(float)).reshape(len(array), -1)
    np.testing.assert_equal(read(gzip.compress(content) if packed else content).values, expected)


def test_an_arrays_first_column_is_a_time_only_when_named(read):
    content = saved(np.save, np.column_stack([np.arange(30) / 4, VALUES]))
    assert read(content).channels == ("ch0", "ch1", "ch2")
    assert read(content, time="ch0").rate == 4
    records = np.rec.fromarrays([np.arange(30).astype("M8[h]"), VALUES[:, 0]], names="when,x")
    record = read(saved(np.save, records))
    assert (record.rate, record.channels) == (1 / 3600, ("x",))


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones(4, complex), "two channels"),
        (np.array([{}]), "real numbers"),
        (np.ones((2, 2, 2)), "shape"),
        (np.ones(0), "no samples"),
        (np.ones((2, 200_000), np.int8), "axis 0"),
    ],
)
def test_an_array_that_is_no_signal_is_refused(read, array, message):
    with pytest.raises(sar.InputError, match=message):
        read(saved(np.save, array))


def test_a_cut_array_reads_as_far_as_it_goes(read, caplog):
    np.testing.assert_equal(read(saved(np.save, VALUES)[:-20]).values, VALUES[:28])
    assert "28 of its 30" in caplog.text


@pytest.mark.parametrize("dtype", ["int16", "int32", "float32", "float64", "uint8"])
def test_wav_gives_its_rate_and_its_samples(read, dtype):
    samples = (np.abs(VALUES) % 200).astype(dtype)
    record = read(saved(wavfile.write, 8000, samples))
    assert record.rate == 8000
    np.testing.assert_equal(record.values, samples - 128.0 * (dtype == "uint8"))


def test_wav_of_24_bits(read):
    samples = [-(2**23), -1, 0, 1, 2**23 - 1]
    file = io.BytesIO()
    with wave.open(file, "wb") as writer:
        writer.setparams((1, 3, 48_000, 0, "NONE", ""))
        writer.writeframes(b"".join(each.to_bytes(3, "little", signed=True) for each in samples))
    assert read(file.getvalue())["ch0"].tolist() == samples


def test_json_lines_with_nesting_absent_keys_and_a_bad_line(read, caplog):
    records = [{"timestamp": 1.7e9 + n, "a": n, "q": {"x": [n, -n]}, "id": "x"} for n in range(6)]
    del records[0]["a"]
    records[1]["a"] = float("nan")
    lines = json_lines(records).splitlines()
    lines[3] = lines[3][:20]
    record = read("# a comment\n" + "\n".join(lines))
    assert {*record.channels} == {"a", "q.x[0]", "q.x[1]"}
    np.testing.assert_equal(record["a"], [np.nan, np.nan, 2, np.nan, 4, 5])
    assert "line 5" in caplog.text


@pytest.mark.parametrize("indent", [None, 2])
def test_one_json_list_of_records(read, indent):
    records = [{"time": f"2024-03-0{n + 1}", "a": n * n} for n in range(4)]
    assert read(json.dumps(records, indent=indent))["a"].tolist() == [0, 1, 4, 9]


def test_json_that_is_nested_too_deep_is_a_bad_line(read, caplog):
    deep = '{"a":' * 5000 + "1" + "}" * 5000
    np.testing.assert_equal(read(f'{{"a":1}}\n{deep}\n{{"a":3}}\n')["a"], [1, np.nan, 3])
    assert "could not be read" in caplog.text


@given(st.lists(st.none() | st.floats(allow_infinity=False), min_size=1, max_size=20))
def test_json_lines_read_back_exactly(read, values):
    record = read(json_lines({"time": n, "x": value} for n, value in enumerate(values)))
    np.testing.assert_array_equal(record["x"], np.array(values, float))


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Berlin"])
def test_parquet_with_a_time_index_nulls_and_text(read, zone):
    index = pd.date_range("2024-03-31", periods=30, freq="10min", tz=zone)
    frame = pd.DataFrame({"a": VALUES[:, 0], "n": pd.array([None, *[1] * 29]), "s": "x"}, index)
    record = read(frame.drop(index[5]).to_parquet())
    assert (record.channels, record.rate) == (("a", "n"), 1 / 600)
    assert np.flatnonzero(np.isnan(record["n"])).tolist() == [0, 5]
    np.testing.assert_equal(record.times, (index.tz_convert(None) if zone else index).to_numpy())


@pytest.mark.parametrize(
    "content",
    [
        saved(np.save, VALUES[:6]),
        saved(wavfile.write, 8000, VALUES[:6].astype("int16")),
        json_lines({"time": n, "x": [n, 1.5]} for n in range(9)).encode(),
        pd.DataFrame(VALUES[:6], columns=["a", "b"]).to_parquet(),
        gzip.compress(test_tables.CLEAN.encode()),
    ],
    ids=["npy", "wav", "jsonl", "parquet", "gzip"],
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, content):
    for seed in range(60):
        try:
            record = read(test_tables.damaged(content, seed))
        except sar.InputError:
            continue
        assert not np.isinf(record.values).any()


def test_a_record_stands_for_its_values(read):
    record = read(test_tables.CLEAN)
    np.testing.assert_equal(np.asarray(record), VALUES)
    assert (record.shape, repr(record)) == ((30, 2), "<Record of 30 samples of a, b at 4 Hz>")
    with pytest.raises(sar.InputError, match="known keys: a, b"):
        record["c"]


def test_a_missing_file_or_a_folder_is_one_clear_error(tmp_path):
    with pytest.raises(sar.InputError, match="No such file"):
        sar.read(tmp_path / "absent.csv")
    with pytest.raises(sar.InputError, match="folder"):
        sar.read(tmp_path)


@pytest.mark.parametrize("timed", [True, False])
def test_a_pipe_gives_its_rows_while_it_is_still_open(tmp_path, timed):
    os.mkfifo(tmp_path / "pipe")
    seen = threading.Event()

    def feed():
        with open(tmp_path / "pipe", "w") as pipe:
            pipe.write(test_tables.CLEAN)
            pipe.flush()
            seen.wait()
            pipe.write("7.5,1,2\n")

    threading.Thread(target=feed, daemon=True).start()
    stop, pauses = 0, 0
    with read_file(tmp_path / "pipe", FileOptions(time=() if timed else "none")) as source:
        for message in source:
            pauses += message is None
            stop = message.stop if isinstance(message, Block) else stop
            if stop == 30:
                seen.set()
    assert (stop, pauses > 0) == (31, True)


def test_a_pipe_that_is_stopped_gives_up_its_whole_rows(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    writer = os.open(tmp_path / "pipe", os.O_RDWR)
    os.write(writer, (test_tables.CLEAN + "7.5,1,2").encode())
    with read_file(tmp_path / "pipe", FileOptions()) as source:
        messages = iter(source)
        assert [next(messages), next(messages)] == [None, None]
        blocks = [message for message in source.drain() if isinstance(message, Block)]
    os.close(writer)
    np.testing.assert_equal(np.concatenate([block.values for block in blocks]), VALUES)


@pytest.mark.parametrize(("order", "suffix"), [(1, ".csv"), (-1, ".csv.gz")])
def test_memory_does_not_grow_with_the_file(tmp_path, order, suffix, monkeypatch):
    monkeypatch.setattr(inflow, "_PIECE", 2**15)
    monkeypatch.setattr(limits, "MIB", 2**16)

    def peak(rows):
        path = tmp_path / f"table{suffix}"
        cells = ",1" * 8
        with gzip.open(path, "wt", 1) if "gz" in suffix else open(path, "w") as file:
            file.write(
                "time,a,b,c,d,e,f,g,h\n" + "".join(f"{n}{cells}\n" for n in range(rows)[::order])
            )
        tracemalloc.start()
        with read_file(path, FileOptions()) as source:
            assert sum(len(m.values) for m in source if isinstance(m, Block)) == rows
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(50_000) < peak(25_000) + 800_000  # the values alone differ by 1.6 MB
