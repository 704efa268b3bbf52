"""The node that learns each channel's model and fills its lost samples."""

import math
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from stream_ar import limits, progress
from stream_ar.errors import InputError
from stream_ar.estimate.results import Reconstruction
from stream_ar.kernels.reconstruction.bank import (
    Bank,
    ClassicBank,
    Filled,
    FixedBank,
    RobustBank,
    state_bytes,
)
from stream_ar.messages import (
    Block,
    Break,
    Health,
    Message,
    amend,
    array_of,
    check_channels,
    cut,
    join,
    measured,
    trusted_block,
)
from stream_ar.model import ARModel, check_stationary
from stream_ar.nodes.base import Node
from stream_ar.options.reconstructor import ReconstructorOptions
from stream_ar.samples import Floats, as_samples, shaped_like

# Past either of these, pending samples leave early, so that the messages behind them can.
_HELD_MESSAGES, _HELD_BYTES = 4096, limits.QUEUE_BYTES
_PIECE = 2**22  # values in one call of a kernel, which cannot be interrupted


@dataclass(kw_only=True, eq=False)
class Reconstructor(ReconstructorOptions, Node):
    """Learns each channel's autoregressive model, and fills lost samples as the stream goes by.

    Blocks come out `lag` samples late with `filled` flags and each fill's `std`, in the signal's
    unit. A measured value is unchanged, with `std` 0. Nothing is filled before a channel's first
    sample, unless `model` is given, which also overrides `order`, `forgetting` and `method`.

    The recursion is that of Zgheib, Fleury and Lahalle (2006): recursive least squares around a
    Kalman filter. The default method adds what real telemetry needs; see docs/reconstruction.md.

    >>> node = Reconstructor(model=ARModel([0.5]))
    >>> (block,) = node.push(Block([2.0, 1.0, float("nan"), 3.0]))
    >>> block.values.ravel(), block.std.ravel()
    (array([2. , 1. , 0.5, 3. ]), array([0., 0., 1., 0.]))
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.model is not None:
            if self.model.order > limits.RECONSTRUCTOR_ORDER:
                raise InputError(
                    f"model has order {self.model.order}, and a Reconstructor takes "
                    f"{limits.RECONSTRUCTOR_ORDER} at most; fill_gaps takes any order"
                )
            check_stationary(self.model)
        self._single: tuple[Any, ...] = ()  # what `step` hands the kernel, once it has been called

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_single": ()}  # a memoryview cannot be copied

    @property
    def models(self) -> tuple[ARModel, ...]:
        """Each channel's model as of now; none before the first sample.

        A learnt model may have a pole on or just outside the unit circle, as a trend needs.
        """
        if self.model is not None or not self._channels:
            return () if self.model is None else (self.model,) * len(self._channels)
        return tuple(map(ARModel, *self._bank.models()))

    @overload
    def step(self, value: float | None) -> float: ...
    @overload
    def step(self, value: ArrayLike) -> Any: ...

    def step(self, value: ArrayLike | None) -> Any:
        """One sample in and one out, for control loops: a number, or an array with one a channel.

        NaN or None is a lost sample. The result is the sample `lag` steps back, or NaN while there
        is none. Calls may be mixed with `push`, which also gives the error bars.

        >>> node = Reconstructor(model=ARModel([0.5]))
        >>> node.step(4.0), node.step(None), node.step(None)
        (4.0, 2.0, 1.0)
        """
        if not (self._single and isinstance(value, float)):
            return self._step_checked(value)
        kernel, memory, y, values, std, filled, sample, result, origin, p = self._single
        sample[0] = value if math.isfinite(value) else math.nan
        index, lag = self._next, self.lag
        kernel(0, 1, memory, y, values, std, filled, index - origin, p, lag)
        self._next = index + 1
        return math.nan if lag and index - lag < self.state["released"] else result[0]

    def on_start(self, channels: tuple[str, ...], rate: float) -> None:
        count, model, lag = len(channels), self.model, self.lag
        order = self.order if model is None else model.order
        limits.check_state(
            state_bytes(count, order, lag), f"order={order} with lag={lag} on {count} channels"
        )
        self._bank: Bank
        if model is None:
            method = RobustBank if self.method == "robust" else ClassicBank
            self._bank = method(count, order, lag, self.max_gap, self.forgetting)
        else:
            self._bank = FixedBank(
                count, lag, self.max_gap, model.coefficients, model.variance, model.mean
            )
        self.state.update(
            memory=self._bank.memory,
            origin=None,  # the stream's first index
            released=0,  # samples before this index have left, however recent they are
            held=[],  # [index, bytes, message] for each message that waits behind a sample
            held_bytes=0,
            whitened=None,  # [index, array]: the pending part of what a whitener upstream added
        )

    def on_block(self, block: Block) -> list[Message]:
        values, std, filled = self._advance(block)
        if not self.lag:
            return [amend(block, values=values, std=std, filled=filled)]
        start = block.start - self.lag
        late = amend(block, values=values, std=std, filled=filled, start=start, whitened=None)
        self._keep_whitened(block)
        return self._release(cut(late, self.state["released"], late.stop))

    def on_message(self, message: Message) -> list[Message]:
        if not self._channels or isinstance(message, Health):
            return [message]
        if isinstance(message, Break):
            out = self.on_flush()
            self._bank.forget_samples()
            return [*out, message]
        if not self.lag:
            return [message]
        state, size = self.state, _size_of(message)
        state["held"].append([self._next, size, message])
        state["held_bytes"] += size
        full = len(state["held"]) > _HELD_MESSAGES or state["held_bytes"] > _HELD_BYTES
        return self.on_flush() if full or not self._pending() else []

    def on_flush(self) -> list[Message]:
        count = self._pending()
        values, std, filled = self._bank.pending(count, self._next - self.state["origin"])
        block = trusted_block(values, self._next - count, self._rate, self._channels)
        self.state["released"] = self._next
        return self._release(amend(block, std=std, filled=filled))

    def _pending(self) -> int:
        return int(min(self.lag, self._next - self.state["released"]))

    def _advance(self, block: Block) -> Filled:
        if self.state["origin"] is None:
            self.state.update(origin=block.start, released=block.start)
        y, clock = measured(block), block.start - self.state["origin"]
        if not y.flags.carray:  # any other kind of array would have the kernel compiled again
            y = np.array(y, order="C")
        values, std, filled = out = np.empty(y.shape), np.empty(y.shape), np.empty(y.shape, bool)
        if y.size <= _PIECE:
            self._bank.run(y, out, clock)
            return out
        length = _PIECE // y.shape[1]
        for first in progress.track(range(0, len(y), length), "reconstructing"):
            rows = slice(first, first + length)
            self._bank.run(y[rows], (values[rows], std[rows], filled[rows]), clock + first)
        return out

    def _keep_whitened(self, block: Block) -> None:
        kept = self.state["whitened"]
        if kept is not None and kept[0] + len(kept[1]) == block.start:
            kept[1] = np.concatenate([kept[1], array_of(block, "whitened")])
        elif block.whitened is not None:
            self.state["whitened"] = [block.start, block.whitened.copy()]

    def _release(self, block: Block) -> list[Message]:
        """The block with its whitened values back, and the held messages in their places."""
        state = self.state
        if state["whitened"] is not None and len(block.values):
            start, kept = state["whitened"]
            rows = np.arange(block.start, block.stop) - start
            known = (rows >= 0) & (rows < len(kept))
            block = amend(block, whitened=np.full(block.values.shape, np.nan))
            array_of(block, "whitened")[known] = kept[rows[known]]
            state["whitened"] = [max(start, block.stop), kept[max(0, block.stop - start) :].copy()]
        out: list[Message] = []
        held, start, gone = state["held"], block.start, block.stop
        while held and held[0][0] <= gone:
            index, size, message = held.pop(0)
            state["held_bytes"] -= size
            out += [cut(block, start, index), message] if index > start else [message]
            start = max(start, index)
        return [*out, cut(block, start, block.stop)] if start < block.stop else out

    def _step_checked(self, value: ArrayLike | None) -> Any:
        given = np.asanyarray(math.nan if value is None else value)
        count = len(self._channels) or given.size
        if given.ndim > 1 or given.size != count:
            raise InputError(
                f"value has shape {given.shape}, and must be one sample of {count} channel(s); "
                "push a Block for several samples"
            )
        y = as_samples(given.reshape(1, -1), "value")
        if not self._channels:
            self._begin(check_channels(None, count), 1.0, 0)
        out = self._advance(trusted_block(y, self._next, self._rate, self._channels))
        result: Floats = out[0][0].copy()
        if self._next - self.lag < self.state["released"]:
            result[:] = np.nan
        self._next += 1
        if count == 1 and not self._single:
            bank, ends = self._bank, (memoryview(y[0]), memoryview(out[0][0]))
            self._single = bank.kernel, bank.memory, y, *out, *ends, self.state["origin"], bank.p
        return result if given.ndim else float(result[0])


def _size_of(message: Message) -> int:
    """Roughly the bytes in a message."""
    parts = [message, *getattr(message, "__dict__", {}).values()]
    return sum(
        len(part) if isinstance(part, str | bytes) else part.nbytes
        for part in parts
        if isinstance(part, str | bytes | np.ndarray)
    )


def reconstruct(y: ArrayLike, **options: Any) -> Reconstruction:
    """Fill a whole record as a `Reconstructor` with these options would have filled the stream.

    `y` is (samples,) or (samples, channels), with NaN for a lost sample. A fill depends only on the
    samples before it, and on the `lag` after it; `fill_gaps` uses the whole record.

    >>> result = reconstruct([2.0, 1.0, float("nan"), 3.0], model=ARModel([0.5]), lag=1)
    >>> result.values, result.filled
    (array([2. , 1. , 1.6, 3. ]), array([False, False,  True, False]))
    """
    node, samples = Reconstructor(**options), as_samples(y)
    block = trusted_block(samples, 0, 1.0, check_channels(None, samples.shape[1]))
    block = join(node.push(block) + node.flush() or [block])
    arrays = (array_of(block, name) for name in ("values", "std", "filled"))
    return Reconstruction(*(shaped_like(y, array) for array in arrays))
