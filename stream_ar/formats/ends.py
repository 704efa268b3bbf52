"""The two ends of a run: where messages come from, and where they go."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from types import TracebackType
from typing import Any, Self

from stream_ar.messages import Message


class Source(ABC):
    """A file or a link, read as a stream of messages.

    Its blocks are consecutive, of bounded size, and all have the same channels and rate: lost
    samples come as NaN. A file gives the same messages each time it is read.
    """

    # Whether what it gave cannot be read again. A run over a file resumes by reading it anew.
    live = False
    # Whether it can be kept waiting without loss, as a file or a replay can. A link may find this
    # out only from its first message.
    patient = True

    @abstractmethod
    def __iter__(self) -> Iterator[Message | None]:
        """Yield messages until the stream ends; `End` itself is not among them.

        A live source yields None at least five times a second while nothing arrives.
        """

    def drain(self) -> list[Message]:
        """What a live source still holds, such as its reordering window, when it is stopped."""
        return []

    def position(self) -> dict[str, Any]:
        """What a live source needs to continue its indices after the last message it yielded."""
        return {}

    def close(self) -> None:  # noqa: B027
        """Release the file or the socket."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Sink(ABC):
    """Somewhere to put messages. It ignores the kinds that its format has no place for."""

    @abstractmethod
    def write(self, message: Message) -> None:
        """Take the next message. The last one of a run is an `End` with its index."""

    def tick(self) -> None:  # noqa: B027
        """Do periodic work, such as flushing. Called several times a second, busy or idle."""

    def position(self) -> dict[str, Any]:
        """Make what was written durable, and return what a new sink needs to continue from here."""
        return {}

    def close(self) -> None:  # noqa: B027
        """Finish the output."""

    def abort(self) -> None:
        """Stop after a failure, leaving nothing half-written."""
        self.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        if kind is None:
            self.close()
        else:
            self.abort()
