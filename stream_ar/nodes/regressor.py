"""The node that keeps a running regression."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stream_ar import limits
from stream_ar.estimate.regressors import Design, seconds_since
from stream_ar.estimate.running_regression import LARGEST, RunningRegression
from stream_ar.messages import Block, Break, Estimate, Message, cut, measured
from stream_ar.nodes.base import Node
from stream_ar.nodes.whitener import check_node_model
from stream_ar.options.regressor import RegressorOptions
from stream_ar.samples import Floats
from stream_ar.timebase import Timebase

_log = logging.getLogger(__name__)

_FIRST_FIT = 256  # samples; the noise is fitted again at each doubling, up to the window
_WINDOW = 8192  # samples behind the noise model, which moves on by half of that


@dataclass(kw_only=True, eq=False)
class Regressor(RegressorOptions, Node):
    """Passes blocks on at once, and adds an `Estimate` each `every` samples and at the end.

    Each channel that is not among the `regressors` is fitted with them, with a sine and a cosine at
    each of the `frequencies`, and with a polynomial `trend`. Time is in seconds since the first
    sample. An estimate rests on all measured samples so far, in bounded memory.

    With a `model` of the noise it is that of `regress`. Without one, the noise is learnt from the
    residuals of the last 8,192 samples (KARMA; Baghi et al. 2015).

    >>> from stream_ar import ARModel
    >>> y = 5 + 2 * np.sin(0.4 * np.pi * np.arange(4096)) + ARModel([0.5], 0.1).simulate(4096)
    >>> estimate = Regressor(frequencies=[0.2]).push(Block(y))[-1]
    >>> estimate.regressors, abs(estimate.coefficients).round(1)
    (('sin 0.2 Hz', 'cos 0.2 Hz', 'constant'), array([[2., 0., 5.]]))
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        check_node_model(self.model)
        self.state.update(timebase=None, first=None, fits=None)

    def on_start(self, channels: tuple[str, ...], rate: float) -> None:
        design = Design(self, channels, rate)
        size = max(_WINDOW, 8 * (self.order or 0))
        terms, order = len(design.names), self.model.order if self.model else self.order or 64
        each = size + (terms + 8) * (terms + 8 + 6 * order + 64 * 64)
        limits.check_state(8 * each * len(channels), f"{terms} terms on {len(channels):,} channels")
        self._design = design
        self.state.update(
            samples=np.zeros((size, len(channels))),
            seconds=np.zeros(size),
            held=0,  # rows of those two
            folded=0,  # how many of them the fits have taken
            wait=self.every,
            corrupt=0,
        )

    def on_block(self, block: Block) -> list[Message]:
        state, samples = self.state, self._screened(measured(block))
        if state["fits"] is None:
            terms = len(self._design.names)
            state["fits"] = [
                RunningRegression.blank(terms, self.model) for _ in self._design.fitted
            ]
            state["timebase"] = state["timebase"] or Timebase(block.start, 0, 1 / block.rate)
            state["first"] = [state["timebase"], block.start]
        first, index = state["first"]
        seconds = seconds_since(first, index, state["timebase"], block.start, len(samples))
        out: list[Message] = []
        done, sent = 0, block.start
        while done < len(samples):
            held, due = state["held"], self._next_fit()
            count = min(len(samples) - done, state["wait"], due - held)
            state["samples"][held : held + count] = samples[done : done + count]
            state["seconds"][held : held + count] = seconds[done : done + count]
            state["held"], state["wait"], done = held + count, state["wait"] - count, done + count
            if state["held"] == due:
                self._update(learn=True)
                if due == len(state["seconds"]):
                    self._keep(due // 2)
            if not state["wait"]:
                out += cut(block, sent, block.start + done), self._estimate(block.start + done)
                sent = block.start + done
        return [*out, cut(block, sent, block.stop)] if sent < block.stop else out

    def on_message(self, message: Message) -> list[Message]:
        if isinstance(message, Timebase):
            self.state["timebase"] = message
        elif isinstance(message, Break) and self.state["fits"]:
            self._update(learn=False)
            self._keep(0)
            for fit in self._fits():
                fit.interrupt()
        return [message]

    def on_flush(self) -> list[Message]:
        return [self._estimate(self._next)] if self.state["wait"] < self.every else []

    def _screened(self, samples: Floats) -> Floats:
        corrupt = np.abs(samples) > LARGEST
        if not corrupt.any():
            return samples
        before = self.state["corrupt"]
        after = self.state["corrupt"] = before + int(corrupt.sum())
        if after.bit_length() > before.bit_length():  # ever more rarely
            _log.warning("the regression leaves out values above %.0e: %d so far", LARGEST, after)
        return np.where(corrupt, np.nan, samples)

    def _next_fit(self) -> int:
        doubled = max(_FIRST_FIT, 1 << int(self.state["held"]).bit_length())
        return min(doubled, len(self.state["seconds"]))

    def _fits(self) -> Iterator[RunningRegression]:
        return map(RunningRegression, self.state["fits"])

    def _update(self, *, learn: bool) -> None:
        """Fold the new rows in, and fit the noise if asked, or where it has no model yet."""
        state, held = self.state, self.state["held"]
        if state["folded"] == held:
            return
        learning = [learn or fit.waiting for fit in self._fits()]
        first = 0 if any(learning) else state["folded"]
        samples = state["samples"][first:held]
        table = np.empty((len(samples), len(self._design.names) + 1))
        table[:, :-1] = self._design.matrix(samples, state["seconds"][first:held])
        for fit, c, learns in zip(self._fits(), self._design.fitted, learning, strict=True):
            table[:, -1] = samples[:, c]
            fit.fold(table[state["folded"] - first :])
            if learns:
                fit.learn(table, self.order)
        state["folded"] = held

    def _keep(self, count: int) -> None:
        state, held = self.state, self.state["held"]
        for name in ("samples", "seconds"):
            state[name][:count] = state[name][held - count : held]
        state["held"] = state["folded"] = count
        for fit in self._fits():
            fit.settle()

    def _estimate(self, index: int) -> Estimate:
        self._update(learn=False)
        self.state["wait"] = self.every
        coefficients, std = np.stack([fit.estimate() for fit in self._fits()], axis=1)
        return Estimate(index, self._design.channels, self._design.names, coefficients, std)
