"""A native stream from encoder to decoder, with no socket between them to hide behind."""

import logging
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_ar import codec, limits
from stream_ar.errors import FormatError, InputError
from stream_ar.formats import wire
from stream_ar.formats.lineup import Lineup
from stream_ar.formats.native.decoder import NativeDecoder
from stream_ar.formats.native.encoder import NativeEncoder
from stream_ar.formats.selection import Selection
from stream_ar.messages import Alert, Block, Break, End, Estimate, Health, Spectrum, Units
from stream_ar.options.link import LinkOptions
from stream_ar.timebase import Clock, Timebase, Timeline
from tests.transport.peers import only, ramp, samples

TOPICS = [wire.MAGIC]
SAMPLE = Path(__file__).parents[1] / "samples" / "wire-1.bin"


def frames_of(messages, encoder=None):
    encoder = encoder or NativeEncoder(limits.MIB)
    return [parcel[-1] for message in messages for parcel in encoder.encode(message, TOPICS)]


class Reader:
    def __init__(self, resume=None, **options):
        resume = codec.unpack(codec.pack(resume)) if resume else [None, None]
        self.decoder = NativeDecoder(LinkOptions(**options), resume[0])
        self.lineup = Lineup(resume[1])

    def feed(self, frames, now=0.0):
        return self.give(m for frame in frames for m in self.decoder.feed([frame], now))

    def give(self, messages):
        for message in messages:
            self.lineup.add(message)
        out = []
        while self.lineup:
            out.append(self.lineup.pop())
        return out

    def position(self):
        return [self.decoder.position(), self.lineup.position()]


def spectrum(index, channels=("ch0",)):
    ones = np.ones(len(channels))
    return Spectrum(index, 10.0, channels, 0.5 * ones[:, None], ones, ones.cumsum(), ones)


def alert(index, channel="ch0"):
    return Alert(channel, "outlier", index, 6.0, "It stands out.")


def times(messages):
    timeline, seconds = Timeline(), []
    for message in messages:
        if isinstance(message, Timebase):
            timeline.add(message)
        elif isinstance(message, Block):
            seconds += timeline.seconds(message.start, len(message.values), message.rate).tolist()
    return seconds


def outline(messages):
    return [(m.start, m.stop) if isinstance(m, Block) else m for m in messages]


def story():
    """One of everything. The stored sample holds the same, so this never changes."""
    names = ("bus", "température")
    values = np.array([[1.5, -2.0], [np.nan, 0.25], [3.0, 1e-21]])
    extras = {"std": values * 0, "whitened": values / 2, "filled": values > 2}
    return [
        Timebase(5, 1_700_000_000_000_000, 100_000.0, Clock("datetime", 1e-6, "Z", 3)),
        Units(names, ("V", "K")),
        Block(values, 5, 10.0, names),
        spectrum(8, names),
        alert(6, "bus"),
        Estimate(8, names, ("one",), np.ones((2, 1)), np.zeros((2, 1))),
        Health(10.0, 3, 0),
        Break(8, "the clock was reset"),
        Timebase(8, 0.5, 0.1),
        Block(values, 8, 10.0, names, **extras),
    ]


@pytest.mark.parametrize("stored", [False, True])
def test_every_message_comes_in_its_place(stored):
    reader = Reader()
    frames = msgpack.unpackb(SAMPLE.read_bytes()) if stored else frames_of([*story(), End(13)])
    got = reader.feed(frames[:-1])
    [tail] = reader.feed(frames[-1:])
    assert [codec.pack(each) for each in got] == [codec.pack(each) for each in story()]
    assert (tail.start, tail.stop) == (11, 13) and np.isnan(tail.values).all()
    assert reader.decoder.ended and not reader.decoder.counts.malformed


@given(st.integers(0), st.floats(0, 0.6))
def test_whatever_is_lost_repeated_or_damaged_each_sample_keeps_its_index_and_time(seed, share):
    random = np.random.default_rng(seed)
    sent = [Timebase(0, 50, 0.1), *ramp(0, 60, 3), Break(60), Timebase(60, 0, 0.1)]
    sent += [*ramp(60, 90, 2), alert(70), *ramp(90, 100), End(100)]
    frames = frames_of(sent)
    reader, got, arrived = Reader(), [], set()
    for number, frame in enumerate(frames):
        fate = random.integers(3) if 1 < number < len(frames) - 1 and random.random() < share else 9
        if fate == 1:
            with pytest.raises(FormatError):
                reader.feed([frame[:-1] + bytes([frame[-1] ^ 4])])
        elif fate:
            got += reader.feed([frame] * (2 if fate == 2 else 1))
            if (header := wire.read_header(frame)).kind == wire.BLOCK:
                arrived.update(wire.read_block(frame, header.start, ("ch0",)).values[:, 0])
    expected = [index if index in arrived else np.nan for index in range(100)]
    np.testing.assert_array_equal(samples(got).values[:, 0], expected)
    assert times(got) == times(sent)
    assert only(Break, got) == [Break(60)] and len(only(Alert, got)) <= 1


def test_blocks_wait_for_a_description_that_was_lost():
    frames = frames_of([Timebase(0, 7, 0.1), *ramp(0, 6, 2), End(6)])
    assert outline(Reader().feed(frames[2:])) == [Timebase(0, 7, 0.1), (0, 6)]


def test_frames_that_nothing_describes_take_bounded_memory(monkeypatch):
    monkeypatch.setattr(limits, "QUEUE_BYTES", 2000)
    got = samples(Reader().feed(frames_of([*ramp(0, 100), End(100)])[1:]))
    assert got.stop == 100 and 0 < len(got.values) <= 1000 // 80


def test_a_late_joiner_is_told_the_names_times_units_and_spectrum():
    encoder, reader = NativeEncoder(limits.MIB), Reader()
    context = [Timebase(4, 9, 0.1), Units(["ch0"], ["V"])]
    frames_of([*ramp(0, 4), Break(4), *context, *ramp(4, 8), spectrum(8), *ramp(8, 9)], encoder)
    greeting = [parcel[-1] for parcel in encoder.greet(wire.MAGIC)]
    got = reader.feed(greeting + frames_of(ramp(9, 12), encoder))
    assert outline(got) == [*context, spectrum(8), (9, 12)]
    assert reader.feed(parcel[-1] for parcel in encoder.greet(wire.MAGIC)) == []


def test_a_long_gap_comes_in_bounded_blocks_and_takes_no_memory_before():
    reader = Reader()
    for frame in frames_of([*ramp(0, 1, channels=300), End(limits.GAP)]):
        for message in reader.decoder.feed([frame], 0.0):
            reader.lineup.add(message)
    assert len(codec.pack(reader.position())) < 50_000
    first, second, third = (reader.lineup.pop() for _ in range(3))
    assert (first.stop, second.stop) == (second.start, third.start)
    assert np.isnan(third.values).all() and third.values.size <= limits.BLOCK_VALUES


@pytest.mark.parametrize("context", [[], [Timebase(0, 0, 0.1)]])
def test_an_absurd_jump_is_a_break_that_keeps_the_time(context):
    far = 10**12
    got = Reader().feed(frames_of([*context, *ramp(0, 3), *ramp(far, far + 2), alert(far)]))
    assert samples(got).values[:, 0].tolist() == [0, 1, 2, far, far + 1]
    assert [each.index for each in only(Break | Alert, got)] == [3, 3]
    assert times(got)[2:4] == pytest.approx([0.2, far / 10], rel=1e-14)


def test_a_new_publisher_continues_the_indices_after_a_break():
    reader = Reader()
    got = reader.feed(frames_of([Timebase(0, 0, 0.1), *ramp(0, 5)]))
    again = frames_of([Timebase(0, 0, 0.1), *ramp(0, 4), spectrum(4), End(4)])
    got += reader.feed(again[:2] + again[3:])
    np.testing.assert_array_equal(samples(got).values[5:, 0], [np.nan, 1, 2, 3])
    assert outline(got)[2:4] == [Break(5, "the publisher restarted"), Timebase(5, 0, 0.1)]
    assert got[-1] == spectrum(9)


def test_dates_turn_a_restart_into_a_gap_of_the_right_length():
    reader, clock = Reader(), Clock("epoch")
    got = reader.feed(frames_of([Timebase(0, 1_700_000_000, 0.1, clock), *ramp(0, 5)]))
    got += reader.feed(frames_of([Timebase(0, 1_700_000_002, 0.1, clock), *ramp(0, 2)]))
    assert not only(Break, got) and np.isnan(samples(got).values).sum() == 15
    assert times(got)[20] == 1_700_000_002


@pytest.mark.parametrize("change", [{"channels": 2}, {"rate": 20.0}])
def test_other_channels_or_another_rate_are_one_clear_error(change):
    reader = Reader()
    reader.feed(frames_of(ramp(0, 2)))
    with pytest.raises(InputError, match=r"now sends.*a new run") as caught:
        reader.feed(frames_of(ramp(0, 2, **change)))
    assert not isinstance(caught.value, FormatError)


def test_a_resumed_publisher_repeats_nothing():
    encoder, reader = NativeEncoder(limits.MIB), Reader()
    got = reader.feed(frames_of([Timebase(0, 0, 0.1), *ramp(0, 4), alert(3)], encoder))
    saved = codec.unpack(codec.pack(encoder.position()))
    after = [*ramp(4, 6), Break(6), Timebase(6, 9, 0.1), *ramp(6, 8), spectrum(8)]
    got += reader.feed(frames_of(after, encoder))
    again = frames_of([*after, alert(7), *ramp(8, 10)], NativeEncoder(limits.MIB, saved))
    assert outline(reader.feed(again)) == [alert(7), (8, 10)]
    assert reader.decoder.counts.duplicates == 4


def test_a_resumed_subscriber_counts_what_it_missed():
    frames = frames_of([Timebase(0, 0, 0.1), *ramp(0, 10), End(10)])
    reader = Reader()
    reader.feed(frames[:6])
    got = Reader(reader.position()).feed(frames[9:])
    assert got[0] == Timebase(0, 0, 0.1) and samples(got).start == 4
    np.testing.assert_array_equal(samples(got).values[:, 0], [np.nan] * 3 + [7, 8, 9])


def test_a_deadline_gives_up_samples_on_time_and_counts_them_if_they_come():
    frames = frames_of(ramp(0, 8))
    reader = Reader(deadline=0.5)
    reader.feed(frames[:4], now=100.0)
    assert reader.give(reader.decoder.idle(100.59)) == []
    assert outline(reader.give(reader.decoder.idle(100.61))) == [(3, 4)]
    assert outline(reader.give(reader.decoder.idle(100.81))) == [(4, 6)]
    assert samples(reader.feed(frames[4:], now=100.82)).values[:, 0].tolist() == [6, 7]
    assert (reader.decoder.counts.late, reader.decoder.counts.duplicates) == (3, 0)


def test_a_datagram_that_was_overtaken_is_late_and_no_duplicate():
    description, first, second, third = frames_of(ramp(0, 3))
    reader = Reader()
    assert outline(reader.feed([description, first, third, second])) == [(0, 3)]
    assert (reader.decoder.counts.late, reader.decoder.counts.duplicates) == (1, 0)


def test_a_deadline_allows_for_a_sender_of_long_blocks():
    reader = Reader(deadline=0.1)
    reader.feed(frames_of(ramp(0, 10, 10)), now=0.0)
    assert reader.decoder.idle(1.05) == []
    assert outline(reader.give(reader.decoder.idle(1.15))) == [(10, 20)]


def test_lost_reports_are_logged_and_unknown_kinds_skipped(caplog):
    frames = frames_of([*ramp(0, 1), alert(0), *ramp(1, 2)])
    novel = wire.seal(wire.read_header(frames[-1])._replace(kind=77), b"anything")
    header = wire.read_header(frames[-1])._replace(kind=wire.REPORT, start=2)
    reader = Reader()
    with caplog.at_level(logging.WARNING):
        unknown = wire.seal(header, msgpack.packb({"$": "Novelty"}))
        got = reader.feed([*frames[:2], frames[3], novel, unknown])
    assert outline(got) == [(0, 2)] and not reader.decoder.counts.malformed
    assert "reports lost on the link: 1" in caplog.text


def test_a_frame_too_large_to_cut_takes_up_its_weight_in_the_queue():
    frames = frames_of([Block(np.zeros((1, 1000)))], NativeEncoder(1000))
    assert sum(map(len, frames)) <= 1000 * len(frames)
    assert samples(Reader().feed(frames)).values.shape == (1, 1000)


def test_nonsense_under_sound_checksums_never_breaks_the_stream():
    random = np.random.default_rng(1)
    originals = frames_of(story())
    for _ in range(400):
        reader, got = Reader(), []
        for frame in originals:
            body = bytearray(frame[48:])
            if random.random() < 0.3:
                body[random.integers(len(body))] = random.integers(256)
            try:
                got += reader.feed([wire.seal(wire.read_header(frame), body)])
            except InputError as error:
                assert "now sends" in str(error)
        assert not only(Block, got) or samples(got).stop <= 11


def test_a_selection_narrows_every_kind_of_message():
    narrowed = [Selection(("température",)).narrow(message) for message in story()]
    assert narrowed[1] == Units(["température"], ["K"]) and narrowed[4] is None
    assert narrowed[3].means.tolist() == [2.0] and narrowed[5].std.shape == (1, 1)
    assert narrowed[-1].whitened[:, 0].tolist() == [-1.0, 0.125, 5e-22]
    with pytest.raises(InputError, match="no channel 'bsu'; did you mean 'bus'"):
        Selection(("bsu",)).narrow(story()[2])
