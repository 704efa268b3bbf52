"""A chain whose channels are shared among Dask workers, behind the methods of one node.

Dask places the shards and reruns those that die. The coordinator keeps each shard's checkpoint and
what it has been sent since, so a shard that starts again elsewhere catches up and misses nothing.
"""

import logging
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from threading import Event
from time import monotonic
from typing import Any

from stream_ar import codec, limits
from stream_ar.errors import InputError, OperationError
from stream_ar.formats import wire
from stream_ar.messages import Block, Health, Message, Spectrum
from stream_ar.options.base import Options
from stream_ar.runtime import shard
from stream_ar.runtime.chain import Stopped, build_chain, kind_of
from stream_ar.runtime.channels import divide, share, unite
from stream_ar.transport.shards import Frames, Hub

log = logging.getLogger(__name__)

# The others compare channels with each other, so they run here, on the united stream.
_SHARDED = ("Reconstructor", "BurgSpectrum", "Whitener")
_MAGIC, _VERSION = b"SARSHARDS", 1
_FRESH: dict[str, Any] = {"shards": [], "rest": None}
_LONGEST_BACKLOG = 1000  # messages since a shard's checkpoint; their bytes are bounded too
_COMPLAIN_EVERY = 60.0  # seconds without an answer
_PATIENCE_WHEN_STOPPING = 10.0
_RETURNS_ALLOWED = 5  # of a task that ended without ever reaching the coordinator
LOST_SCHEDULER = "the connection to the Dask scheduler is lost"


@dataclass
class _Shard:
    columns: slice
    checkpoint: bytes
    backlog: Frames = field(default_factory=list)
    future: Any = None
    spoke: bytes | None = None
    returns: int = 0


class Coordinator:
    """Has `push`, `flush` and `checkpoint`, with the results of the same chain in one process."""

    def __init__(
        self, client: Any, hub: Hub, chain: Sequence[Options], saved: bytes | None, stop: Event
    ) -> None:
        self._client, self._hub, self._stop = client, hub, stop
        self._sharded = list(takewhile(lambda options: kind_of(options) in _SHARDED, chain))
        state = codec.unseal(_MAGIC, _VERSION, saved, "cluster checkpoint") if saved else _FRESH
        self._rest = build_chain(chain[len(self._sharded) :], state["rest"])
        self._shards = [_Shard(slice(*edges), data) for *edges, data in state["shards"]]
        self._backlog_bytes = 0

    def push(self, message: Message) -> list[Message]:
        """Send each shard its channels of the message, and unite what comes back."""
        if not self._shards and isinstance(message, Block | Spectrum):
            self._divide(len(message.channels))
        if not self._shards or isinstance(message, Health):
            return list(self._rest.push(message))
        frames = [wire.encode(share(message, each.columns)) for each in self._shards]
        replies = self._ask([[shard.PUSH, frame] for frame in frames])
        for each, frame in zip(self._shards, frames, strict=True):
            each.backlog.append(frame)
            self._backlog_bytes += len(frame)
        full = len(self._shards[0].backlog) >= _LONGEST_BACKLOG
        if full or self._backlog_bytes > limits.QUEUE_BYTES:
            self._save_shards()
        return self._onward(replies)

    def flush(self) -> list[Message]:
        """Whatever the shards and the rest of the chain hold back."""
        return [*self._onward(self._ask([[shard.FLUSH]] * len(self._shards))), *self._rest.flush()]

    def checkpoint(self) -> bytes:
        """Every shard's checkpoint, and that of the rest of the chain."""
        self._save_shards()
        shards = [(s.columns.start, s.columns.stop, s.checkpoint) for s in self._shards]
        return codec.seal(_MAGIC, _VERSION, {"shards": shards, "rest": self._rest.checkpoint()})

    def close(self) -> None:
        """End the shards' tasks. Dask cannot cancel one that is running."""
        for each in self._shards:
            if each.spoke:
                self._hub.send(each.spoke, [shard.BYE])

    def _divide(self, channels: int) -> None:
        while not (threads := self._threads()):
            log.warning("the cluster has no workers yet; waiting for one")
            if self._stop.wait(5):
                raise Stopped
        fresh = build_chain(self._sharded).checkpoint()
        self._shards = [_Shard(columns, fresh) for columns in divide(channels, threads)]
        log.info("%d channels in %d shards", channels, len(self._shards))

    def _threads(self) -> int:
        self._check_connection()
        try:
            return int(sum(self._client.nthreads().values()))
        except OSError:
            raise OperationError(LOST_SCHEDULER) from None

    def _check_connection(self) -> None:
        if self._client.status in ("closing", "closed"):
            raise OperationError(LOST_SCHEDULER)

    def _onward(self, replies: list[Frames]) -> list[Message]:
        united = (unite([*map(wire.decode, frames)]) for frames in zip(*replies, strict=True))
        return [out for message in united for out in self._rest.push(message)]

    def _save_shards(self) -> None:
        replies = self._ask([[shard.SAVE]] * len(self._shards))
        for each, (checkpoint,) in zip(self._shards, replies, strict=True):
            each.checkpoint, each.backlog = checkpoint, []
        self._backlog_bytes = 0

    def _ask(self, requests: list[Frames]) -> list[Frames]:
        """Each shard's answer to its request, however often the shard has to start again."""
        replies: dict[int, Frames] = {}
        for number, each in enumerate(self._shards):
            if each.spoke:
                self._hub.send(each.spoke, requests[number])
            elif each.future is None:
                self._submit(number)
        asked = complained = monotonic()
        while len(replies) < len(self._shards):
            if heard := self._hub.receive(0.2):
                spoke, (word, *body) = heard
                if word == shard.HELLO:
                    replies.pop(int(body[0]), None)
                    self._welcome(int(body[0]), spoke, requests)
                else:
                    replies |= {n: body for n, s in enumerate(self._shards) if s.spoke == spoke}
                continue
            self._check_tasks()
            if self._stop.is_set() and monotonic() - asked > _PATIENCE_WHEN_STOPPING:
                raise OperationError("stopped while a shard was not answering")
            if monotonic() - complained > _COMPLAIN_EVERY:
                complained = monotonic()
                log.warning("a shard has not answered for %.0f s", complained - asked)
        return [replies[number] for number in range(len(self._shards))]

    def _submit(self, number: int) -> None:
        self._check_connection()
        # No preferred worker: Dask never reruns a task that had one after all workers were lost.
        key = f"stream-ar-shard-{number}-{secrets.token_hex(4)}"
        future = self._client.submit(shard.serve, self._hub.invitation, number, key=key)
        self._shards[number].future = future

    def _welcome(self, number: int, spoke: bytes, requests: list[Frames]) -> None:
        each = self._shards[number]
        if each.spoke:
            self._hub.send(each.spoke, [shard.BYE])  # in case it is only cut off, and not dead
            log.warning(
                "shard %d lost its worker, and resumes elsewhere: from its checkpoint, "
                "with the %d messages since then sent again",
                number,
                len(each.backlog),
            )
        each.spoke, each.returns = spoke, 0
        self._hub.send(spoke, [shard.RESTORE, each.checkpoint, *each.backlog])
        self._hub.send(spoke, requests[number])

    def _check_tasks(self) -> None:
        from distributed import KilledWorker

        self._check_connection()
        for number, each in enumerate(self._shards):
            if not each.future.done():
                continue
            error = None if each.future.cancelled() else each.future.exception()
            if isinstance(error, InputError):
                raise error
            # Dask gives up on a task whose worker has died four times. A monitor cannot.
            if error and not isinstance(error, KilledWorker):
                raise OperationError(f"shard {number} failed: {error!r}")
            each.returns += 1
            if each.returns > _RETURNS_ALLOWED:
                raise OperationError(f"the workers cannot reach {self._hub.invitation.address}")
            self._submit(number)
