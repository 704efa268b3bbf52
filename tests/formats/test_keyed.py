"""JSON and MessagePack: ordinary senders are understood, and junk is only counted."""

import json
import math
from datetime import UTC, datetime, timedelta

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_ar import codec, limits
from stream_ar.errors import FormatError, InputError
from stream_ar.formats.keyed import topics
from stream_ar.formats.keyed.decoder import KeyedDecoder
from stream_ar.formats.keyed.encoder import KeyedEncoder
from stream_ar.formats.keyed.payloads import as_records, read_payload
from stream_ar.messages import Block, Break, End, Health
from stream_ar.options.source import SourceOptions
from stream_ar.timebase import Timebase
from tests.formats.test_native import alert, spectrum, story, times
from tests.transport.peers import only, samples

NAN = math.nan
EPOCH = 1_700_000_000


def as_frames(message):
    """Bytes and lists of bytes go as they are; a (topic, payload) pair has a topic."""
    if isinstance(message, tuple):
        return [message[0].encode(), *as_frames(message[1])]
    if isinstance(message, bytes):
        return [message]
    if isinstance(message, list) and message and isinstance(message[0], bytes):
        return message
    return [json.dumps(message).encode()]


def feed(decoder, messages, now=0.0):
    out = []
    for message in messages:
        try:
            out += decoder.feed(as_frames(message), now)
        except FormatError as error:
            decoder.reject(error)
        out += decoder.idle(now)
    return out


def decoded(messages, **options):
    decoder = KeyedDecoder(SourceOptions(**options))
    return feed(decoder, messages) + decoder.finish(), decoder.counts


def table(messages, **options):
    block = samples(decoded(messages, **options)[0])
    return dict(zip(block.channels, block.values.T, strict=True))


def assert_table(got, **expected):
    assert list(got) == list(expected)
    for name, column in expected.items():
        np.testing.assert_array_equal(got[name], column)


def rows(count, start=0, step=0.1):
    return [{"timestamp": i * step, "x": float(i)} for i in range(start, start + count)]


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda row: row,
        lambda row: ("any topic", row),
        lambda row: b"sensor/1 " + json.dumps(row).encode(),
        lambda row: json.dumps(row, indent=2).encode() + b"\n",
        msgpack.packb,
        lambda row: ("t", msgpack.packb(row)),
        lambda row: msgpack.packb({key.encode(): value for key, value in row.items()}),
        lambda row: [row],
        lambda row: ("stray" if row["x"] == 1 else "usual", row) if row["x"] % 2 else row,
        lambda row: {key: [value] for key, value in row.items()},
        lambda row: {key: str(value) for key, value in row.items()},
        lambda row: row | {"mode": "nominal"},
    ],
)
def test_ways_of_sending_the_same_samples(wrap):
    sent = rows(40)
    del sent[35], sent[3]
    got, counts = decoded(map(wrap, sent))
    block = samples(got)
    assert (block.channels, block.rate, counts.malformed) == (("x",), 10.0, 0)
    expected = [NAN if i in (3, 35) else i for i in range(40)]
    np.testing.assert_array_equal(block.values[:, 0], expected)


@pytest.mark.parametrize(
    "stamp",
    [
        lambda i: EPOCH + i / 2,
        lambda i: EPOCH * 1000 + 500 * i,
        lambda i: EPOCH * 10**9 + 500_000_000 * i,
        lambda i: (datetime.fromtimestamp(EPOCH, UTC) + timedelta(seconds=i / 2)).isoformat(),
    ],
)
@pytest.mark.parametrize("key", ["timestamp", "Time"])
def test_times_of_several_kinds(stamp, key):
    got, _ = decoded([{key: stamp(i), "x": i} for i in (0, 1, 2, 3, 5, 6)])
    assert samples(got).rate == 2.0 and times(got) == [EPOCH + i / 2 for i in range(7)]


@pytest.mark.parametrize(("key", "rate"), [("time_ms", 200.0), ("t", 0.2), ("volts", 1.0)])
def test_a_key_s_name_can_make_it_the_time_and_give_its_unit(key, rate):
    assert samples(decoded([{key: 5 * i, "x": 1} for i in range(10)])[0]).rate == rate


def test_a_temperature_called_t_stays_a_channel():
    assert list(table([{"t": 20 + i % 3} for i in range(20)])) == ["t"]


def test_jittered_times_fall_into_slots():
    sent = [{"timestamp": t / 1000, "x": t} for t in (0, 5.2, 9.9, 20.1)]
    assert_table(table(sent, rate=200), x=[0, 5.2, 9.9, NAN, 20.1])


@pytest.mark.parametrize("options", [{}, {"rate": 100.0}])
def test_numbered_packets_are_put_in_order(options):
    got, counts = decoded([{"seq": n, "x": n} for n in (1, 2, 2, 4, 3, 6)], time="seq", **options)
    np.testing.assert_array_equal(samples(got).values[:, 0], [1, 2, 3, 4, NAN, 6])
    assert counts.duplicates == 1


@pytest.mark.parametrize("leap", [-1000, 10**8])
def test_a_clock_that_resets_or_leaps_is_a_break_and_no_giant_fill(leap):
    sent = [{"timestamp": 1000 + i + (leap if i >= 40 else 0), "x": i} for i in range(60)]
    got, _ = decoded(sent)
    assert [each.index for each in only(Break, got)] == [40]
    assert samples(got).values[:, 0].tolist() == list(range(60))


def test_without_times_each_message_is_the_next_sample():
    got, _ = decoded([{"x": 1}, {"x": None}, {"x": 3}], rate=50)
    assert times(got) == [0, 0.02, 0.04]
    np.testing.assert_array_equal(samples(got).values[:, 0], [1, NAN, 3])


def test_lost_values_in_all_their_spellings():
    values = [None, NAN, -math.inf, "NaN", "NA", "", -999, "-999.0", "ERR", 7]
    sent = [{"timestamp": t, "x": value, "NaN": 1} for t, value in enumerate(values)]
    got, counts = decoded(sent, missing=["-999", "err"])
    np.testing.assert_array_equal(samples(got).values[:, 0], [NAN] * 9 + [7])
    assert samples(got).channels == ("x", "NaN") and not counts.malformed


def test_nested_values_and_flags_become_channels():
    sent = [{"timestamp": t, "gyro": {"x": 1, "q": [2, 3]}, "on": True} for t in range(2)]
    expected = {"gyro.x": [1, 1], "gyro.q[0]": [2, 2], "gyro.q[1]": [3, 3], "on": [1, 1]}
    assert_table(table(sent), **expected)


def test_a_key_may_be_absent_at_first_and_one_that_comes_late_is_reported(caplog):
    sent = rows(50)
    sent[2]["y"], sent[45]["z"] = 5, 6
    del sent[49]["x"]
    got = table(sent)
    assert list(got) == ["x", "y"] and np.isnan(got["y"]).sum() == 49 and np.isnan(got["x"][49])
    assert "ignoring the key 'z'" in caplog.text
    assert table(sent, channels=["z", "x"])["z"][45] == 6


def test_a_misspelt_channel_or_time_is_named():
    with pytest.raises(InputError, match="no channel 'xx'; did you mean 'x'"):
        decoded(rows(3), channels=["xx"])
    with pytest.raises(InputError, match=r"--time clock.*timestamp, x"):
        decoded(rows(3), time="clock")


@pytest.mark.parametrize("options", [{}, {"rate": 10.0}])
@pytest.mark.parametrize(
    ("first", "second", "names"),
    [
        (("imu", "a"), ("power", "b"), ["a", "b"]),
        (("imu", "value"), ("power", "value"), ["imu.value", "power.value"]),
        (("one", "a"), ("one", "b"), ["a", "b"]),
    ],
)
def test_a_sample_may_come_in_parts(first, second, names, options):
    skew = 0.0003 * (first[0] != second[0])
    sent = []
    for i in range(40):
        sent.append((first[0], {"timestamp": i / 10, first[1]: i}))
        sent.append((second[0], {"timestamp": i / 10 + skew, second[1]: -i}))
    del sent[70]
    expected = [[NAN if i == 35 else i for i in range(40)], [-i for i in range(40)]]
    assert_table(table(sent, **options), **dict(zip(names, expected, strict=True)))


JUNK = [
    b"",
    b"\xff\xfe",
    b'{"timestamp": 1, "x"',
    b"42",
    b"[]",
    b"[1, 2]",
    b"{}",
    b'{"hello": 1}',
    b'{"timestamp": "soon", "x": 1}',
    b'{"timestamp": null, "x": 1}',
    b'{"timestamp": 1e300, "x": 1}',
    b'{"timestamp": [1, 2], "x": [1]}',
    b"[" * 100_000,
    b'{"a":' * 40 + b"1" + b"}" * 40,
    b"\x91" * 5000,
    b"\xdd\xff\xff\xff\xff",
    b"\x81\x01\x02",
    [b"a", b"b", b"c"],
]


@pytest.mark.parametrize("place", [0, 3, 40])
@pytest.mark.parametrize("junk", JUNK, ids=range(len(JUNK)))
def test_junk_is_counted_and_changes_nothing(junk, place):
    sent = rows(50)
    got, counts = decoded([*sent[:place], junk, *sent[place:]])
    assert samples(got).values.tolist() == [[i] for i in range(50)] and counts.malformed == 1


@pytest.mark.parametrize("value", ["abc", [1, 2], {"y": 1}])
@pytest.mark.parametrize("place", [1, 40])
def test_a_junk_value_costs_only_its_own_sample(value, place):
    sent = rows(50)
    sent[place]["x"] = value
    assert_table(table(sent), x=[NAN if i == place else i for i in range(50)])


def test_a_vanishingly_small_time_does_not_become_the_step():
    got, counts = decoded([*rows(4), {"timestamp": 5e-324, "x": 0}])
    assert samples(got).rate == 10 and counts.duplicates == 1


def test_size_limits():
    with pytest.raises(FormatError, match="the limit is"):
        read_payload([b" " * (limits.LINE_BYTES + 1)])
    with pytest.raises(FormatError, match="values"):
        as_records({"x": [0] * (5 * limits.CHANNELS)}, ())


SCALARS = st.none() | st.booleans() | st.floats() | st.integers(-(2**63), 2**64 - 1) | st.text()
KEYS = st.sampled_from(["timestamp", "x", "x_filled", "$", "end", ""])
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner), max_leaves=5
)


@given(st.lists(st.dictionaries(KEYS, VALUES) | st.binary(), max_size=8), st.booleans(), st.data())
def test_any_messages_give_a_sound_stream_and_a_storable_position(strays, packed, data):
    dump = msgpack.packb if packed else lambda value: json.dumps(value).encode()
    sent = data.draw(st.permutations([*strays, *rows(4)]))
    decoder = KeyedDecoder(SourceOptions(rate=10))
    got = feed(decoder, [m if isinstance(m, bytes) else dump(m) for m in sent])
    decoder = KeyedDecoder(SourceOptions(rate=10), codec.unpack(codec.pack(decoder.position())))
    got += feed(decoder, rows(40, 4)) + decoder.finish()
    assert not np.isinf(samples(got).values).any()


def test_the_first_samples_leave_after_a_short_wait_and_later_ones_at_once():
    decoder = KeyedDecoder(SourceOptions(rate=100))
    assert feed(decoder, rows(2, step=0.01)) == []
    assert samples(decoder.idle(0.3)).stop == 2
    assert samples(feed(decoder, rows(1, 2, 0.01), 0.3)).start == 2
    assert feed(decoder, rows(1, 4, 0.01), 0.4) == [] and decoder.idle(0.5) == []
    assert samples(decoder.idle(0.7)).stop == 5


def test_a_slow_link_finds_its_rate_without_waiting_for_the_end():
    decoder, got = KeyedDecoder(SourceOptions()), []
    for i, row in enumerate(rows(6, step=10)):
        got += feed(decoder, [row], 10.0 * i) + decoder.idle(10.0 * i + 5)
    assert (samples(got).stop, samples(got).rate) == (6, 0.1)


@pytest.mark.parametrize("timed", [True, False])
def test_a_deadline_gives_up_each_slot_when_it_is_that_late(timed):
    sent = [row if timed else {"x": row["x"]} for row in rows(8)]
    decoder = KeyedDecoder(SourceOptions(rate=10, deadline=0.5))
    assert samples(feed(decoder, sent[:3], 50.0) + decoder.idle(50.3)).stop == 3
    assert decoder.idle(50.59) == []
    assert samples(decoder.idle(50.61)).stop == 4
    assert samples(decoder.idle(50.81)).stop == 6
    got = samples(feed(decoder, sent[3:], 50.82))
    assert (got.start, got.values[-1, 0]) == (6, 7) and decoder.counts.late == 3 * timed


@pytest.mark.parametrize(("timed", "rate"), [(True, None), (False, 10.0), (False, None)])
def test_a_resumed_link_accounts_for_what_it_missed(timed, rate):
    sent = [row if timed else {"x": row["x"]} for row in rows(60)]
    options = SourceOptions(rate=rate)
    decoder = KeyedDecoder(options)
    got = feed(decoder, sent[:40], 103.9)
    decoder = KeyedDecoder(options, codec.unpack(codec.pack(decoder.position())))
    got += feed(decoder, sent[50:], 105.0) + decoder.finish()
    known = timed or rate is not None
    assert np.isnan(samples(got).values).sum() == 10 * known and samples(got).values[-1] == 59
    assert [each.index for each in only(Break, got)] == ([] if known else [40])


@pytest.mark.parametrize(("language", "load"), [("json", strict), ("msgpack", msgpack.unpackb)])
def test_output_has_the_csv_s_columns_and_null_for_an_unfilled_gap(language, load):
    block = Block([1.5, NAN], 3, 2.0, ["x"], std=[0, NAN], filled=[0, 0], whitened=[0.1, NAN])
    encoder = KeyedEncoder(language)
    encoder.encode(Timebase(3, 10.0, 0.5), topics.ALL)
    parcels = encoder.encode(block, topics.ALL)
    assert [(topic, load(payload)) for topic, payload in parcels] == [
        (b"samples", {"timestamp": 10.0, "x": 1.5, "x_std": 0, "x_filled": 0, "x_whitened": 0.1}),
        (
            b"samples",
            {"timestamp": 10.5, "x": None, "x_std": None, "x_filled": 0, "x_whitened": None},
        ),
    ]
    [(topic, payload)] = encoder.encode(alert(4), topics.ALL)
    assert topic == b"alerts" and load(payload)["timestamp"] == 10.5
    [(topic, payload)] = encoder.encode(spectrum(4), topics.ALL)
    assert topic == b"spectra" and load(payload)["psd"][0] == pytest.approx(2 / 10 / 0.25)


def test_a_subscription_to_everything_is_spared_the_bulky_topics():
    encoder = KeyedEncoder("json")
    wanted = encoder.topics(b"")
    assert encoder.encode(spectrum(4), wanted) == encoder.encode(Health(), wanted) == []
    assert encoder.topics(b"spec") == [b"spectra"]


@pytest.mark.parametrize("language", ["json", "msgpack"])
def test_our_own_output_reads_back_without_its_fills(language):
    encoder, decoder = KeyedEncoder(language), KeyedDecoder(SourceOptions())
    sent = [*story()[3:], End(11)]
    parcels = [list(parcel) for message in sent for parcel in encoder.encode(message, topics.ALL)]
    block = samples(feed(decoder, parcels) + decoder.finish())
    np.testing.assert_array_equal(block.values, [[1.5, -2.0], [NAN, 0.25], [NAN, 1e-21]])
    assert decoder.ended and not decoder.counts.malformed
