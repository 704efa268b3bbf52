"""What every node inherits: the order of samples, the end of the stream, checkpoints."""

import subprocess
import sys

import numpy as np
import pytest

import stream_ar as sar
from stream_ar import codec


class Plain(sar.Node):
    pass


def values(messages):
    return np.vstack([m.values for m in messages if isinstance(m, sar.Block)]).ravel()


def test_a_jump_and_a_short_end_are_lost_samples():
    node = Plain()
    out = node.push(sar.Block([1], 5)) + node.push(sar.Block([2], 8)) + node.push(sar.End(11))
    np.testing.assert_array_equal(values(out), [1, np.nan, np.nan, 2, np.nan, np.nan])
    assert out[-1] == sar.End(11)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (sar.Block([1.0], start=1), "start=1.*pass start=2"),
        (sar.Block([1.0], start=2, rate=2.0), "rate=2.0"),
        (sar.Block([1.0], start=2, channels=["other"]), "channels=.*other"),
        (sar.Block([1.0], start=10**12), "limit"),
        (np.zeros(3), "Block"),
    ],
)
def test_what_does_not_continue_the_stream_is_refused(message, words):
    node = Plain()
    node.push(sar.Block([1.0, 2.0]))
    before = node.checkpoint()
    with pytest.raises(ValueError, match=words):
        node.push(message)
    assert node.checkpoint() == before


def test_any_damage_to_a_checkpoint_is_noticed():
    data = sar.Reconstructor().checkpoint()
    flipped = [data[:i] + bytes([data[i] ^ 1]) + data[i + 1 :] for i in range(len(data))]
    for damaged in [*flipped, *(data[:i] for i in range(len(data))), data + b"\0"]:
        with pytest.raises(ValueError, match=r"damaged|not a node checkpoint"):
            sar.restore(damaged)


def test_a_checkpoint_from_a_later_release_says_so():
    with pytest.raises(ValueError, match=r"version 2.*upgrade"):
        sar.restore(codec.seal(b"SARNODE", 2, {}))


def test_a_checkpoint_cannot_name_code_to_import():
    with pytest.raises(ValueError, match="import that class"):
        sar.restore(codec.seal(b"SARNODE", 1, {"kind": "subprocess.Popen"}))


def test_arguments_are_keyword_only():
    with pytest.raises(TypeError):
        sar.Reconstructor(8)


def test_nodes_import_no_sockets_graphs_or_pictures():
    script = """
import sys, numpy as np, stream_ar as sar
messages = [sar.Block(np.random.default_rng(0).normal(size=2000))]
for node in sar.Reconstructor(), sar.BurgSpectrum(), sar.Whitener(), sar.Monitor():
    node = sar.restore(node.checkpoint())
    messages = [out for message in messages for out in node.push(message)]
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "stream_ar.nodes.monitor" in loaded
    assert not {"zmq", "streamz", "dask", "matplotlib", "click", "rich", "pandas"} & set(loaded)
