"""Tables and alert logs as they are written, read back by others and by us."""

import csv
import gzip
import json
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stream_ar as sar
from stream_ar import codec
from stream_ar.errors import OperationError
from stream_ar.formats import output
from stream_ar.formats.alerts import AlertLog
from stream_ar.formats.files import resumable, write_file
from stream_ar.formats.record import write_record
from stream_ar.messages import cut
from stream_ar.timebase import Clock, Timebase

_ = np.nan
TIMEBASE = Timebase(0, 1_700_000_000, 0.5, Clock("datetime", 1, "Z", 3))
EXACT = dict.fromkeys(["a", "b", "b_whitened"], lambda cell: float(cell or "nan"))
SUFFIXES = [".csv", ".csv.gz", ".jsonl", ".npy", ".parquet"]
RESUMABLE = [suffix for suffix in SUFFIXES if resumable("out" + suffix)]


def processed(rows=300):
    random = np.random.default_rng(0)
    values, filled = random.normal(size=(rows, 2)), random.random((rows, 2)) < 0.3
    values[5], filled[5] = _, False
    std = np.where(np.isnan(values), _, filled * 0.5)
    whitened = np.where(filled, _, values / 3)
    return sar.Block(values, 0, 2.0, ["a", "b"], std=std, filled=filled, whitened=whitened)


def write(path, messages, **options):
    with write_file(path, **options) as sink:
        for message in messages:
            sink.write(message)
    return path


@pytest.fixture(autouse=True)
def small_gzip_members(monkeypatch):
    monkeypatch.setattr(output, "_MEMBER_BYTES", 4096)


def test_csv_has_the_stated_columns_and_cells(tmp_path):
    block = sar.Block(
        [1.0, 0.1, _],
        rate=2,
        channels=["x"],
        std=[0, 0.5, _],
        filled=[0, 1, 0],
        whitened=[-2e-30, _, _],
    )
    assert write(tmp_path / "out.csv", [TIMEBASE, block]).read_text() == (
        "time,x,x_std,x_filled,x_whitened\n"
        "2023-11-14T22:13:20.000Z,1,0,0,-2e-30\n"
        "2023-11-14T22:13:20.500Z,0.1,0.5,1,\n"
        "2023-11-14T22:13:21.000Z,,,0,\n"
    )


def test_bare_blocks_give_only_values_and_a_jump_gives_empty_rows(tmp_path):
    blocks = [sar.Block([5.0], 0, 10), sar.Block([6.5], 2, 10), sar.End(4)]
    assert write(tmp_path / "out.csv", blocks).read_text() == "time,ch0\n0,5\n0.1,\n0.2,6.5\n0.3,\n"


@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=50))
def test_floats_read_back_exactly(tmp_path_factory, values):
    path = write(tmp_path_factory.getbasetemp() / "exact.csv", [sar.Block(values)])
    cells = [row[1] for row in csv.reader(path.read_text().splitlines()[1:])]
    np.testing.assert_equal([float(cell or "nan") for cell in cells], values)
    np.testing.assert_array_equal(sar.read(path)["ch0"], values)


@pytest.mark.parametrize("suffix", [".csv.gz", ".jsonl", ".parquet"])
def test_pandas_reads_each_format(tmp_path, suffix):
    block = processed()
    path = write(tmp_path / f"out{suffix}", [TIMEBASE, block])
    if suffix == ".jsonl":
        frame = pd.DataFrame(map(json.loads, path.read_text().splitlines()))
    else:
        frame = pd.read_parquet(path) if "q" in suffix else pd.read_csv(path, converters=EXACT)
    assert pd.to_datetime(frame.iloc[:, 0])[3] == pd.Timestamp(1_700_000_001.5, unit="s", tz="UTC")
    np.testing.assert_equal(frame[["a", "b"]].to_numpy(), block.values)
    np.testing.assert_equal(frame["b_filled"].to_numpy(bool), block.filled[:, 1])
    np.testing.assert_equal(frame["b_whitened"].to_numpy(), block.whitened[:, 1])


def test_npy_holds_the_values(tmp_path):
    np.testing.assert_equal(np.load(write(tmp_path / "a.npy", [processed()])), processed().values)
    assert np.load(write(tmp_path / "b.npy", [sar.Block([1, 2])])).tolist() == [1, 2]


@pytest.mark.parametrize("suffix", [".csv", ".jsonl", ".parquet", ".mcap"])
def test_our_own_output_reads_back_without_its_fills(tmp_path, suffix):
    block = processed()
    record = sar.read(write(tmp_path / f"out{suffix}", [TIMEBASE, block]))
    assert (record.channels, record.rate) == (("a", "b"), 2)
    np.testing.assert_equal(record.values, np.where(block.filled, _, block.values))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_bytes_do_not_depend_on_blocks_or_ticks(tmp_path, suffix):
    block, later = processed(), Timebase(100, 1_700_000_100, 0.5, TIMEBASE.clock)
    whole = write(
        tmp_path / f"whole{suffix}", [TIMEBASE, cut(block, 0, 100), later, cut(block, 100, 300)]
    )
    with write_file(tmp_path / f"parts{suffix}", direct=True) as sink:
        for message in [TIMEBASE, later, *(cut(block, n, n + 7) for n in range(0, 300, 7))]:
            sink.write(message)
            sink.tick()
    assert (tmp_path / f"parts{suffix}").read_bytes() == whole.read_bytes()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_no_samples_still_leave_a_valid_file(tmp_path, suffix):
    path = write(tmp_path / f"out{suffix}", [sar.End(0)])
    load = {".npy": np.load, ".parquet": pd.read_parquet, ".jsonl": lambda path: path.read_text()}
    assert len(load.get(suffix, pd.read_csv)(path)) == 0


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failed_run_leaves_the_old_file_and_nothing_else(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    path.write_text("old")
    with pytest.raises(KeyError), write_file(path) as sink:
        sink.write(processed(5000))
        raise KeyError
    assert (os.listdir(tmp_path), path.read_text()) == ([path.name], "old")


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".npy"])
def test_a_direct_file_is_readable_after_each_tick(tmp_path, suffix):
    with write_file(tmp_path / f"out{suffix}", direct=True) as sink:
        for start in range(0, 300, 100):
            sink.write(cut(processed(), start, start + 100))
            sink.tick()
            assert len(sar.read(tmp_path / f"out{suffix}")) == start + 100


def interrupted(path, stop):
    """The position at `stop` of a run that went on for 90 rows and died in the middle of one."""
    with write_file(path, direct=True) as sink:
        sink.write(TIMEBASE)
        sink.write(cut(processed(), 0, stop))
        position = codec.unpack(codec.pack(sink.position()))
        sink.write(cut(processed(), stop, stop + 90))
    os.truncate(path, path.stat().st_size - 11)
    return position


@pytest.mark.parametrize("stop", [0, 1, 130])
@pytest.mark.parametrize("suffix", RESUMABLE)
def test_a_resumed_file_is_that_of_an_unbroken_run(tmp_path, suffix, stop):
    whole, path = (
        write(tmp_path / f"whole{suffix}", [TIMEBASE, processed()]),
        tmp_path / f"out{suffix}",
    )
    write(path, [cut(processed(), stop, 300)], resume=interrupted(path, stop))
    assert path.read_bytes() == whole.read_bytes()


@pytest.mark.parametrize("suffix", RESUMABLE)
def test_a_live_run_keeps_the_rows_after_its_checkpoint(tmp_path, suffix):
    whole, path = (
        write(tmp_path / f"whole{suffix}", [TIMEBASE, processed()]),
        tmp_path / f"out{suffix}",
    )
    never_again = sar.Block(np.full((50, 2), _), 130, 2.0, ["a", "b"])
    write(path, [never_again, cut(processed(), 180, 300)], resume=interrupted(path, 130), keep=True)
    assert path.read_bytes() == whole.read_bytes()


def test_a_live_run_begins_a_new_file_if_its_own_was_moved(tmp_path):
    position = interrupted(tmp_path / "out.csv", 130)
    (tmp_path / "out.csv").unlink()
    path = write(tmp_path / "out.csv", [cut(processed(), 200, 300)], resume=position, keep=True)
    assert str(sar.read(path).times[0]) == "2023-11-14T22:15:00.000"


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (os.unlink, "does not exist"),
        (lambda path: os.truncate(path, 100), "shorter"),
        (lambda path: path.write_bytes(path.read_bytes().replace(b"1", b"2")), "something else"),
    ],
)
def test_resuming_refuses_another_file_and_leaves_it_alone(tmp_path, harm, message):
    path = tmp_path / "out.csv"
    position = interrupted(path, 130)
    harm(path)
    before = path.exists() and path.read_bytes()
    with pytest.raises(sar.InputError, match=message):
        write_file(path, resume=position)
    assert (path.exists() and path.read_bytes()) == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("rows", [10, 5000])
def test_a_full_disk_is_one_clear_error(direct, rows):
    with pytest.raises(OperationError, match=r"^cannot write /dev/full: No space"):
        write("/dev/full", [processed(rows)], direct=direct)


def test_a_format_that_is_not_written_is_refused(tmp_path):
    with pytest.raises(sar.InputError, match="the formats are"):
        write_file(tmp_path / "out.xlsx")


def test_names_stay_text_and_apart(tmp_path):
    names = ["=1+1", "-x", "time", "a", "a_std", 'b, "c"', "50%", "two\nlines"]
    values = np.random.default_rng(0).normal(size=(9, 8))
    block = sar.Block(values, channels=names, std=values * 0, filled=values * 0)
    path = write(tmp_path / "out.csv", [block])
    with open(path, newline="") as file:
        header = next(csv.reader(file))
    assert len({*header}) == 25
    assert header[1:3] == ["'=1+1", "'=1+1_std"]
    record = sar.read(path)
    assert list(record.channels) == [*names[:2], "time_2", "a", "a_std_2", *names[5:]]
    np.testing.assert_equal(record.values, values)


@pytest.mark.parametrize(
    "times",
    [
        ["1958-03-29", "1958-04-05", "1958-04-12"],
        ["2024-01-31", "2024-02-29", "2024-03-31"],
        ["2024-03-01 10:00:00.250+05:30", "2024-03-01 10:00:00.500+05:30"],
        ["1700000000000000001", "1700000000000001001"],
        ["23:59:59", "00:00:00", "00:00:01"],
        ["0.7", "0.8", "0.9", "1"],
        [*map(str, range(100, 130)), *map(str, range(30))],
    ],
)
def test_a_record_is_written_with_its_own_times(tmp_path, times):
    path = tmp_path / "in.csv"
    path.write_text("time,x\n" + "".join(f"{time},{n}\n" for n, time in enumerate(times)))
    record = sar.read(path)
    write_record(tmp_path / "out.csv.gz", record, extra=record["x"] + 1, std=record["x"] * 0)
    assert gzip.decompress((tmp_path / "out.csv.gz").read_bytes()).decode().splitlines() == [
        "time,x,x_std,x_extra",
        *(f"{time},{n},0,{n + 1}" for n, time in enumerate(times)),
    ]


@pytest.mark.parametrize("keep", [False, True])
def test_alerts_are_logged_at_once_with_their_time_and_resume(tmp_path, keep):
    path = tmp_path / "alerts.jsonl"
    first, second, third = (sar.Alert("a\n", "outlier", n, 6.5, "A spike.") for n in (3, 4, 5))
    with AlertLog(path) as log:
        log.write(TIMEBASE)
        log.write(first)
        assert json.loads(path.read_text()) == vars(first) | {"time": "2023-11-14T22:13:21.500Z"}
        position = codec.unpack(codec.pack(log.position()))
        log.write(second)
    with AlertLog(path, resume=position, keep=keep) as log:
        log.write(third)
    times = [json.loads(line)["time"][17:] for line in path.read_text().splitlines()]
    assert times == ["21.500Z", *["22.000Z"] * keep, "22.500Z"]
