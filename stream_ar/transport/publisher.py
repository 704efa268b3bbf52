"""The sending end of a link: whom to wait for, and what to drop when waiting is not allowed."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from stream_ar import limits
from stream_ar.errors import InputError, OperationError
from stream_ar.formats.decoder import Complaints
from stream_ar.formats.encoder import Encoder, Parcel
from stream_ar.formats.ends import Sink
from stream_ar.messages import Block, End, Health, Message, cut
from stream_ar.options.link import PublishOptions
from stream_ar.transport.addresses import Address
from stream_ar.transport.outlet import WAIT_SECONDS, Outlet
from stream_ar.transport.sockets import OVERHEAD_BYTES

log = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 1.0
_ADMIT_SECONDS = 0.02  # between looks at who has come and gone
_HOLD_UP_SECONDS = 0.25  # that one slow subscriber may delay the others on a live link
_RETURN_SECONDS = 10.0  # that a replay waits for a subscriber that has died
_NOTICE_SECONDS = 10.0  # that a replay is held up before it says so
_FAREWELL_SECONDS = 2.0  # for each stage of closing, when not patient
_IPC_SECONDS = 0.5  # for a plain ipc subscriber to read the tail


class Publisher(Sink):
    """Publishes messages. `subscribers`, `dropped` and `bytes_sent` may be read at any time.

    `dropped` counts the messages that a slow subscriber missed. With several subscribers it is a
    lower bound, since ZeroMQ does not say when one has caught up; each counts its own loss.
    """

    def __init__(
        self,
        address: Address,
        options: PublishOptions,
        encoder: Encoder,
        outlet: Outlet,
        stop: threading.Event,
        patient: Callable[[], bool],
    ) -> None:
        self.dropped = self.bytes_sent = 0
        self._address, self._encoder, self._outlet = address, encoder, outlet
        self._stop, self._stall = stop, options.stall
        self._patient = patient if address.scheme != "udp" else lambda: False
        self._awaited = options.wait if address.scheme != "udp" else 0
        self._open = True
        self._started = self._forced = False
        self._end: End | None = None
        self._backlog: deque[Parcel] = deque()
        self._backlog_bytes = 0
        self._stuck_since: float | None = None
        self._admitted = self._beaten = time.monotonic()
        self._complaints = Complaints()
        # Between calls, a thread greets newcomers and sends what a burst has left behind.
        self._lock = threading.Lock()
        self._dismissed = threading.Event()
        self._attendant = threading.Thread(target=self._attend, name="publisher", daemon=True)
        self._attendant.start()

    @property
    def subscribers(self) -> int:
        """How many are receiving samples."""
        return self._outlet.subscribers

    def write(self, message: Message) -> None:
        with self._lock:
            patient = self._encoder.patient = self._patient()
            if not isinstance(message, Block):
                self._publish(message, patient)
                if isinstance(message, End):
                    self._end = message
            elif len(message.values) == 1:
                self._publish(message, patient)
            else:
                rows = self._encoder.rows(message)
                for start in range(message.start, message.stop, rows):
                    self._publish(cut(message, start, start + rows), patient)

    def tick(self) -> None:
        if time.monotonic() - self._beaten >= _HEARTBEAT_SECONDS:
            with self._lock:
                self._beaten = time.monotonic()
                if not self._backlog:
                    self._queue(self._encoder.heartbeat(self._outlet.topics))
                    self._send_what_fits()

    def position(self) -> dict[str, Any]:
        with self._lock:
            return self._encoder.position()

    def close(self) -> None:
        if not self._open:
            return
        try:
            if self._end is None:
                self.write(End())
            self._dismiss_attendant()
            self._deliver_tail()
        except BaseException:
            self.abort()
            raise
        self._open = False
        if not self._outlet.close(self._allowance()):
            if self._is_waiting():
                raise self._stalled()
            log.warning("a subscriber to %s was too slow to take the stream's end", self._address)
        if self.dropped:
            log.warning("dropped %d messages in all for slow subscribers", self.dropped)

    def abort(self) -> None:
        """Close without an `End`, so that subscribers wait for a restart."""
        if self._open:
            self._open = False
            self._dismiss_attendant()
            self._send_what_fits()
            until = time.monotonic() + _HOLD_UP_SECONDS
            self._outlet.close(lambda: time.monotonic() < until)

    def _publish(self, message: Message, patient: bool) -> None:
        # A subscriber that leaves when only the end is still to come has missed nothing.
        awaits = not self._started or (patient and not isinstance(message, End))
        if awaits and not isinstance(message, Health):
            self._await_subscribers()
        parcels = self._encoder.encode(message, self._outlet.topics)
        self._queue(parcels, essential=isinstance(message, Block | End))
        if patient:
            self._send_all()
        self._send_what_fits()

    def _await_subscribers(self) -> None:
        self._admit(promptly=not self._started)
        if self._outlet.subscribers >= self._awaited:
            self._started = True
            return
        until = time.monotonic() + (_RETURN_SECONDS if self._started else float("inf"))
        if self._started:
            log.warning("a subscriber to %s has gone; waiting for it to return", self._address)
        else:
            plural = "a subscriber" if self._awaited == 1 else f"{self._awaited} subscribers"
            log.info("waiting for %s on %s", plural, self._address)
        while self._outlet.subscribers < self._awaited and not self._stop.wait(0.005):
            if time.monotonic() > until:
                log.warning("it has not returned, and misses what %s sends next", self._address)
                self._awaited = self._outlet.subscribers
            self._admit(promptly=True)
            self._send_what_fits()
        self._awaited = min(self._awaited, self._outlet.subscribers)
        self._started = True

    def _admit(self, promptly: bool = False) -> None:
        now = time.monotonic()
        if promptly or now - self._admitted >= _ADMIT_SECONDS:
            self._admitted = now
            for topic in dict.fromkeys(self._outlet.admit()):
                self._queue(self._encoder.greet(topic))
                if self._end is not None:
                    self._queue(self._encoder.encode(self._end, [topic]))

    def _queue(self, parcels: Iterable[Parcel], essential: bool = False) -> None:
        for parcel in parcels:
            size = len(parcel[-1])
            if size <= self._outlet.largest:
                self._backlog.append(parcel)
                self._backlog_bytes += size + OVERHEAD_BYTES
                continue
            problem = (
                f"a message of {size:,} bytes is over the {self._outlet.largest:,} "
                f"that {self._address} can carry"
            )
            if essential:
                raise InputError(f"{problem}; send fewer channels, or use tcp://")
            self.dropped += 1
            self._complaints.warn("%s, and is dropped", problem)

    def _pop(self) -> int:
        size = len(self._backlog.popleft()[-1])
        self._backlog_bytes -= size + OVERHEAD_BYTES
        return size

    def _send_all(self) -> None:
        """Wait for the slowest subscriber, until the run is stopped."""
        since = None
        while self._backlog and not self._stop.is_set():
            if self._outlet.send(self._backlog[0], True):
                self.bytes_sent += self._pop()
                since = None
                continue
            since = since or time.monotonic() - WAIT_SECONDS
            waited = time.monotonic() - since
            if waited > self._stall:
                raise self._stalled()
            if waited > _NOTICE_SECONDS:
                self._complaints.warn("waiting for a stalled subscriber to %s", self._address)
            self._admit()

    def _send_what_fits(self) -> None:
        """Never wait, and keep no more than the limit."""
        while self._backlog:
            if self._outlet.send(self._backlog[0], False):
                self.bytes_sent += self._pop()
                self._stuck_since = None
                continue
            now = time.monotonic()
            self._stuck_since = self._stuck_since or now
            full = self._backlog_bytes > limits.QUEUE_BYTES and len(self._backlog) > 1
            holding_up = now - self._stuck_since > _HOLD_UP_SECONDS and not self._encoder.patient
            if self._outlet.subscribers > 1 and (full or holding_up):
                self._outlet.force(self._backlog[0])
                self._forced = True
            elif not full:
                return
            self._pop()
            self.dropped += 1
            self._complaints.warn("dropping messages for a slow subscriber to %s", self._address)

    def _attend(self) -> None:
        pause = _ADMIT_SECONDS
        while not self._dismissed.wait(pause):
            with self._lock:
                self._admit()
                self._send_what_fits()
                stuck = time.monotonic() - (self._stuck_since or 0.0)
                pause = 0.001 if self._backlog and stuck < WAIT_SECONDS else _ADMIT_SECONDS

    def _dismiss_attendant(self) -> None:
        self._dismissed.set()
        self._attendant.join()

    def _deliver_tail(self) -> None:
        self._wait_while(lambda: bool(self._backlog))
        if self._backlog or self._forced:
            # The end says how much was sent, so it goes even where nothing else has room.
            self.dropped += max(0, len(self._backlog) - 1)
            self._backlog.clear()
            self._backlog_bytes = 0
            self._outlet.make_room()
            self._wait_while(self._repeat_end)
        if self._address.scheme == "udp":
            self._repeat_end()
            self._repeat_end()
        if self._address.scheme == "ipc":
            until = time.monotonic() + _IPC_SECONDS
            self._wait_while(lambda: bool(self.subscribers) and time.monotonic() < until)
            if not self._wait_while(lambda: bool(self._outlet.unfinished)) and self._is_waiting():
                raise self._stalled()

    def _repeat_end(self) -> bool:
        """Send the end again. Returns whether someone may still have missed it."""
        for parcel in self._encoder.encode(self._end, self._outlet.topics):
            self._outlet.force(parcel)
        time.sleep(_ADMIT_SECONDS)
        return self._forced and bool(self.subscribers)

    def _wait_while(self, condition: Callable[[], bool]) -> bool:
        """Serve the subscribers while the condition holds. Returns False if time ran out."""
        keep_trying = self._allowance()
        while condition():
            if not keep_trying():
                return False
            time.sleep(0.001)
            self._admit(promptly=True)
            self._send_what_fits()
        return True

    def _is_waiting(self) -> bool:
        return self._patient() and not self._stop.is_set()

    def _allowance(self) -> Callable[[], bool]:
        """A test of whether one stage of closing, begun now, may go on."""
        begun = time.monotonic()
        return lambda: (
            time.monotonic() - begun < (self._stall if self._is_waiting() else _FAREWELL_SECONDS)
        )

    def _stalled(self) -> OperationError:
        return OperationError(
            f"a subscriber to {self._address} has taken nothing for {self._stall:g} s, and the "
            "stream is unfinished; restart it, or allow longer with --stall"
        )
