"""The receiving end of a link: a decoder's messages as a consecutive stream, with its health."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from typing import Any, Protocol

from stream_ar import limits
from stream_ar.errors import FormatError, InputError
from stream_ar.formats.decoder import Counts
from stream_ar.formats.ends import Source
from stream_ar.formats.health import Ledger
from stream_ar.formats.lineup import Lineup
from stream_ar.formats.recognise import chosen_format, make_decoder, recognise
from stream_ar.formats.selection import Selection
from stream_ar.formats.shift import shifted
from stream_ar.messages import Block, Break, Health, Message
from stream_ar.options.source import SourceOptions
from stream_ar.transport.sockets import OVERHEAD_BYTES

log = logging.getLogger(__name__)

_HEALTH_SECONDS = 1.0
_WAITED_SECONDS = 1e-4
_BATCH_BYTES = 4 * limits.MIB  # decoded between two looks at the socket
_BATCH_MESSAGES = 2048
_DRAIN_VALUES = 4 * limits.BLOCK_VALUES  # that a stopping run is still kept waiting for
_READ_MESSAGES = 16 * _BATCH_MESSAGES


class Inlet(Protocol):
    """A socket to read."""

    def receive(self, block: bool) -> list[bytes] | None: ...
    def close(self) -> None: ...


class Subscriber(Source):
    """A live link in any format. `bytes_received` may be read at any time."""

    live = True
    patient = False

    def __init__(
        self,
        options: SourceOptions,
        resume: dict[str, Any] | None,
        connect: Callable[[Callable[[str], None]], Inlet],
    ) -> None:
        saved = resume or {}
        self.bytes_received = 0
        self._options = options
        self._format: str | None = chosen_format(options) or saved.get("format")
        if saved.get("format") not in (None, self._format):
            raise InputError(
                f"the checkpoint is of a {saved['format']} stream, and this one is {self._format}"
            )
        self._settled: bool = bool(chosen_format(options)) or saved.get("settled", False)
        self._decoder = make_decoder(self._format, options, saved.get("decoder"))
        self._decoder.counts = Counts(**saved.get("counts", {}))
        self._selection = Selection(options.channels)
        self._lineup = Lineup(saved.get("lineup"))
        self._shift: int = saved.get("shift", 0)  # from the decoder's indices to ours
        self._taken = 0
        self._epoch = time.time() - time.monotonic()
        self._ledger = Ledger(saved.get("ledger"))
        self._health_due = self._now() + _HEALTH_SECONDS
        self._inbox: deque[tuple[list[bytes], float, int]] = deque()
        self._inbox_bytes = 0
        self._failure: InputError | None = None
        self._finished = False
        self._inlet = connect(lambda reason: self._decoder.reject(reason))

    def __iter__(self) -> Iterator[Message | None]:
        lineup = self._lineup
        while lineup or not (self._finished or self._failure):
            if not lineup:
                self._read(block=not self._inbox)
                self._decode()
            yield self._pop() if lineup else None
            if self._now() >= self._health_due:
                yield self._health()
        if self._failure:
            raise self._failure
        yield self._health()

    def drain(self) -> list[Message]:
        if not self._finished and not self._failure:
            self._read(block=False)
            while self._inbox and not self._finished and not self._failure:
                if self._lineup.size() > _DRAIN_VALUES:
                    log.warning("stopping with %d messages of a backlog unread", len(self._inbox))
                    break
                self._decode()
            try:
                self._finish()
            except InputError as error:
                self._failure = error
        if self._failure:
            log.warning("%s", self._failure)
        out = []
        while self._lineup and self._lineup.gap_values() <= _DRAIN_VALUES:
            out.append(self._pop())
        return [*out, self._health()]

    def position(self) -> dict[str, Any]:
        return {
            "format": self._format,
            "settled": self._settled,
            "decoder": self._decoder.position(),
            "counts": asdict(self._decoder.counts),
            "lineup": self._lineup.position(),
            "ledger": self._ledger.position(),
            "shift": self._shift,
        }

    def keep_clear_of(self, index: int) -> None:
        """Say that a killed run's output got as far as `index`, which is past its checkpoint.

        If the link cannot tell how long the outage was, it carries on from there after its break.
        """
        self._taken, self._decoder.taken = index, index - self._shift

    def close(self) -> None:
        self._inlet.close()

    def _now(self) -> float:
        return self._epoch + time.monotonic()

    def _pop(self) -> Message:
        message = self._lineup.pop()
        self._ledger.count(message, self._decoder.sent)
        return message

    def _health(self) -> Health:
        self._health_due = self._now() + _HEALTH_SECONDS
        return self._ledger.health(self._decoder.counts)

    def _read(self, block: bool) -> None:
        """Empty the socket, since a live sender drops what we leave there. A patient one waits."""
        room = _BATCH_BYTES if self.patient else limits.QUEUE_BYTES
        begun = self._now()
        for _ in range(_READ_MESSAGES):
            if self._inbox_bytes >= room or (frames := self._inlet.receive(block)) is None:
                return
            size = sum(map(len, frames))
            self.bytes_received += size
            size += OVERHEAD_BYTES * len(frames)
            now = self._now()
            self._inbox.append((frames, now, size))
            self._inbox_bytes += size
            if block and now - begun > _WAITED_SECONDS:
                return  # we are not behind, and looking for more would only delay this one
            block = False

    def _decode(self) -> None:
        leave = self._inbox_bytes - _BATCH_BYTES
        try:
            for _ in range(min(len(self._inbox), _BATCH_MESSAGES)):
                frames, arrived, size = self._inbox.popleft()
                self._inbox_bytes -= size
                self._feed(frames, arrived)
                if self._decoder.ended or self._inbox_bytes < leave:
                    break
            self.patient = self._decoder.patient
            if self._decoder.ended:
                self._finish()
                self._inlet.close()  # which tells the publisher that we have it all
            else:
                # With more in the inbox, the decoder's present is when the next message came.
                self._line_up(self._decoder.idle(self._inbox[0][1] if self._inbox else self._now()))
        except FormatError as error:
            self._decoder.reject(error)
        except InputError as error:
            self._failure = error  # what came before it is still good, and goes first

    def _feed(self, frames: list[bytes], now: float) -> None:
        if not self._settled and (found := recognise(frames)) not in (None, self._format):
            counts = self._decoder.counts
            self._format, self._decoder = found, make_decoder(found, self._options, None)
            self._decoder.counts = counts
            # One stray map can look like JSON. Nothing passes a checksum by chance.
            self._settled = found == "native"
        try:
            self._line_up(self._decoder.feed(frames, now))
        except FormatError as error:
            self._decoder.reject(error)

    def _finish(self) -> None:
        self._finished = True
        self._line_up(self._decoder.finish())

    def _placed(self, message: Message) -> Message:
        message = shifted(message, self._shift)
        if isinstance(message, Break):
            self._shift += max(0, self._taken - message.index)
            self._taken = 0
        elif isinstance(message, Block) and not len(message.values):
            self._taken = 0  # a gap of known length, so the indices are still the output's
        return message

    def _line_up(self, messages: Iterable[Message]) -> None:
        narrow = self._options.channels and not self._decoder.selects_channels
        for message in map(self._placed, messages) if self._shift or self._taken else messages:
            self._settled = True
            if isinstance(message, Health):
                self._ledger.upstream = message
            elif not narrow:
                self._lineup.add(message)
            elif (narrowed := self._selection.narrow(message)) is not None:
                self._lineup.add(narrowed)
