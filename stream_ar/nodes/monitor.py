"""The node that turns the whitened signal into alerts."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from stream_ar.messages import Alert, Block, Message, cut
from stream_ar.nodes.base import Node
from stream_ar.options.monitor import MonitorOptions


@dataclass(kw_only=True, eq=False)
class Monitor(MonitorOptions, Node):
    """Raises an `Alert` where the whitened signal is not the white noise that it should be."""

    def on_block(self, block: Block) -> list[Message]:
        if block.whitened is None:
            return [block]
        limit = -NormalDist().inv_cdf(self.false_alarm_rate / 2)
        out: list[Message] = []
        done = block.start
        for row, c in np.argwhere(np.abs(block.whitened) > limit).tolist():
            index, size = block.start + row, abs(float(block.whitened[row, c]))
            if index >= done:
                out.append(cut(block, done, index + 1))
                done = index + 1
            text = f"A sample lay {size:.1f} sigma from its prediction."
            out.append(Alert(block.channels[c], "outlier", index, size, text))
        return [*out, cut(block, done, block.stop)] if done < block.stop else out
