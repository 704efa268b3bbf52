"""What travels through a chain: blocks of samples, and the reports between them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_ar import limits
from stream_ar.codec import storable
from stream_ar.errors import InputError
from stream_ar.model import ARModel, check_rate
from stream_ar.samples import Flags, Floats, as_samples

# A node passes on whatever it does not use, so a message may be of any type.
Message = Any

ARRAYS = ("values", "std", "filled", "whitened")
_ACCEPTED: dict[Any, Any] = {int: Integral, float: Real, str: str, int | None: Integral | None}


@storable
@dataclass(frozen=True, eq=False, init=False)
class Block:
    """Consecutive samples of one or more channels. NaN is a lost sample.

    `values` is (n,) or (n, c), and is copied as (n, c) float64. `start` is the index of its first
    sample in the stream, `rate` is in Hz, and `channels` are names ("ch0", "ch1", ... by default).
    A reconstructor adds `std` and `filled`, and a whitener `whitened`; until then they are None.

    >>> block = Block([1.0, float("nan"), 3.0], start=10)
    >>> block.values.shape, block.stop
    ((3, 1), 13)
    """

    values: Floats
    start: int
    rate: float
    channels: tuple[str, ...]
    std: Floats | None
    filled: Flags | None
    whitened: Floats | None

    def __init__(
        self,
        values: ArrayLike,
        start: int = 0,
        rate: float = 1.0,
        channels: Sequence[str] | None = None,
        *,
        std: ArrayLike | None = None,
        filled: ArrayLike | None = None,
        whitened: ArrayLike | None = None,
    ) -> None:
        samples = as_samples(values, "values")
        if not isinstance(start, Integral) or not 0 <= start < 2**62:
            raise InputError(f"start={start!r} must be a whole number, 0 or more")
        flags = _beside(samples, filled, "filled")
        vars(self).update(
            values=samples,
            start=int(start),
            rate=check_rate(rate),
            channels=check_channels(channels, samples.shape[1]),
            std=_beside(samples, std, "std"),
            filled=None if flags is None else flags > 0,
            whitened=_beside(samples, whitened, "whitened"),
        )

    @property
    def stop(self) -> int:
        """The index after the last sample: the next block's `start`."""
        return self.start + len(self.values)

    def __repr__(self) -> str:
        names = ", ".join(self.channels[:4]) + (", ..." if len(self.channels) > 4 else "")
        arrays = ", ".join(name for name in ARRAYS if getattr(self, name) is not None)
        return f"<Block [{self.start}:{self.stop}] of {names} at {self.rate:g} Hz: {arrays}>"


def trusted_block(values: Floats, start: int, rate: float, channels: tuple[str, ...]) -> Block:
    """A block without the checks and the copy, around a C-ordered array with no infinities."""
    block = object.__new__(Block)
    vars(block).update(
        values=values,
        start=start,
        rate=rate,
        channels=channels,
        std=None,
        filled=None,
        whitened=None,
    )
    return block


def amend(block: Block, **changes: object) -> Block:
    """The block with some fields replaced, unchecked, and the other arrays shared."""
    amended = object.__new__(Block)
    vars(amended).update(vars(block), **changes)
    return amended


def cut(block: Block, start: int, stop: int) -> Block:
    """The part of a block between two stream indices, as views."""
    if start <= block.start and stop >= block.stop:
        return block
    rows = slice(max(0, start - block.start), max(0, stop - block.start))
    arrays = {name: a[rows] for name in ARRAYS if (a := getattr(block, name)) is not None}
    return amend(block, start=max(start, block.start), **arrays)


def join(blocks: Sequence[Block]) -> Block:
    """Consecutive blocks as one. An array that only some have is blank for the others."""
    if len(blocks) == 1:
        return blocks[0]
    arrays = {
        name: np.concatenate([array_of(block, name) for block in blocks])
        for name in ARRAYS
        if any(getattr(block, name) is not None for block in blocks)
    }
    return amend(blocks[0], **arrays)


def array_of(block: Block, name: str) -> Any:
    """One of the block's `ARRAYS`, or what it would hold if no node had anything to add."""
    array = getattr(block, name)
    if array is not None:
        return array
    if name == "filled":
        return np.zeros(block.values.shape, np.bool_)
    if name == "std":
        return np.where(np.isnan(block.values), np.nan, 0.0)
    return np.full(block.values.shape, np.nan)


def measured(block: Block) -> Floats:
    """The values with NaN in place of fills, which are never evidence. Do not write to it."""
    return block.values if block.filled is None else np.where(block.filled, np.nan, block.values)


def lost_blocks(start: int, stop: int, rate: float, channels: tuple[str, ...]) -> Iterator[Block]:
    """Blocks of bounded size in which every sample from `start` to `stop` is lost."""
    rows = limits.block_rows(len(channels))
    for first in range(start, stop, rows):
        values = np.full((min(rows, stop - first), len(channels)), np.nan)
        yield trusted_block(values, first, rate, channels)


def check_channels(channels: Sequence[str] | None, count: int) -> tuple[str, ...]:
    """Names for `count` channels: the given ones if they are sound, or the default ones."""
    if count > limits.CHANNELS:
        raise InputError(
            f"there are {count:,} channels, and the limit is {limits.CHANNELS:,}; "
            "time must run along axis 0"
        )
    if channels is None:
        return _default_names(count)
    try:
        names = (channels,) if isinstance(channels, str) else tuple(channels)
    except TypeError:
        names = ()
    if not all(isinstance(name, str) for name in names) or not count == len(names) == len({*names}):
        raise InputError(
            f"channels={channels!r:.200} must be {count} different names, one for each column"
        )
    return names


@lru_cache(maxsize=8)
def _default_names(count: int) -> tuple[str, ...]:
    return tuple(f"ch{number}" for number in range(count))


def _beside(values: Floats, given: ArrayLike | None, name: str) -> Floats | None:
    if given is None:
        return None
    array = as_samples(given, name)
    if array.shape != values.shape:
        raise InputError(f"{name} has shape {array.shape}, and values has {values.shape}")
    return array


class _Report:
    """Checks a report's plain fields, because reports also arrive from the wire."""

    def __post_init__(self: Any) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type == tuple[str, ...]:
                value = vars(self)[field.name] = tuple(value)
                sound = all(isinstance(item, str) for item in value)
            elif field.type == Floats:
                value = vars(self)[field.name] = np.ascontiguousarray(value, np.float64)
                sound = True
            else:
                sound = isinstance(value, _ACCEPTED[field.type])
            if not sound:
                raise InputError(f"{type(self).__name__}.{field.name} cannot be {value!r:.80}")

    def __eq__(self: Any, other: Any) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(getattr(self, f.name), getattr(other, f.name), f.type == Floats)
            for f in fields(other)
        )


@storable
@dataclass(frozen=True, eq=False)
class Spectrum(_Report):
    """Each channel's model, from the samples before `index`.

    Row `c` of `coefficients` is channel `c`'s, padded with zeros. `variances[c]` is NaN while the
    channel has no model. `counts[c]` is the effective number of samples behind it.
    """

    index: int
    rate: float
    channels: tuple[str, ...]
    coefficients: Floats
    variances: Floats
    means: Floats
    counts: Floats

    def __post_init__(self) -> None:
        super().__post_init__()
        check_rate(self.rate)
        shapes = {self.coefficients.shape[:-1], self.variances.shape}
        if shapes | {self.means.shape, self.counts.shape} != {(len(self.channels),)}:
            raise InputError("a Spectrum's arrays must have one row for each channel")
        if self.coefficients.shape[1] > limits.NODE_ORDER:
            raise InputError(f"a Spectrum's order may be {limits.NODE_ORDER} at most")

    @cached_property
    def models(self) -> tuple[ARModel | None, ...]:
        """One model a channel, or None where there is none yet."""
        return tuple(
            None if np.isnan(variance) else ARModel(np.trim_zeros(a, "b"), variance, mean)
            for a, variance, mean in zip(self.coefficients, self.variances, self.means, strict=True)
        )

    @cached_property
    def frequencies(self) -> Floats:
        """An even grid from 0 to `rate / 2`, in Hz, finer for higher orders."""
        return np.linspace(0.0, self.rate / 2, max(512, 4 * self.coefficients.shape[1]) + 1)

    @cached_property
    def psd(self) -> Floats:
        """The one-sided density in unit²/Hz, as (frequencies, channels). NaN with no model."""
        polynomials = np.column_stack([np.ones(len(self.channels)), -self.coefficients])
        response = np.fft.rfft(polynomials, 2 * (len(self.frequencies) - 1)).T
        with np.errstate(divide="ignore", invalid="ignore"):
            density: Floats = 2 * self.variances / self.rate / np.abs(response) ** 2
        return density


@storable
@dataclass(frozen=True)
class Alert(_Report):
    """Something unexpected on `channel`, which began at sample `index`.

    `kind` names it, `strength` says how far it stood out, and `text` says so in a sentence.
    """

    channel: str
    kind: str
    index: int
    strength: float
    text: str


@storable
@dataclass(frozen=True, eq=False)
class Estimate(_Report):
    """A running regression, from the samples before `index`.

    `coefficients` and `std` are (channels, regressors), and NaN while nothing is known.
    """

    index: int
    channels: tuple[str, ...]
    regressors: tuple[str, ...]
    coefficients: Floats
    std: Floats

    def __post_init__(self) -> None:
        super().__post_init__()
        shape = (len(self.channels), len(self.regressors))
        if not self.coefficients.shape == self.std.shape == shape:
            raise InputError(f"an Estimate's arrays must have shape {shape}")


@storable
@dataclass(frozen=True)
class Break(_Report):
    """Sample `index` does not follow the one before it in time, as after a clock's reset.

    Indices carry on without a gap. Nodes keep their models and forget the recent samples.
    """

    index: int
    reason: str = ""


@storable
@dataclass(frozen=True)
class End(_Report):
    """The end of the stream, which flushes each node it passes.

    `index` is the index after the last sample, if known; samples short of it were lost.
    """

    index: int | None = None


@storable
@dataclass(frozen=True)
class Units(_Report):
    """Each channel's unit, or "" where it has none."""

    channels: tuple[str, ...]
    units: tuple[str, ...]


@storable
@dataclass(frozen=True)
class Health(_Report):
    """A live link's totals so far, sent about once a second, also while the link is silent.

    `received` and `lost` count sample slots, `silence` is the seconds since the last sample came,
    and `behind` is how many seconds that sample had been under way, if known. It belongs to no
    place in the stream, so a node never holds it back.
    """

    rate: float = 0.0
    received: int = 0
    lost: int = 0
    late: int = 0
    duplicates: int = 0
    malformed: int = 0
    breaks: int = 0
    silence: float = 0.0
    behind: float = 0.0
