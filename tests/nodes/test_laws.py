"""The five laws, on every node; and proof that the checks catch a node which breaks one."""

from dataclasses import dataclass

import numpy as np
import pytest

import stream_ar as sar
from stream_ar import testing

MODEL = sar.ARModel([1.5, -0.7])

NODES = {
    "reconstructor": sar.Reconstructor,
    "reconstructor with lag": lambda: sar.Reconstructor(lag=12),
    "reconstructor with max_gap": lambda: sar.Reconstructor(lag=5, max_gap=3),
    "classic reconstructor": lambda: sar.Reconstructor(order=2, method="classic"),
    "fixed reconstructor": lambda: sar.Reconstructor(model=MODEL, lag=3),
    "spectrum": sar.BurgSpectrum,
    "forgetful spectrum": lambda: sar.BurgSpectrum(order=4, forgetting=0.995, every=250),
    "fixed whitener": lambda: sar.Whitener(model=MODEL),
    "following whitener": lambda: sar.Pipeline([sar.BurgSpectrum(every=190), sar.Whitener()]),
    "monitor": lambda: sar.Pipeline([sar.Whitener(model=MODEL), sar.Monitor()]),
    "regressor": lambda: sar.Regressor(frequencies=[3.0], trend=1),
    "whole chain": lambda: sar.Pipeline(
        [sar.Reconstructor(lag=4), sar.BurgSpectrum(), sar.Whitener(), sar.Monitor()]
    ),
}


@pytest.mark.parametrize("law", testing.LAWS, ids=lambda law: law.__name__.strip("_"))
@pytest.mark.parametrize("name", NODES)
def test_law(name, law):
    law(NODES[name], testing.example_block())


@dataclass(kw_only=True)
class RunningSum(sar.Node):
    flaw: str = ""

    def on_start(self, channels, rate):
        self.state["total"] = self.total = np.zeros(len(channels))
        self.state["history"] = []
        if self.flaw == "unsaved":
            self.total = self.total.copy()

    def on_block(self, block):
        values = np.cumsum(np.vstack([self.total, np.nan_to_num(block.values)]), axis=0)[1:]
        self.total[:] = 0 if self.flaw == "forgetful" else values[-1]
        if self.flaw == "crosstalk":
            values += values[:, :1]
        elif self.flaw == "hoarding":
            self.state["history"].append(block.values.copy())
        elif self.flaw == "scribbling":
            block.values[0] = 5.0
        elif self.flaw == "dropping" and len(values) == 97:
            return []
        return [sar.Block(values, block.start, block.rate, block.channels)]

    def on_message(self, message):
        return [] if self.flaw == "deaf" else [message]


def test_a_sound_node_of_the_users_passes():
    sar.testing.check_node(RunningSum)


@pytest.mark.parametrize(
    ("flaw", "law", "complaint"),
    [
        ("forgetful", 0, "ragged"),
        ("unsaved", 1, "checkpoint"),
        ("dropping", 2, "missing"),
        ("deaf", 2, "place"),
        ("crosstalk", 3, "on its own"),
        ("hoarding", 4, "growing"),
        ("scribbling", 4, "pushing a block"),
    ],
)
def test_each_law_catches_its_flaw(flaw, law, complaint):
    with pytest.raises(AssertionError, match=complaint):
        testing.LAWS[law](lambda: RunningSum(flaw=flaw), testing.example_block())
