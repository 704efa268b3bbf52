"""The messages that a link has decoded and not yet given out, as consecutive blocks."""

from collections import deque
from typing import Any

import numpy as np

from stream_ar import limits
from stream_ar.messages import Block, Message, cut, join, lost_blocks

_LARGE_VALUES = 4096


class Lineup:
    """A queue that fills each gap with NaN a block at a time, and joins small blocks."""

    def __init__(self, resume: dict[str, Any] | None = None) -> None:
        self._queue: deque[Message] = deque(resume["queue"] if resume else ())
        self._next: int | None = resume["next"] if resume else None

    def __bool__(self) -> bool:
        return bool(self._queue)

    def position(self) -> dict[str, Any]:
        """What a new lineup needs to give out the same."""
        return {"queue": list(self._queue), "next": self._next}

    def add(self, message: Message) -> None:
        """Queue a message. A block may begin after the last one's end."""
        if isinstance(message, Block):
            if self._next is None:
                self._next = message.start
            if message.values.size > _LARGE_VALUES and _is_blank(message):
                # A long gap must not take memory until its turn comes.
                empty = cut(message, message.stop, message.stop)
                message = Block(empty.values, message.stop, message.rate, message.channels)
            if not len(message.values) and message.start <= self._reached():
                return
        self._queue.append(message)

    def size(self) -> int:
        """The values in the queued blocks, not counting the gaps between them."""
        return sum(each.values.size for each in self._queue if isinstance(each, Block))

    def gap_values(self) -> int:
        """The size of the gap that comes next, in samples times channels."""
        head = self._queue[0]
        if not isinstance(head, Block) or self._next is None:
            return 0
        return (head.start - self._next) * len(head.channels)

    def pop(self) -> Message:
        """The next message. Blocks are consecutive, never empty, and of bounded size."""
        head = self._queue[0]
        if not isinstance(head, Block):
            return self._queue.popleft()
        if self._next is not None and head.start > self._next:
            block = next(lost_blocks(self._next, head.start, head.rate, head.channels))
            if block.stop == head.stop:
                self._queue.popleft()
        elif len(self._queue) == 1 and head.values.size <= limits.BLOCK_VALUES:
            block = self._queue.pop()
        else:
            block = self._pop_run()
        self._next = block.stop
        return block

    def _pop_run(self) -> Block:
        first: Block = self._queue.popleft()
        limit = first.start + limits.block_rows(len(first.channels))
        if first.stop > limit:
            self._queue.appendleft(cut(first, limit, first.stop))
            return cut(first, first.start, limit)
        run, stop, arrays = [first], first.stop, _arrays(first)
        while self._queue and isinstance(block := self._queue[0], Block) and block.stop <= limit:
            if len(block.values) and _arrays(block) != arrays:
                break
            run += lost_blocks(stop, block.start, block.rate, block.channels)
            run.append(self._queue.popleft())
            stop = block.stop
        return join(run)

    def _reached(self) -> int:
        for message in reversed(self._queue):
            if isinstance(message, Block):
                return message.stop
        return self._next or 0


def _arrays(block: Block) -> tuple[bool, bool, bool]:
    return block.std is None, block.filled is None, block.whitened is None


def _is_blank(block: Block) -> bool:
    first = block.values[0, 0]
    return first != first and all(_arrays(block)) and bool(np.isnan(block.values).all())
