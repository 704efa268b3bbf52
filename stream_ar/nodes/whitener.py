"""The node that turns each channel into its normalised innovations."""

from dataclasses import dataclass

import numpy as np

from stream_ar import limits
from stream_ar.errors import InputError
from stream_ar.estimate.filters import Filters
from stream_ar.kernels.kalman import copy_recent
from stream_ar.messages import Block, Break, Message, Spectrum, amend, measured
from stream_ar.model import ARModel, check_stationary
from stream_ar.nodes.base import Node
from stream_ar.options.whitener import WhitenerOptions
from stream_ar.samples import Floats

_HISTORY = 1024  # samples kept for a change of model, or four times the order if that is more


@dataclass(kw_only=True, eq=False)
class Whitener(WhitenerOptions, Node):
    """Adds `whitened` to each block: the error of predicting each sample, in standard deviations.

    Under the model these are independent with unit variance, also at the start and beside gaps
    (the normalised Kalman innovations; Baghi et al. 2015, equation 21). They are NaN where a sample
    was lost or filled, or the channel has no model yet. There is no delay.

    With no `model`, each `Spectrum` that passes gives every channel its own. The filter then runs
    over the recent samples again, so that it goes on as if it had always had the new model.

    >>> node = Whitener(model=ARModel([0.5]))
    >>> node.push(Block([2.0, 1.0, float("nan"), 3.0]))[0].whitened.ravel().round(4)
    array([1.7321, 0.    ,    nan, 2.4597])
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        check_node_model(self.model)
        self._filters = Filters(self.state)
        self.state.update(spectrum=None, stale=False, history=None, count=0)

    def on_block(self, block: Block) -> list[Message]:
        samples = np.ascontiguousarray(measured(block))
        # These arrays change their shape, so they are made here and not in `on_start`.
        if self.model is None:
            self._keep_at_least(_HISTORY, samples.shape[1])
        elif not self._filters.loaded:
            self._filters.load_models([self.model] * samples.shape[1])
        if self.state["stale"]:
            self._switch(self.state["spectrum"], block.channels)
        if self._filters.loaded:
            whitened = self._filters.run(samples)
        else:
            whitened = np.full(samples.shape, np.nan)
        if self.model is None:
            self._remember(samples)
        return [amend(block, whitened=whitened)]

    def on_message(self, message: Message) -> list[Message]:
        if isinstance(message, Break):
            self._filters.restart()
            self.state["count"] = 0
        following = isinstance(message, Spectrum) and self.model is None
        if following and not _same_models(message, self.state["spectrum"]):
            self.state.update(spectrum=_own_copy(message), stale=True)
        return [message]

    def _switch(self, spectrum: Spectrum, channels: tuple[str, ...]) -> None:
        a, variances, means = spectrum.coefficients, spectrum.variances, spectrum.means
        if spectrum.channels != channels:
            places = {name: place for place, name in enumerate(spectrum.channels)}
            rows = [places.get(name, -1) for name in channels]  # the added row is "no model"
            a = np.vstack([a, np.zeros(a.shape[1])])[rows]
            variances, means = np.append(variances, np.nan)[rows], np.append(means, 0.0)[rows]
        self._keep_at_least(4 * a.shape[1], len(channels))
        orders = self._filters.load(a, variances, means)
        history = self.state["history"]
        recent = np.full(history.shape, np.nan)
        used = copy_recent(history, self.state["count"], orders, recent)
        self._filters.run(recent[len(recent) - used :])
        self.state["stale"] = False

    def _remember(self, samples: Floats) -> None:
        history, kept = self.state["history"], samples[-len(self.state["history"]) :]
        self.state["count"] += len(samples)
        first = (self.state["count"] - len(kept)) % len(history)
        room = len(history) - first
        history[first : first + len(kept)] = kept[:room]
        if len(kept) > room:
            history[: len(kept) - room] = kept[room:]

    def _keep_at_least(self, size: int, channels: int) -> None:
        old, count = self.state["history"], self.state["count"]
        if old is not None and len(old) >= size:
            return
        limits.check_state(16 * size * channels, f"keeping {size} samples of {channels:,} channels")
        self.state.update(history=np.zeros((size, channels)), count=0)
        if old is not None:
            self._remember(old[np.arange(max(0, count - len(old)), count) % len(old)])


def check_node_model(model: ARModel | None) -> None:
    """Refuse a fixed model that a filter on a stream cannot run."""
    if model is None:
        return
    if model.order > limits.NODE_ORDER:
        raise InputError(
            f"model has order {model.order:,}, and a node takes {limits.NODE_ORDER:,} at most; "
            "use the function for whole records"
        )
    check_stationary(model)


def _same_models(one: Spectrum, other: Spectrum | None) -> bool:
    return (
        other is not None
        and one.channels == other.channels
        and np.array_equal(one.variances, other.variances, equal_nan=True)
        and np.array_equal(one.means, other.means, equal_nan=True)
        and np.array_equal(one.coefficients, other.coefficients, equal_nan=True)
    )


def _own_copy(spectrum: Spectrum) -> Spectrum:
    arrays = spectrum.coefficients, spectrum.variances, spectrum.means, spectrum.counts
    return Spectrum(spectrum.index, spectrum.rate, spectrum.channels, *map(np.copy, arrays))
