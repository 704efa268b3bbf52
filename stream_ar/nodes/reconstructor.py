"""The node that learns each channel's model and fills its lost samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_ar.estimate.results import Reconstruction
from stream_ar.kernels.reconstruction import run
from stream_ar.messages import Block, Message, amend, measured
from stream_ar.model import ARModel
from stream_ar.nodes.base import Node
from stream_ar.options.reconstructor import ReconstructorOptions
from stream_ar.samples import shaped_like


@dataclass(kw_only=True, eq=False)
class Reconstructor(ReconstructorOptions, Node):
    """Fills lost samples as they go by. A first version: causal, with one method."""

    def on_start(self, channels: tuple[str, ...], rate: float) -> None:
        p = self._order = self.model.order if self.model else self.order
        memory = self.state["memory"] = np.zeros((len(channels), 5 + 2 * p, max(p, 8)))
        if self.model:
            memory[:, 0, 1:3] = self.model.mean, self.model.variance
            memory[:, 1, :p], memory[:, 2] = self.model.coefficients, self.model.mean

    def on_block(self, block: Block) -> list[Message]:
        y = np.ascontiguousarray(measured(block))
        values, std = np.empty_like(y), np.empty_like(y)
        settings = self._order, self.forgetting, self.model is None
        run(0, y.shape[1], self.state["memory"], y, values, std, *settings)
        return [amend(block, values=values, std=std, filled=np.isnan(y) & ~np.isnan(values))]

    @property
    def models(self) -> tuple[ARModel, ...]:
        """Each channel's model as of now."""
        memory = self.state.get("memory", ())
        return tuple(ARModel(m[1, : self._order], m[0, 2], m[0, 1]) for m in memory)


def reconstruct(y: ArrayLike, **options: Any) -> Reconstruction:
    """Run a `Reconstructor` over a whole record."""
    (block,) = Reconstructor(**options).push(Block(y))
    return Reconstruction(*(shaped_like(y, a) for a in (block.values, block.std, block.filled)))
