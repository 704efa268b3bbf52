"""A time grid's messages in their order: each timebase goes out just before its first sample."""

from dataclasses import dataclass, field, replace

from stream_ar.formats.reorder import Window
from stream_ar.messages import Break, Message
from stream_ar.timebase import Timebase


@dataclass
class Outgoing:
    """The messages that are ready, and the timebases whose samples are not."""

    latest: Timebase | None = None
    in_force: Timebase | None = None  # the latest to have gone out
    changes: list[Timebase] = field(default_factory=list)
    ready: list[Message] = field(default_factory=list)

    def announce(self, timebase: Timebase) -> None:
        """Take a timebase for a sample that has not left yet."""
        self.latest = timebase
        self.changes.append(timebase)

    def send(self, window: Window, rate: float, channels: tuple[str, ...]) -> None:
        """Make blocks of all that the window has settled."""
        while self.changes and self.changes[0].index < window.next:
            self.ready += window.blocks(self.changes[0].index, rate, channels)
            self.in_force = self.changes.pop(0)
            self.ready.append(self.in_force)
        self.ready += window.blocks(window.next, rate, channels)

    def interrupt(self, message: Break) -> None:
        """End a stretch, whose remaining timebases then have no samples."""
        self.ready.append(message)
        self.changes.clear()

    def repeat(self, index: int) -> None:
        """Say the timebase again before sample `index`, for a reader that starts there."""
        if (old := self.in_force) and all(new.index > index for new in self.changes):
            fraction = old.fraction + (index - old.index) * old.step
            self.changes.insert(0, replace(old, index=index, fraction=fraction))

    def take(self) -> list[Message]:
        """The messages that are ready."""
        ready, self.ready = self.ready, []
        return ready
