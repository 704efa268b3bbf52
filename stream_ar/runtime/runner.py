"""The loop that moves messages from a source, through a chain, to sinks."""

from collections.abc import Callable, Iterator, Sequence
from threading import Event
from time import monotonic
from typing import Any

from stream_ar.errors import InputError, OperationError
from stream_ar.formats.ends import Sink, Source
from stream_ar.messages import Block, End, Message

_TICK = 0.1  # seconds between rounds of periodic work


def run(
    source: Source,
    chain: Any,
    sinks: Sequence[Sink],
    stop: Event,
    save: Callable[[int, bool], None] | None = None,
    written: int = 0,
) -> None:
    """Run until the source ends or `stop` is set, then flush and write `End`. Nothing is closed.

    `chain` is a node, or None. `written` is the index that the output has reached.
    `save(written, last)` is called whenever source, chain and sinks agree with each other.
    """

    def deliver(messages: list[Message]) -> None:
        nonlocal written
        for message in messages:
            for sink in sinks:
                sink.write(message)
            if type(message) is Block:
                written = message.stop

    push = chain.push if chain is not None else lambda message: [message]
    next_tick, failure, stopped = 0.0, None, False

    def messages() -> Iterator[Message | None]:
        nonlocal failure
        try:
            for message in source:  # noqa: UP028 (`yield from` would close it before `drain`)
                yield message
        except (InputError, OperationError) as error:
            if not source.live:
                raise
            failure = error  # what the chain holds back is good, and cannot be read again

    def drain() -> None:
        for held in source.drain() if stopped else ():
            deliver(push(held))

    for message in messages():
        if message is not None:
            deliver(push(message))
        if stopped := stop.is_set():
            break
        if monotonic() >= next_tick:
            for sink in sinks:
                sink.tick()
            if save:
                save(written, False)
            next_tick = monotonic() + _TICK
    if source.live:
        drain()
    # Before the flush, so that a run which carries on refines the last fills as it would have.
    if save:
        save(written, True)
    if not source.live:
        drain()  # a pipe that is cut short ends otherwise than it will when it is given again
    if chain is not None:
        deliver(chain.flush())
    if failure:
        raise failure
    deliver([End(written)])
