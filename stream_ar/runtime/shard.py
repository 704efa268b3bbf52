"""One shard: the task that runs a chain on some of the channels, on a worker."""

from collections.abc import Iterable
from contextlib import closing
from itertools import groupby

from stream_ar.formats import wire
from stream_ar.messages import Block, Message, join
from stream_ar.nodes.base import restore
from stream_ar.transport.shards import Frames, Invitation, Spoke

# The first frame of each message. A shard answers every request but RESTORE and BYE with a REPLY.
HELLO, REPLY = b"hello", b"reply"
RESTORE, PUSH, FLUSH, SAVE, BYE = b"restore", b"push", b"flush", b"save", b"bye"


def serve(invitation: Invitation, number: int) -> None:
    """Answer the coordinator until it says goodbye or vanishes."""
    from distributed import secede

    secede()  # a long-running task gives up its slot, so that an orphaned shard can move in too
    with closing(Spoke(invitation)) as hub:
        hub.send([HELLO, b"%d" % number])
        while (frames := hub.receive()) and frames[0] != BYE:
            request, *body = frames
            if request == RESTORE:
                # The checkpoint, then all that was pushed since, whose results are out already.
                chain = restore(body[0])
                for frame in body[1:]:
                    chain.push(wire.decode(frame))
            elif request == PUSH:
                hub.send([REPLY, *_encoded(chain.push(wire.decode(body[0])))])
            elif request == FLUSH:
                hub.send([REPLY, *_encoded(chain.flush())])
            else:
                hub.send([REPLY, chain.checkpoint()])


def _encoded(messages: Iterable[Message]) -> Frames:
    """Neighbouring blocks are joined, so that every shard's answer has the same outline."""
    frames: Frames = []
    for blocks, group in groupby(messages, lambda message: isinstance(message, Block)):
        alike = list(group)
        frames += map(wire.encode, [join(alike)] if blocks else alike)
    return frames
