"""The node that keeps each channel's spectrum up to date."""

from dataclasses import dataclass

import numpy as np

from stream_ar.estimate.burg import burg
from stream_ar.messages import Block, Message, Spectrum, cut, measured
from stream_ar.model import ARModel
from stream_ar.nodes.base import Node
from stream_ar.options.spectrum import SpectrumOptions

_WINDOW = 8192


@dataclass(kw_only=True, eq=False)
class BurgSpectrum(SpectrumOptions, Node):
    """Passes blocks on, with a `Spectrum` between them now and then."""

    @property
    def models(self) -> tuple[ARModel | None, ...]:
        """One model a channel as of now, or None where there is none yet."""
        return self._spectrum(self._next).models if self._channels else ()

    def on_start(self, channels: tuple[str, ...], rate: float) -> None:
        self.state.update(recent=np.full((_WINDOW, len(channels)), np.nan), seen=0)

    def on_block(self, block: Block) -> list[Message]:
        out: list[Message] = []
        start = block.start
        while start < block.stop:
            seen = self.state["seen"]
            every = self.every or min(1024, max(32, 1 << seen.bit_length()))
            piece = cut(block, start, min(block.stop, start + every - seen % every))
            self.state["seen"] = now = seen + piece.stop - start
            self.state["recent"][np.arange(seen, now) % _WINDOW] = measured(piece)
            start = piece.stop
            out += [piece] if now % every else [piece, self._spectrum(start)]
        return out

    def _spectrum(self, index: int) -> Spectrum:
        recent = np.roll(self.state["recent"], -self.state["seen"], axis=0)
        counts = np.isfinite(recent).sum(axis=0)
        models = {
            c: burg(recent[:, c], self.order, self.max_order) for c in np.flatnonzero(counts >= 16)
        }
        a = np.zeros((len(counts), max((m.order for m in models.values()), default=0)))
        variances, means = np.full((2, len(counts)), np.nan)
        for c, model in models.items():
            a[c, : model.order] = model.coefficients
            variances[c], means[c] = model.variance, model.mean
        return Spectrum(index, self._rate, self._channels, a, variances, means, counts * 1.0)
