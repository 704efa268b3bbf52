"""What a published format has to do: turn messages into frames, each under a topic."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any

from stream_ar.messages import Block, Message

# The frames of one ZeroMQ message. The last is the payload, which is all that a datagram holds.
Parcel = tuple[bytes, ...]


class Encoder(ABC):
    """One format of a publisher. It has no socket, and encodes only for the topics it is given."""

    patient = False  # whether the publisher is waiting for slow readers at the moment

    @abstractmethod
    def topics(self, subscription: bytes) -> list[bytes]:
        """The topics that a subscription to this prefix is to receive."""

    @abstractmethod
    def has_samples(self, topic: bytes) -> bool:
        """Whether samples are sent under this topic, so that its readers count as subscribers."""

    @abstractmethod
    def rows(self, block: Block) -> int:
        """The most samples of such a block to encode at once."""

    @abstractmethod
    def encode(self, message: Message, topics: Collection[bytes]) -> list[Parcel]:
        """Take the next message. An `End` may be given again, to repeat it."""

    def greet(self, topic: bytes) -> list[Parcel]:
        """What a subscriber that has just joined needs to know."""
        return []

    def heartbeat(self, topics: Collection[bytes]) -> list[Parcel]:
        """What to send once a second."""
        return []

    def position(self) -> dict[str, Any]:
        """What a new encoder needs to continue the same stream."""
        return {}
