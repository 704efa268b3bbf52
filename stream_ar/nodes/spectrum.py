"""The node that keeps each channel's spectrum up to date."""

import logging
from dataclasses import dataclass

import numpy as np

from stream_ar.estimate.running_burg import BATCH, RunningBurg
from stream_ar.messages import Block, Break, Message, Spectrum, cut, measured
from stream_ar.model import ARModel
from stream_ar.nodes.base import Node
from stream_ar.options.spectrum import SpectrumOptions
from stream_ar.samples import Floats

_log = logging.getLogger(__name__)

_FIRST_SPECTRUM = 256  # fewer samples may all be from between two heartbeats, or the like


@dataclass(kw_only=True, eq=False)
class BurgSpectrum(SpectrumOptions, Node):
    """Passes blocks on without delay, and puts a `Spectrum` of all channels between them.

    It keeps running sums over the measured segments, in bounded memory. Without `forgetting`, its
    models are those of `burg` on all samples so far, with two exceptions. Corrupt words and huge
    level steps are left out. And where so much is lost that segments starve, a recursive
    likelihood estimate takes over for as long as it is clearly better.

    A spectrum follows each `every` samples, counted from the first. By default one follows 256 and
    512 samples, and then each 1,024. While the segments cannot support a given `order`,
    `criterion` chooses a lower one.

    >>> node = BurgSpectrum(order=2, every=5000)
    >>> out = node.push(Block(ARModel([1.5, -0.7]).simulate(12_000)))
    >>> [message.index for message in out if isinstance(message, Spectrum)]
    [5000, 10000]
    >>> node.models[0].coefficients.round(1)
    array([ 1.5, -0.7])

    Sources: Martini, Schmidt and Del Pozzo (2021); Broersen, de Waele and Bos (2004).
    """

    @property
    def models(self) -> tuple[ARModel | None, ...]:
        """One model a channel, from every sample so far, or None where there is none yet."""
        if not self._channels:
            return ()
        a, variances, means, _ = self._burg.copy().fit()
        return tuple(
            None if np.isnan(variance) else ARModel(self._sized(row), variance, mean)
            for row, variance, mean in zip(a, variances, means, strict=True)
        )

    def on_start(self, channels: tuple[str, ...], rate: float) -> None:
        self._burg = RunningBurg(self, len(channels), self.state)
        first = self.every or _FIRST_SPECTRUM
        self.state.update(wait=first, interval=first, reported=0.0)

    def on_block(self, block: Block) -> list[Message]:
        state, samples = self.state, measured(block)
        out: list[Message] = []
        start = block.start
        while len(samples) >= state["wait"]:
            stop = start + state["wait"]
            self._burg.add(samples[: stop - start])
            out += cut(block, start, stop), self._spectrum(stop)
            start, samples = stop, samples[stop - start :]
            state["wait"] = state["interval"]
            state["interval"] = self.every or min(BATCH, 2 * state["interval"])
        if len(samples):
            self._burg.add(samples)
            state["wait"] -= len(samples)
            out.append(cut(block, start, block.stop) if out else block)
        return out

    def on_message(self, message: Message) -> list[Message]:
        if isinstance(message, Break) and self._channels:
            self._burg.interrupt()
        return [message]

    def _sized(self, row: Floats) -> Floats:
        if self.order is None:
            return np.trim_zeros(row, "b")
        return np.pad(row, (0, self.order - len(row)))

    def _spectrum(self, index: int) -> Spectrum:
        a, variances, means, counts = self._burg.fit()
        spectrum = object.__new__(Spectrum)  # its checks would cost more than one channel's fit
        vars(spectrum).update(
            index=index,
            rate=self._rate,
            channels=self._channels,
            coefficients=a,
            variances=variances,
            means=means,
            counts=counts,
        )
        rejected = self._burg.rejected
        if (
            np.count_nonzero(rejected) and rejected.sum() > 4 * self.state["reported"]
        ):  # ever more rarely
            self.state["reported"] = float(rejected.sum())
            _log.warning(
                "the spectra leave out samples that are far out of line: %d so far, most on %s",
                rejected.sum(),
                self._channels[rejected.argmax()],
            )
        return spectrum
