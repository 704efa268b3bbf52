"""Single native frames: what goes in comes out, and damage never does."""

import struct
import zlib

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_ar import codec
from stream_ar.errors import FormatError, InputError
from stream_ar.formats import wire
from stream_ar.messages import ARRAYS, Alert, Block, Break, End, Health, Units


def resealed(frame):
    return frame[:4] + struct.pack("<I", zlib.crc32(frame[8:])) + frame[8:]


@given(st.integers(0, 5), st.integers(1, 4), st.sets(st.sampled_from(ARRAYS[1:])), st.integers(0))
def test_a_block_comes_back_exactly(rows, columns, extras, seed):
    random = np.random.default_rng(seed)
    arrays = {name: random.normal(size=(rows, columns)) for name in ("values", *extras)}
    arrays["values"][random.random((rows, columns)) < 0.3] = np.nan
    names = [f"é {column}" for column in range(columns)]
    block = Block(start=seed % 2**60, rate=0.1, channels=names, **arrays)
    back = wire.decode(wire.encode(block))
    assert (back.start, back.rate, back.channels) == (block.start, 0.1, tuple(names))
    for name in ARRAYS:
        array = getattr(back, name)
        np.testing.assert_array_equal(array, getattr(block, name), strict=True)
        assert array is None or (array.flags.carray and array.flags.writeable)


@pytest.mark.parametrize(
    "report",
    [Alert("a", "stuck", 3, 9.0, "text"), Break(4, "why"), End(7), Health(), Units(["a"], ["V"])],
)
def test_a_report_comes_back(report):
    assert wire.decode(wire.encode(report)) == report


def test_every_flipped_bit_and_every_cut_is_caught():
    frame = wire.encode(Block([1.0, 2.0], std=[0.0, 0.0]))
    for place in range(len(frame)):
        with pytest.raises(FormatError):
            wire.decode(frame[:place])
        for bit in range(8):
            with pytest.raises(FormatError):
                wire.decode(frame[:place] + bytes([frame[place] ^ 1 << bit]) + frame[place + 1 :])


def test_nonsense_under_a_sound_checksum_is_refused_or_gives_a_sound_block():
    random = np.random.default_rng(0)
    original = wire.encode(Block(np.ones((3, 2)), filled=np.ones((3, 2))))
    refused = 0
    for _ in range(3000):
        frame = bytearray(original)
        for place in random.integers(9, len(frame), 3):
            frame[place] = random.choice([0, 1, 127, 240, 255])
        try:
            block = wire.decode(resealed(bytes(frame)))
        except FormatError:
            refused += 1
        else:
            assert block.values.shape[1] == len(block.channels) and block.rate > 0
            assert block.start >= 0 and not np.isinf(block.values).any()
    assert 0 < refused < 3000


@pytest.mark.parametrize("rows", [1, 1000])
@pytest.mark.parametrize("infinity", [np.inf, -np.inf])
def test_an_infinity_on_the_wire_is_a_lost_sample(rows, infinity):
    frame = wire.encode(Block([7.0] * rows))
    frame = frame.replace(struct.pack("<d", 7.0), struct.pack("<d", infinity))
    assert np.isnan(wire.decode(resealed(frame)).values).all()


def test_a_later_version_is_not_taken_for_damage():
    frame = wire.encode(Break(1))
    with pytest.raises(InputError, match=r"version 2.*upgrade") as caught:
        wire.decode(resealed(frame[:8] + b"\2" + frame[9:]))
    assert not isinstance(caught.value, FormatError)


def test_an_unknown_report_says_so():
    with pytest.raises(codec.UnknownKind):
        wire.decode(wire.seal(wire.Header(wire.REPORT), msgpack.packb({"$": "Novelty"})))
