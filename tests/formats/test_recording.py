"""Recordings: whole, cut, damaged, rotated and resumed. Exports, and others' MCAP files."""

import json
import os
import resource
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer

from stream_ar import codec
from stream_ar.errors import InputError, OperationError
from stream_ar.formats import wire
from stream_ar.formats.recording import RecordingSink, RecordingSource
from stream_ar.formats.recording import sink as sink_module
from stream_ar.formats.recording.export import ExportSink
from stream_ar.messages import Alert, Block, Break, End, Health, Spectrum, Units, join
from stream_ar.options.source import FileOptions
from stream_ar.timebase import Clock, Timebase

SAMPLE = Path(__file__).parent.parent / "samples" / "recording-1.mcap"
NAMES = ("volts", "amps")
_ = np.nan


def stream():
    """One message of each kind. The stored sample holds these, a quarter of a second apart."""
    return [
        Units(NAMES, ("V", "A")),
        Timebase(0, 1_700_000_000_000, 500, Clock("datetime", 1e-3, "Z", 3)),
        Block([[28.0, 1.5], [_, 1.25]], 0, 2.0, NAMES),
        Health(2.0, received=2, duplicates=1),
        Spectrum(2, 2.0, NAMES, [[0.5], [0.25]], [1.0, 2.0], [28.0, 1.0], [2.0, 2.0]),
        Block([[28.5, 1.0]], 2, 2.0, NAMES, std=[[0.5, 0]], filled=[[1, 0]], whitened=[[_, -1]]),
        Alert("amps", "outlier", 2, 6.5, "It jumped."),
        Break(3, "a test"),
        Block([[27.0, 2.0]], 3, 2.0, NAMES),
    ]


def noise(count, start=0):
    values = np.random.default_rng(start).standard_normal((count, 10))
    return [Block(row, start + 10 * number) for number, row in enumerate(values)]


def record(path, messages, **options):
    with RecordingSink(path, **options) as sink:
        for number, message in enumerate(messages):
            sink.write_at(1.7e9 + number / 4, message)
            sink.position()
    return path


def read(path, **options):
    with RecordingSource(path, FileOptions(**options)) as source:
        return list(source)


def frames(messages):
    return [wire.encode(message) for message in messages]


def whole(messages):
    return join([each for each in messages if isinstance(each, Block)])


def test_every_message_comes_back_with_its_arrival_time_now_and_from_version_1(tmp_path):
    for path in (record(tmp_path / "a.mcap", [*stream(), End(4)]), SAMPLE):
        times, messages = zip(*RecordingSource(path).timed(), strict=True)
        assert frames(messages) == frames(stream())
        assert np.allclose(times, 1.7e9 + np.arange(9) / 4, rtol=0, atol=1e-6)


def test_the_standard_reader_takes_a_recording(tmp_path):
    with open(record(tmp_path / "a.mcap", stream()), "rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_summary().statistics.message_count == 9
        assert [m.data for _, _, m in reader.iter_messages()] == frames(stream())


def test_channels_are_picked_and_options_that_cannot_apply_are_refused():
    assert whole(read(SAMPLE, channels=["amps"])).values.ravel().tolist() == [1.5, 1.25, 1, 2]
    for options in ({"channels": ["amp"]}, {"rate": 5}, {"time": ["t"]}):
        with pytest.raises(InputError):
            read(SAMPLE, **options)


def test_jumps_and_a_lost_tail_come_back_as_nan(tmp_path):
    path = record(tmp_path / "a.mcap", [Block([1], 5), Block([2], 7), End(9)])
    np.testing.assert_array_equal(whole(read(path)).values.ravel(), [1, _, 2, _])


def test_a_recording_cut_at_any_byte_reads_up_to_its_last_whole_chunk(tmp_path, caplog):
    path, ends = tmp_path / "a.mcap", []
    with RecordingSink(path) as sink:
        for message in stream()[:4]:
            sink.write(message)
            sink.position()
            ends.append(path.stat().st_size)
    for size in reversed(range(path.stat().st_size)):
        os.truncate(path, size)
        caplog.clear()
        assert frames(read(path)) == frames(stream()[: sum(end <= size for end in ends)])
        assert caplog.text.count("cut short") == 1


def test_a_damaged_chunk_costs_only_its_own_samples(tmp_path, caplog):
    path = record(tmp_path / "a.mcap", noise(3))
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    assert np.isnan(whole(read(path)).values.ravel()).tolist() == [0] * 10 + [1] * 10 + [0] * 10
    assert "damaged chunk" in caplog.text


@given(
    st.integers(0, SAMPLE.stat().st_size if SAMPLE.exists() else 0),
    st.binary(min_size=1, max_size=12),
)
def test_any_damage_gives_true_samples_or_a_clear_error(tmp_path_factory, at, junk):
    path, data = tmp_path_factory.getbasetemp() / "damaged.mcap", SAMPLE.read_bytes()
    path.write_bytes(data[:at] + junk + data[at + len(junk) :])
    try:
        got = read(path)
    except InputError:
        return
    real = [m for m in got if not (isinstance(m, Block) and np.isnan(m.values).all())]
    assert set(frames(real)) <= set(frames(stream()))


def test_a_later_version_is_refused(tmp_path):
    later = SAMPLE.read_bytes().replace(b"version\1\0\0\0001", b"version\1\0\0\0002")
    (tmp_path / "a.mcap").write_bytes(later)
    with pytest.raises(InputError, match=r"version 2.*upgrade"):
        read(tmp_path / "a.mcap")


def test_a_tick_syncs_what_is_half_a_second_old(tmp_path, monkeypatch):
    clock, syncs = [100.0], []
    monkeypatch.setattr(sink_module.time, "monotonic", lambda: clock[0])
    with RecordingSink(tmp_path / "a.mcap") as sink:
        monkeypatch.setattr(os, "fsync", syncs.append)
        for block in noise(5):
            sink.write(block)
            sink.tick()
        assert (len(syncs), len(read(tmp_path / "a.mcap"))) == (1, 1)
        clock[0] += 0.5
        sink.tick()
        assert (len(syncs), len(read(tmp_path / "a.mcap"))) == (2, 5)


def test_memory_does_not_grow_with_the_number_of_chunks():
    with RecordingSink(os.devnull) as sink:
        tracemalloc.start()
        for start in range(3000):
            sink.write(Block([1.0], start))
            sink.position()
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    assert held < 200_000


def test_parts_read_as_one_stream_and_each_alone(tmp_path, caplog):
    messages = [Timebase(0, 50.0, 1.0), *noise(40)]
    first = record(tmp_path / "a.mcap", messages, rotate=2000)
    assert frames(read(first)) == frames(messages) and not caplog.text
    later = sorted(tmp_path.glob("a.0*.mcap"))
    assert len(later) > 3 and all(path.stat().st_size < 2600 for path in later)
    alone = read(later[1])
    assert alone[0] == messages[0] and set(frames(alone)) < set(frames(messages))

    later[1].unlink()
    lost = np.flatnonzero(np.isnan(whole(read(first)).values))
    assert lost.tolist() == list(range(alone[1].start, alone[-1].stop))
    assert "a.0002.mcap is missing" in caplog.text


@pytest.mark.parametrize("rotate", [None, 1000])
def test_a_resumed_recording_goes_on_from_its_checkpoint_and_overwrites_nothing(tmp_path, rotate):
    path, before, after = tmp_path / "a.mcap", noise(10), noise(10, 100)
    with RecordingSink(path, rotate=rotate) as sink:
        for block in before:
            sink.write(block)
        position = codec.unpack(codec.pack(sink.position()))
        for start in range(100, 300, 10):
            sink.write(noise(1, start + 1)[0])
    record(path, noise(2, 101), resume=position)
    written = {each: each.read_bytes() for each in tmp_path.iterdir()}
    record(path, after, rotate=rotate, resume=position)
    assert frames(read(path)) == frames(before + after)
    assert all(each.read_bytes() == data for each, data in written.items())
    with pytest.raises(InputError, match="not the recording"):
        RecordingSink(record(tmp_path / "b.mcap", before), resume=position)


def test_an_earlier_recording_is_renamed_and_comes_back_if_the_run_never_starts(tmp_path, caplog):
    path = record(tmp_path / "a.mcap", noise(20), rotate=1000)
    RecordingSink(path).abort()
    assert frames(read(path)) == frames(noise(20))
    record(path, stream())
    assert "kept as a-earlier-1.mcap" in caplog.text
    assert frames(read(path)) == frames(stream())
    assert frames(read(tmp_path / "a-earlier-1.mcap")) == frames(noise(20))


def test_a_full_disk_is_one_error_and_leaves_what_was_written(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
    try:
        with pytest.raises(OperationError, match=r"cannot write .*a\.mcap") as failure:
            record(tmp_path / "a.mcap", noise(40))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert isinstance(failure.value.__context__, OSError)
    got = read(tmp_path / "a.mcap")
    assert len(got) > 5 and frames(got) == frames(noise(40)[: len(got)])


def exported(path):
    with open(path, "rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_summary().chunk_indexes
        return list(reader.iter_messages(log_time_order=False))


def test_an_export_is_json_with_a_schema_and_reads_back(cli, tmp_path):
    cli("export", SAMPLE, "-o", "out.mcap")
    found = exported(tmp_path / "out.mcap")
    assert {channel.topic for _, channel, _ in found} == {"/samples", "/alerts", "/health"}
    for schema, channel, message in found:
        assert (schema.encoding, channel.message_encoding) == ("jsonschema", "json")
        assert json.loads(message.data).keys() <= json.loads(schema.data)["properties"].keys()
    samples = [message for _, channel, message in found if channel.topic == "/samples"]
    assert [each.log_time for each in samples] == [17 * 10**17 + i * 5 * 10**8 for i in range(4)]
    assert json.loads(samples[1].data) == {"timestamp": 1.7e9 + 0.5, "amps": 1.25}
    back = whole(read(tmp_path / "out.mcap"))
    assert (back.channels, back.rate) == (NAMES, 2)
    np.testing.assert_array_equal(back.values, [[28, 1.5], [_, 1.25], [_, 1], [27, 2]])
    assert cli("export", SAMPLE).stdout.splitlines()[1].startswith("2023-11-14T22:13:20.000Z,28")


def test_an_export_s_log_times_start_at_zero_and_never_go_back(tmp_path):
    with ExportSink(tmp_path / "a.mcap") as sink:
        for message in (Timebase(0, -9, 1), Block([1, 2]), Timebase(2, -50, 1), Block([3], 2)):
            sink.write(message)
    assert [m.log_time for _, _, m in exported(tmp_path / "a.mcap")] == [0, 10**9, 2 * 10**9]
    with pytest.raises(KeyError), ExportSink(tmp_path / "b.mcap"):
        raise KeyError
    assert os.listdir(tmp_path) == ["a.mcap"]


def foreign(path, messages, encoding="json", **options):
    with open(path, "wb") as file:
        writer, channels = Writer(file, **options), {}
        writer.start()
        for topic, seconds, payload in messages:
            channels[topic] = channels.get(topic) or writer.register_channel(topic, encoding, 0)
            data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
            writer.add_message(channels[topic], round(seconds * 1e9), data, 0)
        writer.finish()
    return path


@pytest.mark.parametrize(
    "options", [{}, {"compression": CompressionType.LZ4}, {"use_chunking": False}]
)
def test_others_json_is_read_by_its_log_times(tmp_path, options):
    messages = [("/imu", 1.7e9 + i / 10, {"gyro": {"x": i}, "frame": "b"}) for i in (0, 1, 2, 4, 5)]
    messages += [("/imu", 1.7e9, b"{"), ("/log", 1.7e9, {"text": "hello"})]
    block = whole(read(foreign(tmp_path / "a.mcap", messages, **options)))
    assert (block.channels, block.rate) == (("gyro.x",), 10)
    np.testing.assert_array_equal(block.values.ravel(), [0, 1, 2, _, 4, 5])


def test_others_topics_are_chosen_by_name_or_by_key(tmp_path):
    messages = [("/a", 0, {"timestamp": {"sec": i, "nsec": 0}, "x": i}) for i in range(9)]
    messages += [("/b", i / 2, {"y": i, "z": 0}) for i in range(9)]
    path = foreign(tmp_path / "a.mcap", messages)
    with pytest.raises(InputError, match=r"several topics \(/a, /b\).*--channels /a"):
        read(path)
    for wanted, channels, rate in (("/a", ("x",), 1), ("/b,z", ("z",), 2), ("y", ("y",), 2)):
        block = whole(read(path, channels=wanted.split(",")))
        assert (block.channels, block.rate) == (channels, rate)
    with pytest.raises(InputError, match="messages in cdr"):
        read(foreign(tmp_path / "b.mcap", [("/a", 0, b"\0")], "cdr"))
