"""CCSDS packets: framing, loss from the count, layouts, time, and real missions' files."""

import struct
from itertools import pairwise

import ccsdspy
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from stream_ar import codec
from stream_ar.errors import InputError
from stream_ar.formats.ccsds import PacketDecoder, PacketFileSource, survey
from stream_ar.messages import Block, Break, Units
from stream_ar.options.source import FileOptions, SourceOptions
from stream_ar.timebase import Timebase, Timeline

_ = np.nan
TIMED = "name,data_type,bit_length\nSECONDS,float,64\nvalue,float,32\n"
UNTIMED = "name,data_type,bit_length\nstamp,fill,64\nvalue,float,32\n"


def frame(count, body, apid=5):
    return struct.pack(">HHH", 0x800 | apid, 0xC000 | count % 16384, len(body) - 1) + body


def packet(count, time=None, value=None, apid=5):
    time, value = (count if each is None else each for each in (time, value))
    return frame(count, struct.pack(">df", time, value), apid)


class Reading:
    def __init__(self, messages, report=None):
        blocks = [each for each in messages if isinstance(each, Block)]
        self.table = np.full((blocks[-1].stop, len(blocks[0].channels)), np.nan)
        for block in blocks:
            self.table[block.start : block.stop] = block.values
        self.values, self.report, self.messages = self.table[:, 0], report, messages
        self.channels, self.rate = blocks[0].channels, blocks[0].rate
        self.breaks = [each.index for each in messages if isinstance(each, Break)]
        self.timeline = Timeline([each for each in messages if isinstance(each, Timebase)])
        self.times = self.timeline.seconds(0, len(self.table), self.rate)


def read_path(path, **options):
    source = PacketFileSource(path, FileOptions(**options))
    messages = list(source)
    blocks = [each for each in messages if isinstance(each, Block)]
    assert [each.start for each in blocks] == [0, *(each.stop for each in blocks[:-1])]
    return Reading(messages, source.describe())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("packets")


@pytest.fixture(scope="module")
def read(folder):
    def run(packets, fields=TIMED, **options):
        (folder / "in.bin").write_bytes(b"".join(packets))
        if "xtce" not in options:
            (folder / "fields.csv").write_text(fields)
            options["fields"] = folder / "fields.csv"
        return read_path(folder / "in.bin", **options)

    return run


@pytest.fixture
def decoder(tmp_path):
    def make(fields=TIMED, resume=None, **options):
        (tmp_path / "fields.csv").write_text(fields)
        return PacketDecoder(SourceOptions(fields=tmp_path / "fields.csv", **options), resume)

    return make


def feed(decoder, packets, begun=0.0, every=0.1):
    out = []
    for number, each in enumerate(packets):
        out += decoder.feed([each], begun + number * every)
        out += decoder.idle(begun + number * every)
    return out


def same(got, expected):
    np.testing.assert_array_equal(got, np.array(expected, float))


both = pytest.mark.parametrize("fields", [TIMED, UNTIMED], ids=["timed", "untimed"])


@both
def test_one_packet_is_lost_across_the_wrap(read, fields):
    same(
        read(map(packet, [16382, 16383, 16384, 16386]), fields).values,
        [16382, 16383, 16384, _, 16386],
    )


@both
def test_duplicates_and_disorder(read, fields):
    got = read(map(packet, [1, 2, 2, 4, 3, 6]), fields)
    same(got.values, [1, 2, 3, 4, _, 6])
    assert got.report["duplicates"] == 1


@both
def test_counts_in_steps_through_the_wrap(read, fields):
    counts = [16360, 16370, 16380, 16390, 16410]
    same(read(map(packet, counts), fields).values, [*counts[:4], _, 16410])
    assert len(read(map(packet, counts), fields, count_step=5).values) == 11


@both
@example(seed=48, step=1)  # out of order just after a long gap
@given(seed=st.integers(0, 10**6), step=st.sampled_from([1, 10]))
def test_any_loss_repeats_and_disorder_leave_exactly_the_lost_slots(read, fields, seed, step):
    random = np.random.default_rng(seed)
    kept = random.random(1500) > random.uniform(0, 0.5)
    kept[700 : 700 + random.integers(300)] = False
    kept[:3] = kept[-1] = True
    slots = np.flatnonzero(kept)
    sent = np.concatenate([slots, random.choice(slots, 30)])
    sent = sent[
        np.argsort(sent + (random.random(len(sent)) < 0.1) * random.uniform(0, 6, len(sent)))
    ]
    got = read([packet(16000 + step * i, 1e9 + i / 4, i) for i in sent.tolist()], fields)
    same(got.values, np.where(kept, np.arange(1500), np.nan))
    assert (got.report["duplicates"], got.report["late"], got.breaks) == (30, 0, [])


@pytest.mark.parametrize("lost", [9000, 16383, 16384, 40_000])
def test_the_clock_says_how_often_the_count_wrapped(read, lost):
    got = read(map(packet, [*range(50), *range(50 + lost, 100 + lost)]))
    assert (np.isnan(got.values).sum(), got.breaks) == (lost, [])


@pytest.mark.parametrize("jump", [-40, 300, 3e8])
def test_a_clock_that_jumps_while_the_count_runs_on_is_a_break_and_no_loss(read, jump):
    times = [i + jump * (i >= 50) for i in range(100)]
    got = read(packet(i, time) for i, time in enumerate(times))
    same(got.values, range(100))
    same(got.times, times)
    assert got.breaks == [50]


@pytest.mark.parametrize("before", [30, 5000])
def test_a_count_that_resets_while_the_clock_runs_on_is_no_loss(read, before):
    counts = [*range(before - 30, before), *range(30)]
    got = read(packet(count, i, i) for i, count in enumerate(counts))
    same(got.values, range(60))
    assert got.breaks == []


@both
@pytest.mark.parametrize("first", [0, 7000])
def test_a_reboot_is_a_break(read, fields, first):
    counts = [*range(first, first + 200), *range(100)]
    got = read((packet(count, count, i) for i, count in enumerate(counts)), fields)
    same(got.values, range(300))
    assert got.breaks == [200]


@both
def test_overlapping_dumps_are_duplicates(read, fields):
    got = read(map(packet, [*range(1000), *range(600, 1200)]), fields)
    same(got.values, range(1200))
    assert got.report["duplicates"] == 400


def test_one_corrupt_count_or_time_makes_no_gap_and_no_break(read):
    packets = [packet(i) for i in range(100)]
    packets[30], packets[60] = packet(30 + 4096, 30, 30), packet(60, 1e7)
    got = read(packets)
    same(got.values, range(100))
    assert got.breaks == []
    same(read(packets, UNTIMED).values, [*range(30), _, *range(31, 100)])


def test_times_follow_a_drifting_clock_and_the_rate_is_round_through_jitter(read):
    i = np.arange(5000)
    times = 0.1 * i + 2e-8 * np.maximum(i - 1500, 0) ** 2
    times += np.random.default_rng(0).uniform(-1e-3, 1e-3, 5000)
    got = read(packet(*each) for each in zip(i.tolist(), times, strict=True))
    assert (got.rate, got.breaks, len(got.values)) == (10, [], 5000)
    np.testing.assert_allclose(got.times, times, atol=0.01)


def test_a_clock_coarser_than_the_packets_still_gives_the_rate(read):
    got = read(packet(i, i // 8) for i in range(800))
    assert (got.rate, got.breaks, len(got.values)) == (8, [], 800)


@given(seed=st.integers(0, 10**6), kind=st.sampled_from(["random", "zeros", "ones", "cut"]))
def test_junk_between_packets_costs_no_packet(read, seed, kind):
    random = np.random.default_rng(seed)
    pieces = [p for i in range(200) for p in (packet(i), frame(i, bytes(40), apid=9))]
    for place in sorted(random.choice(201, 6, replace=False) * 2, reverse=True):
        size = int(random.integers(1, 3000))
        cut = frame(3, bytes(40), apid=9)[: 1 + size % 27]
        junk = {"random": random.bytes(size), "zeros": bytes(size), "ones": b"\xff" * size}
        pieces.insert(place, junk.get(kind, cut))
    got = read(pieces)
    same(got.values, range(200))
    assert got.report["malformed"] >= 5


def test_a_packet_that_is_cut_short_or_has_a_wrong_length_is_the_only_one_lost(read):
    packets = [packet(i) for i in range(100)]
    packets[20], packets[99] = packets[20][:11], packets[99][:-1]
    packets[50] = packets[50][:4] + struct.pack(">H", 5 * 18 - 7) + packets[50][6:]
    same(read(packets).values, [_ if i in (20, 50) else i for i in range(99)])


def test_packets_without_sequence_flags_are_found_after_junk_too(read):
    packets = [(p := packet(i))[:2] + bytes([p[2] & 0x3F]) + p[3:] for i in range(60)]
    same(read([*packets[:30], bytes(range(200)), *packets[30:]]).values, range(60))


def test_a_count_that_moves_unevenly_is_pointed_out(read, caplog):
    counts = np.cumsum([0, *[330, 333, 329] * 9]).tolist()
    packets = [packet(count, value=i) for i, count in enumerate(counts)]
    assert len(read(packets, UNTIMED).values) == counts[-1] + 1
    assert "--count-step 330" in caplog.text
    same(read(packets, UNTIMED, count_step=330).values, range(28))


def test_a_marker_before_every_packet_is_skipped(read):
    same(read(b"\x1a\xcf\xfc\x1d" + packet(i) for i in range(300)).values, range(300))


def test_a_large_file_with_idle_packets(read):
    packets = b"".join(packet(i) + frame(i, bytes(200), 2047) * (i % 2) for i in range(40_000))
    got = read([packets])
    same(got.values, range(40_000))
    assert got.report["malformed"] == 0


@given(st.binary(max_size=300))
def test_any_bytes_give_samples_or_a_clear_error(read, data):
    try:
        assert len(read([data, packet(1), data, packet(2), packet(3)], apid=5).values)
    except InputError as error:
        assert "no packet" in str(error)


@given(
    st.lists(
        st.tuples(st.sampled_from(["uint", "int"]), st.integers(1, 52))
        | st.tuples(st.just("float"), st.sampled_from([16, 32, 64])),
        min_size=1,
        max_size=8,
    ),
    st.randoms(),
)
def test_fields_at_any_bit_offset(read, fields, random):
    listed, bits, expected = "name,data_type,bit_length\n", "", []
    for number, (kind, width) in enumerate(fields):
        raw = random.getrandbits(width)
        listed, bits = listed + f"f{number},{kind},{width}\n", bits + f"{raw:0{width}b}"
        if kind == "float":
            code = {16: ">e", 32: ">f", 64: ">d"}[width]
            expected.append(struct.unpack(code, raw.to_bytes(width // 8))[0])
        else:
            expected.append(raw - (kind == "int" and raw >> width - 1) * 2**width)
    bits += "0" * (-len(bits) % 8)
    got = read([frame(0, int(bits, 2).to_bytes(len(bits) // 8))], listed)
    same(got.table[0], np.where(np.isinf(np.array(expected, float)), np.nan, expected))


def test_a_field_list_with_offsets_arrays_byte_orders_units_and_sentinels(read):
    listed = (
        "name,data_type,bit_length,bit_offset,byte_order,unit\n"
        "a,int,24,56,little,V\ntext,str,16,,,\nb,uint(2),8,,,\n"
    )
    got = read([frame(0, b"\0\xfe\xff\xffhi\x07\xff")], listed, missing=["255"])
    assert got.messages[0] == Units(("a", "b_0", "b_1"), ("V", "", ""))
    same(got.table, [[-2, 7, _]])


@pytest.mark.parametrize(
    ("names", "body", "options", "first"),
    [
        ("DAY MSEC", (23109, 500), {}, "2021-04-09T00:00:00.500000Z"),
        ("coarse fine", (60, 2**31), {"epoch": "gps"}, "1980-01-06T00:01:00.500000Z"),
        ("YEAR DOY SEC", (2024, 60, 5), {}, "2024-02-29T00:00:05.000000Z"),
        ("a b", (9, 5), {"time": ["a:s", "b:0.1"]}, "9.5"),
    ],
)
def test_time_fields(read, names, body, options, first):
    listed = "name,data_type,bit_length\n" + "".join(
        f"{n},uint,32\n" for n in [*names.split(), "v"]
    )
    packets = [
        frame(i, struct.pack(f">{len(body) + 1}I", *body[:-1], body[-1] + i, i)) for i in range(9)
    ]
    if names.startswith("coarse"):
        packets = [frame(i, struct.pack(">3I", 60 + i, 2**31, i)) for i in range(9)]
    got = read(packets, listed, **options)
    assert (got.channels, got.timeline.text(0, got.rate)) == (("v",), first)


def test_a_field_that_is_only_named_like_a_clock_stays_a_channel(read):
    assert read(packet(i, 2.5) for i in range(9)).channels == ("SECONDS", "value")
    assert read(map(packet, range(9)), time="none").channels == ("SECONDS", "value")


@pytest.mark.parametrize(
    ("fields", "options", "words"),
    [
        (TIMED, {}, "fits APIDs 5, 6; choose one with --apid"),
        (TIMED, {"apid": 7}, "no packet of APID 7 .* APID 5 of 18 bytes"),
        (TIMED, {"apid": 5, "channels": ["valve"]}, "did you mean 'value'"),
        (TIMED, {"apid": 5, "time": ["SECONDS", "value"]}, "value:UNIT"),
        (TIMED, {"apid": 5, "epoch": "soon"}, "--epoch soon"),
        (TIMED + "more,uint,8\n", {}, "needs 19 bytes"),
        (TIMED + "more,double,8\n", {}, "line 4: data_type 'double'"),
        (TIMED + "value,uint,8\n", {}, "'value' is taken"),
        ("a,b\n1,2\n", {}, "must have the header"),
        (TIMED, {"xtce": "absent.xml"}, "cannot read the XTCE file"),
        (TIMED, {"xtce": __file__}, "as XTCE"),
    ],
)
def test_mistakes_are_named(read, fields, options, words):
    with pytest.raises(InputError, match=words):
        read([packet(i, apid=apid) for i in range(5) for apid in (5, 6)], fields, **options)


def xtce(types, containers):
    widths = {"HEAD": 5, "ID": 11, "REST": 32}
    types = {name: integer(f'sizeInBits="{bits}"') for name, bits in widths.items()} | types
    return f"""<SpaceSystem name="s" xmlns="http://www.omg.org/spec/XTCE/20180204">
    <TelemetryMetaData><ParameterTypeSet>{"".join(t.format(n) for n, t in types.items())}
    </ParameterTypeSet><ParameterSet>
    {"".join(f'<Parameter name="{n}" parameterTypeRef="{n}"/>' for n in types)}
    </ParameterSet><ContainerSet><SequenceContainer name="Root" abstract="true">
    {entries(*widths)}</SequenceContainer>{containers}</ContainerSet></TelemetryMetaData>
    </SpaceSystem>"""


def integer(attributes, inside="", kind="Integer", after=""):
    encoding = f"<IntegerDataEncoding {attributes}>{inside}</IntegerDataEncoding>"
    return f'<{kind}ParameterType name="{{}}">{encoding}{after}</{kind}ParameterType>'


def entries(*names):
    listed = "".join(f'<ParameterRefEntry parameterRef="{name}"/>' for name in names)
    return f"<EntryList>{listed}</EntryList>"


def container(name, base, field, value, *names):
    return f"""<SequenceContainer name="{name}">{entries(*names)}
    <BaseContainer containerRef="{base}"><RestrictionCriteria>
    <Comparison parameterRef="{field}" value="{value}" useCalibratedValue="false"/>
    </RestrictionCriteria></BaseContainer></SequenceContainer>"""


@pytest.mark.parametrize("fixed", [True, False])
def test_xtce_calibrations_by_numpy_and_by_the_library(read, tmp_path, fixed):
    line = '<Term exponent="0" coefficient="1"/><Term exponent="1" coefficient="0.5"/>'
    points = '<SplinePoint raw="0" calibrated="0"/><SplinePoint raw="10" calibrated="30"/>'
    labels = "".join(f'<Enumeration value="{i}" label="L{i}"/>' for i in range(3))
    calibrated = "<DefaultCalibrator><{0}Calibrator {1}>{2}</{0}Calibrator></DefaultCalibrator>"
    types = {
        "mode": integer(
            'sizeInBits="4"', "", "Enumerated", f"<EnumerationList>{labels}</EnumerationList>"
        ),
        "volts": integer(
            'sizeInBits="12" encoding="twosComplement"', calibrated.format("Polynomial", "", line)
        ),
        "heat": integer('sizeInBits="8"', calibrated.format("Spline", 'order="1"', points)),
        "swap": integer('sizeInBits="16" byteOrder="leastSignificantByteFirst"'),
    }
    names = list(types)
    containers = container("A", "Root", "ID", 5, *names[: 4 if fixed else 3])
    containers += "" if fixed else container("B", "A", "mode", 1, "swap")
    (tmp_path / "x.xml").write_text(xtce(types, containers))
    bodies = [b"\x1f\xfe\x02\x01\x02", b"\x20\x04\x01\x03\x00"]
    packets = [frame(0, bodies[0]), frame(0, bodies[0], 6), frame(1, b"\x10"), frame(2, bodies[1])]
    got = read(packets, xtce=tmp_path / "x.xml")
    assert (got.channels, got.report["malformed"]) == (tuple(names), 1)
    same(got.table, [[1, 0, 6, 513], [_] * 4, [2, 3, 3, 3 if fixed else _]])


@both
def test_a_link_gives_what_a_file_gives_and_survives_junk(read, decoder, fields):
    packets = [packet(i) for i in [*range(20), 21, 20, 21, *range(25, 60)]]
    live = decoder(fields)
    messages = feed(live, [b"", b"junk", *packets[:30], b"\x08\x05\xc0", *packets[30:]])
    same(Reading(messages).values, read(packets, fields).values)
    assert (live.counts.malformed, live.counts.duplicates, live.finish()) == (2, 1, [])


def test_a_link_does_not_take_early_loss_for_a_step(decoder):
    live = decoder(UNTIMED)
    same(
        Reading(feed(live, map(packet, [0, 2, 4, 6, 7]), every=1) + live.finish()).values,
        [0, _, 2, _, 4, _, 6, 7],
    )


def test_a_deadline_gives_up_slots_on_a_silent_link(decoder):
    live = decoder(deadline=0.5)
    assert Reading(feed(live, map(packet, range(10)), every=1)).values.tolist() == [*range(10)]
    assert live.idle(10.4) == []
    assert [block.stop for block in live.idle(12.6)] == [13]
    (block,) = feed(live, [packet(12), packet(13)], 12.9)
    assert (block.start, live.counts.late) == (13, 1)


def test_a_link_that_loops_carries_on_after_a_break(decoder):
    live = decoder()
    got = Reading(feed(live, map(packet, [*range(200), *range(200)])) + live.finish())
    assert got.breaks == [200] and got.values[-1] == 199


@both
def test_a_resumed_link_counts_what_it_missed(decoder, fields):
    first = decoder(fields)
    before = feed(first, map(packet, range(40)))
    second = decoder(fields, codec.unpack(codec.pack(first.position())))
    got = Reading(before + feed(second, map(packet, range(340, 360))) + second.finish())
    same(got.values, [*range(40), *[_] * 300, *range(340, 360)])
    same(got.times, range(360))


@given(st.lists(st.tuples(st.integers(0, 16383), st.floats(), st.binary(max_size=8)), max_size=60))
def test_nothing_stops_a_link_or_takes_it_back(folder, arrivals):
    (folder / "live.csv").write_text(TIMED)
    live = PacketDecoder(SourceOptions(fields=folder / "live.csv", deadline=0.2))
    packets = [packet(count, time, 0) + junk for count, time, junk in arrivals]
    for sent in (packets, [*map(packet, range(40)), *packets]):
        blocks = [each for each in feed(live, sent) + live.finish() if isinstance(each, Block)]
        assert all(one.stop <= other.start for one, other in pairwise(blocks))


@pytest.mark.parametrize("option", ["xtce", "fields"])
def test_jpss1_equals_ccsdspy_and_shows_exactly_what_is_removed(data, tmp_path, option):
    path, listed = data / "ccsds/jpss1.bin", data / "ccsds/jpss1_fields.csv"
    options = {option: listed if option == "fields" else data / "ccsds/jpss1_xtce.xml"}
    theirs = ccsdspy.FixedLength.from_file(listed).load(path)
    got = read_path(path, **options)
    expected = np.column_stack([theirs[name] for name in got.channels]).astype(float)
    assert (len(got.channels), got.rate, got.breaks) == (17, 1, [])
    same(got.table, expected)
    days = theirs["DOY"].astype(float) - 4383
    times = 86400 * days + theirs["MSEC"] / 1e3 + theirs["USEC"] / 1e6
    np.testing.assert_allclose(got.times, times, rtol=0, atol=0.1)

    kept = np.random.default_rng(0).random(7200) > 0.3
    kept[3000:3900], kept[[0, -1]] = False, True
    np.fromfile(path, np.uint8).reshape(7200, -1)[kept].tofile(tmp_path / "less.bin")
    got = read_path(tmp_path / "less.bin", **options)
    same(got.table, np.where(kept[:, None], expected, np.nan))
    assert (got.rate, got.breaks) == (1, [])


def test_cygnss_shows_no_false_loss(data, tmp_path):
    path = data / "ccsds/cygnss.bin"
    report = survey(path, FileOptions())
    apids = report["apids"]
    assert (report["malformed"], sum(each["packets"] for each in apids.values())) == (0, 101)
    assert [name for name, each in apids.items() if each["count_step"] == 10] == [
        "384",
        "386",
        "392",
    ]
    assert not any(each[key] for each in apids.values() for key in ("lost", "late", "breaks"))
    widths = {"YEAR": 12, "DAY": 9, "HOUR": 5, "MIN": 6, "SEC": 6, "USEC": 20, "first": 8}
    rows = "".join(f"{name},uint,{bits}\n" for name, bits in widths.items())
    (tmp_path / "f.csv").write_text("name,data_type,bit_length\nspare,fill,22\n" + rows)
    for apid, each in apids.items():
        got = read_path(path, fields=tmp_path / "f.csv", apid=int(apid))
        assert (len(got.values), np.isnan(got.table).sum(), got.breaks) == (each["packets"], 0, [])
        assert apid == "391" or got.timeline.text(0, got.rate).startswith("2022-03-2")


@pytest.mark.parametrize("count", [lambda n: 0, lambda n: 3 * n + n % 2], ids=["fixed", "shared"])
def test_the_clock_places_packets_whose_count_does_not_count_them(read, count):
    slots = [n for n in range(400) if n != 7 and not 100 <= n < 300]
    packets = [packet(count(n), n / 4, n) for n in slots]
    reading = read([*packets, packets[-1], *(packet(count(n), n / 4 - 1e6, n) for n in range(5))])
    expected = [n if n in slots else _ for n in range(400)]
    np.testing.assert_equal(reading.values, [*expected, *range(5)])
    assert (reading.rate, reading.breaks) == (4, [400])


def test_a_timestamp_may_be_unix_milliseconds(read):
    packets = [packet(n, 1.7e12 + 100 * n, n) for n in range(20)]
    reading = read(packets, TIMED.replace("SECONDS", "timestamp"))
    assert (reading.rate, reading.channels, reading.times[0]) == (10, ("value",), 1.7e9)


def test_a_field_list_may_begin_with_the_primary_header(read):
    header = "".join(f"h{n},uint,{bits}\n" for n, bits in enumerate([3, 1, 1, 11, 2, 14, 16]))
    reading = read([packet(n) for n in range(5)], TIMED.replace("SECONDS", header + "SECONDS"))
    np.testing.assert_equal(reading.table, np.arange(5)[:, None])
