"""What all nodes share: the order of samples, the end of the stream, and checkpoints."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from stream_ar import codec, limits
from stream_ar.errors import FormatError, InputError
from stream_ar.messages import Block, End, Message, lost_blocks
from stream_ar.options.base import Options, settings_of

_MAGIC, _VERSION = b"SARNODE", 1
_KINDS: dict[str, type["Node"]] = {}


@dataclass(kw_only=True, eq=False)
class Node(Options):
    """A step in a chain: messages in, messages out.

    To write one, subclass this as a keyword-only dataclass whose fields are its options, and
    override the `on_` methods that it needs. Whatever it must remember goes in `self.state`, which
    a checkpoint saves. `stream_ar.testing.check_node` tests it against the laws.

    >>> from dataclasses import dataclass
    >>> @dataclass(kw_only=True)
    ... class Gain(Node):
    ...     factor: float = 2.0
    ...     def on_block(self, block):
    ...         return [Block(self.factor * block.values, block.start, block.rate, block.channels)]
    >>> Gain().push(Block([1.0, 2.0]))[0].values.ravel()
    array([2., 4.])
    """

    # Raise it when `state` changes its layout, and convert the older ones in `_migrate`.
    _state_version: ClassVar[int] = 1

    def __init_subclass__(cls) -> None:
        _KINDS[_kind(cls)] = cls

    def __post_init__(self) -> None:
        super().__post_init__()
        self.state: dict[str, Any] = {}
        self._channels: tuple[str, ...] = ()  # empty until the first sample
        self._rate = 1.0
        self._next = 0  # the index of the next sample to come in

    def push(self, message: Message) -> list[Message]:
        """Take one message, and return the messages that are ready, in order."""
        if isinstance(message, Block):
            return self._push_block(message)
        if isinstance(message, End):
            tail = self._skip_to(message.index) if self._channels and message.index else []
            return [*tail, *self.flush(), message]
        if isinstance(message, np.ndarray):
            raise InputError("push takes messages, not arrays; pass Block(values, start=index)")
        return self.on_message(message)

    def flush(self) -> list[Message]:
        """Return whatever was held back, at the end of the stream."""
        return self.on_flush() if self._channels else []

    def checkpoint(self) -> bytes:
        """The node's options and state, for `restore`. Versioned and checksummed; no pickle."""
        return codec.seal(_MAGIC, _VERSION, self._save())

    def on_start(self, channels: tuple[str, ...], rate: float) -> None:
        """Fill `self.state`. Called once, before the first block or when a checkpoint is restored.

        A restored node's saved arrays are copied into the arrays made here, so these keep their
        shape. An entry that changes its shape must start as something else, such as None.
        """

    def on_block(self, block: Block) -> list[Message]:
        """Take the next samples. The block is not empty, and a skipped stretch comes as NaN."""
        return [block]

    def on_message(self, message: Message) -> list[Message]:
        """Take a message that is not a block. It may come before `on_start`."""
        return [message]

    def on_flush(self) -> list[Message]:
        """Give up what is held back."""
        return []

    def _push_block(self, block: Block) -> list[Message]:
        if not len(block.values):
            return []
        if not self._channels:
            self._begin(block.channels, block.rate, block.start)
        elif block.start != self._next or block.rate != self._rate:
            self._check_follows(block)
        elif block.channels is not self._channels:
            self._check_follows(block)
            self._channels = block.channels  # so that the next block is cheap to compare
        out = self._skip_to(block.start) if block.start > self._next else []
        out += self.on_block(block)
        self._next = block.stop
        return out

    def _begin(self, channels: tuple[str, ...], rate: float, start: int) -> None:
        self.on_start(channels, rate)
        self._channels, self._rate, self._next = channels, rate, start

    def _check_follows(self, block: Block) -> None:
        if block.channels != self._channels:
            raise InputError(
                f"the block has channels={block.channels!r:.200}, and the stream has "
                f"{self._channels!r:.200}; other channels need another node"
            )
        if block.rate != self._rate:
            raise InputError(
                f"the block has rate={block.rate!r}, and the stream has {self._rate!r}; "
                "another rate needs another node"
            )
        if block.start < self._next:
            raise InputError(
                f"the block has start={block.start}, and the samples before {self._next} have "
                f"come already; pass start={self._next} to continue the stream"
            )

    def _skip_to(self, index: int) -> list[Message]:
        longest = min(limits.GAP, limits.GAP_VALUES // len(self._channels))
        if index - self._next > longest:
            raise InputError(
                f"start={index} jumps over a gap of {index - self._next:,} samples, and the limit "
                f"is {longest:,}; push a Break and continue from start={self._next}"
            )
        out: list[Message] = []
        for block in lost_blocks(self._next, index, self._rate, self._channels):
            out += self.on_block(block)
            self._next = block.stop
        return out

    def _save(self) -> dict[str, Any]:
        return {
            "kind": _kind(type(self)),
            "version": self._state_version,
            "options": settings_of(self),
            "channels": self._channels,
            "rate": self._rate,
            "next": self._next,
            "state": self.state,
        }

    @classmethod
    def _load(cls, saved: dict[str, Any]) -> "Node":
        if saved["version"] != cls._state_version:
            saved = cls._migrate(saved)
        node = cls(**saved["options"])
        if saved["channels"]:
            node._begin(tuple(saved["channels"]), saved["rate"], saved["next"])
        for name, value in saved["state"].items():
            made = node.state.get(name)
            if not isinstance(made, np.ndarray):
                node.state[name] = value
            elif np.shape(value) == made.shape:
                made[...] = value
            else:
                raise FormatError(f"the checkpoint's {name!r} does not fit its options")
        return node

    @classmethod
    def _migrate(cls, saved: dict[str, Any]) -> dict[str, Any]:
        raise FormatError(
            f"the checkpoint holds a {cls.__name__} of version {saved['version']}, and this "
            f"release reads version {cls._state_version}; upgrade stream-ar"
        )


def restore(data: bytes) -> Any:
    """The node that `data`, from `checkpoint()`, was taken of. It continues identically.

    A node of your own is restored if its class has been imported.
    """
    if not isinstance(data, bytes | bytearray | memoryview):
        raise InputError(f"data={data!r:.80} must be the bytes that checkpoint() returned")
    saved = codec.unseal(_MAGIC, _VERSION, bytes(data), "node checkpoint")
    try:
        return load(saved)
    except (KeyError, TypeError, AttributeError) as error:
        raise FormatError(f"the node checkpoint is malformed: {error!r}") from None


def load(saved: dict[str, Any]) -> Node:
    """The node whose `_save` returned this."""
    kind = saved["kind"]
    package = import_module("stream_ar")
    if kind in package.__all__:
        getattr(package, kind)  # a built-in class registers itself when it is imported
    if kind not in _KINDS:
        raise FormatError(f"the checkpoint holds a {kind}; import that class before restoring it")
    return _KINDS[kind]._load(saved)


def _kind(cls: type) -> str:
    built_in = cls.__module__.startswith("stream_ar.")
    return cls.__name__ if built_in else f"{cls.__module__}.{cls.__qualname__}"
