"""GNU Radio's ZeroMQ stream format, from frames made here and from the real thing."""

import struct
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_ar import codec
from stream_ar.errors import FormatError, InputError
from stream_ar.formats.gnuradio import GnuRadioDecoder
from stream_ar.messages import Block, Break
from stream_ar.options.source import SourceOptions
from stream_ar.transport.links import subscribe

SYSTEM_PYTHON = "/usr/bin/python3"

# It repeats 1,000 items, and tags one with a value of each kind, until its stdin closes.
FLOWGRAPH = """
import sys, pmt
from gnuradio import blocks, gr, zeromq
address, kind, length, tagged, key = sys.argv[1:]
values = {"rx_rate": 2e4, "a": True, "b": None, "c": "text", "d": -3, "e": 2**40, "f": 1 + 2j,
          "g": (1, 2.0), "h": [1, "x"], "i": {"k": 1, "l": (2,)}}
values = {name: pmt.to_pmt(value) for name, value in values.items()}
values.update(j=pmt.from_uint64(7), k=pmt.init_c32vector(2, [1j, 2]), l=pmt.init_u8vector(1, [1]),
              m=pmt.cons(pmt.PMT_T, pmt.PMT_F), n=pmt.init_f64vector(1, [1.5]))
tags = [gr.python_to_tag({"offset": offset, "key": pmt.intern(name), "value": value,
                          "srcid": pmt.intern("source")})
        for name, value in values.items() for offset in range(0, 1000, 50)]
items = [i - 2j * i if kind == "c" else i for i in range(1000 * int(length))]
source = getattr(blocks, "vector_source_" + kind)(items, True, int(length), tags)
size = {"f": 4, "c": 8, "s": 2}[kind]
throttle = blocks.throttle(size * int(length), 2e4)
throttle.set_max_noutput_items(500)
sink = zeromq.pub_sink(size, int(length), address, 100, tagged == "True", -1, key)
graph = gr.top_block()
graph.connect(source, throttle, sink)
graph.start()
sys.stdin.read()
graph.stop()
graph.wait()
"""


def decoder(resume=None, **options):
    return GnuRadioDecoder(SourceOptions(**options), resume)


def symbol(text):
    return b"\x02" + struct.pack(">H", len(text)) + text


def tagged(offset, items, *values, key=b"key"):
    tags = b"".join(struct.pack("<Q", offset) + symbol(key) + value + b"\x01" for value in values)
    head = struct.pack("<HBQQ", 0x5FF0, 1, offset, len(values))
    return head + tags + np.array(items, "<f4").tobytes()


pmts = st.recursive(
    st.sampled_from([b"\x00", b"\x06", b"\x03" + bytes(4), b"\x05" + bytes(16), symbol(b"abc")])
    | st.just(b"\x0a\x03" + struct.pack(">IB", 3, 1) + bytes(7)),
    lambda inner: (
        st.tuples(inner, inner).map(lambda pair: b"\x07" + b"".join(pair))
        | st.lists(inner, max_size=4).map(lambda v: b"\x0c" + len(v).to_bytes(4) + b"".join(v))
    ),
)


@pytest.mark.parametrize(
    ("item_type", "dtype", "length", "channels"),
    [
        ("float32", "<f4", 1, ("ch0",)),
        ("int16", "<i2", 2, ("ch0", "ch1")),
        ("complex64", "<f4", 1, ("ch0_real", "ch0_imag")),
        ("sc8", "i1", 2, ("ch0_real", "ch0_imag", "ch1_real", "ch1_imag")),
    ],
)
def test_item_types_with_and_without_a_key(item_type, dtype, length, channels):
    each = decoder(item_type=item_type, vector_length=length, rate=50)
    items = np.arange(-4, 4).astype(dtype)
    (one,), (other,) = each.feed([items.tobytes()], 0), each.feed([b"key", items.tobytes()], 0)
    assert (one.channels, one.rate, other.start) == (channels, 50, one.stop)
    assert one.values.ravel().tolist() == other.values.ravel().tolist() == items.tolist()


@given(st.lists(pmts, max_size=4))
def test_tags_of_any_shape_are_passed_over(values):
    (block,) = decoder().feed([tagged(77, [1, 2, np.inf], *values)], 0)
    np.testing.assert_array_equal(block.values[:, 0], [1, 2, np.nan])


def test_offsets_give_loss_repeats_and_restarts():
    each = decoder()
    rate = b"\x04" + struct.pack(">d", 48e3)
    frames = [tagged(100, [0, 1], rate, key=b"rx_rate"), tagged(105, [5]), tagged(105, [5])]
    frames += [tagged(0, [6]), tagged(2**50, [7])]
    got = [message for frame in frames for message in each.feed([frame], 0)]
    assert [m.start for m in got if isinstance(m, Block)] == [0, 5, 6, 7]
    assert [m.index for m in got if isinstance(m, Break)] == [6, 7]
    assert (got[0].rate, each.counts.duplicates) == (48e3, 1)


def test_a_resumed_run_counts_what_it_missed_or_says_that_it_cannot():
    first = decoder()
    first.feed([tagged(10, [0, 1])], 0)
    position = codec.unpack(codec.pack(first.position()))
    assert decoder(position).feed([tagged(20, [1])], 0)[0].start == 10
    assert isinstance(decoder(position).feed([bytes(4)], 0)[0], Break)


@pytest.mark.parametrize(("item_type", "floats", "size"), [("float32", 8, 8), ("complex64", 4, 4)])
def test_offsets_give_away_a_wrong_item_type(item_type, floats, size):
    each = decoder(item_type=item_type)
    with pytest.raises(InputError, match=f"items of {size} bytes.*--item-type"):
        for offset in range(0, 40, 4):
            each.feed([tagged(offset, range(floats))], 0)


@given(st.binary(max_size=60), st.integers(0, 60), st.lists(pmts, min_size=1, max_size=2))
def test_damage_is_a_format_error_and_nothing_else(junk, at, values):
    whole, each = tagged(0, [1, 2], *values), decoder()
    for frame in (whole[:at], whole[:at] + junk + whole[at + len(junk) :], junk):
        try:
            assert all(isinstance(m, Block | Break) for m in each.feed([frame], 0))
        except FormatError as error:
            assert str(error)
    assert each.feed([tagged(9, [3])], 0)[-1].values.tolist() == [[3]]


def test_deep_nesting_costs_no_stack():
    assert decoder().feed([tagged(0, [1], b"\x07\x06" * 50_000 + b"\x06")], 0)[0].stop == 1


@pytest.fixture(scope="module")
def gnuradio():
    try:
        subprocess.run(
            [SYSTEM_PYTHON, "-c", "import gnuradio.zeromq"], check=True, capture_output=True
        )
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("GNU Radio is not installed")


@pytest.mark.parametrize(
    ("item_type", "kind", "length", "tags", "key"),
    [
        ("float32", "f", 1, False, ""),
        ("complex64", "c", 1, True, "iq"),
        ("int16", "s", 3, True, ""),
    ],
)
def test_the_real_gnu_radio(gnuradio, address, item_type, kind, length, tags, key):
    where, blocks = address(), []
    words = [SYSTEM_PYTHON, "-c", FLOWGRAPH, where, kind, str(length), str(tags), key]
    options = SourceOptions(item_type=item_type, vector_length=length)
    with (
        subscribe(where, options) as source,
        subprocess.Popen(words, stdin=subprocess.PIPE) as peer,
    ):
        for message in source:
            assert peer.poll() is None
            blocks += [message] if isinstance(message, Block) else []
            if blocks and blocks[-1].stop >= 5000:
                break
    values = np.concatenate([block.values for block in blocks])
    counted = (values[0, 0] + np.arange(len(values) * length)) % (1000 * length)
    expected = np.column_stack([counted, -2 * counted]) if kind == "c" else counted
    np.testing.assert_array_equal(values.ravel(), expected.ravel())
    assert blocks[0].rate == (2e4 if tags else 1)
