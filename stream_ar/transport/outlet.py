"""The socket that a publisher writes: ZeroMQ or UDP, and who is listening to it."""

import logging
import os
import socket
import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import zmq

from stream_ar import limits
from stream_ar.errors import InputError
from stream_ar.formats.decoder import Complaints
from stream_ar.formats.encoder import Encoder, Parcel
from stream_ar.options.link import PublishOptions
from stream_ar.transport import sockets
from stream_ar.transport.addresses import Address
from stream_ar.transport.curve import Gate

log = logging.getLogger(__name__)

WAIT_SECONDS = 0.05  # the longest that a send blocks
DATAGRAM_PIECE_BYTES = 8192

_NOBLOCK, _MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)
_SUBSCRIPTION_BYTES = 4096


class Outlet(ABC):
    """Sends parcels. Only one thread may use it at a time."""

    largest: int  # the bytes in the largest payload that it can carry

    def __init__(self) -> None:
        self.topics: Counter[bytes] = Counter()  # those that have readers, and how many
        self.subscribers = 0
        self.unfinished = 0  # readers that have promised to leave at the end, and are still here

    def admit(self) -> list[bytes]:
        """Take note of who has come and gone. Returns the topics that have a new reader."""
        return []

    @abstractmethod
    def send(self, parcel: Parcel, block: bool) -> bool:
        """Send to all of the parcel's readers, or to none if one of them has no room."""

    def force(self, parcel: Parcel) -> None:
        """Send to the readers that have room. The others miss all until they have caught up."""
        self.send(parcel, False)

    def make_room(self) -> None:  # noqa: B027
        """Let a few more parcels past a full queue."""

    @abstractmethod
    def close(self, keep_trying: Callable[[], bool]) -> bool:
        """Close, delivering what is queued while `keep_trying()`. Returns whether all has gone."""


class ZmqOutlet(Outlet):
    """A bound XPUB socket, which gives each subscription the topics that the encoder picks."""

    largest = limits.MESSAGE_BYTES

    def __init__(self, address: Address, options: PublishOptions, encoder: Encoder) -> None:
        super().__init__()
        self._address, self._encoder = address, encoder
        self._gate: Gate | None = None
        self._socket = sockets.open_socket(zmq.XPUB, address)
        try:
            self._socket.sndtimeo = round(1000 * WAIT_SECONDS)
            self._socket.maxmsgsize = _SUBSCRIPTION_BYTES
            for setting in (zmq.XPUB_MANUAL, zmq.XPUB_NODROP):
                self._socket.set(setting, 1)
            if options.publish_key:
                self._gate = Gate(self._socket, options.publish_key, options.allow)
            sockets.bind(self._socket, address)
        except BaseException:
            self._release()
            self._socket.context.term()
            raise
        sockets.warn_if_open(address, encrypted=self._gate is not None)

    def admit(self) -> list[bytes]:
        joined = []
        for _ in range(1000):  # a flood of subscriptions must not hold up the stream
            if not self._socket.get(zmq.EVENTS) & zmq.POLLIN:
                break
            request = self._socket.recv()
            if request[:1] not in (b"\0", b"\1"):
                continue
            change = 1 if request[0] else -1
            if request[1:] == sockets.LEAVES_AT_END:
                self.unfinished = max(0, self.unfinished + change)
            topics = self._encoder.topics(request[1:])
            for topic in topics:
                self._socket.set(zmq.SUBSCRIBE if change > 0 else zmq.UNSUBSCRIBE, topic)
                self.topics[topic] += change
            joined += topics if change > 0 else []
            self.topics = +self.topics
            self.subscribers = sum(
                readers
                for topic, readers in self.topics.items()
                if self._encoder.has_samples(topic)
            )
        return joined

    def send(self, parcel: Parcel, block: bool) -> bool:
        flags = 0 if block else _NOBLOCK
        try:
            if len(parcel) > 1:
                self._socket.send(parcel[0], flags | _MORE)
            self._socket.send(parcel[-1], flags, len(parcel[-1]) < zmq.COPY_THRESHOLD)
        except zmq.Again:
            return False
        return True

    def force(self, parcel: Parcel) -> None:
        self._socket.set(zmq.XPUB_NODROP, 0)
        self.send(parcel, False)
        self._socket.set(zmq.XPUB_NODROP, 1)

    def make_room(self) -> None:
        self._socket.sndhwm *= 2

    def close(self, keep_trying: Callable[[], bool]) -> bool:
        if self._address.scheme == "ipc":
            with suppress(OSError):
                os.unlink(self._address.host)
        # Lingering cannot be interrupted, so another thread does it, and we watch that thread.
        self._socket.linger = -1 if self.topics and keep_trying() else 0
        self._release()
        lingering = threading.Thread(target=self._socket.context.term, daemon=True)
        lingering.start()
        lingering.join(WAIT_SECONDS)
        while lingering.is_alive() and keep_trying():
            lingering.join(WAIT_SECONDS)
        return not (lingering.is_alive() and self.topics)

    def _release(self) -> None:
        self._socket.close()
        if self._gate:
            self._gate.close()


class UdpOutlet(Outlet):
    """Sends each payload as a datagram. It cannot know who listens, and never waits for them."""

    largest = 65_507

    def __init__(self, address: Address, options: PublishOptions, encoder: Encoder) -> None:
        super().__init__()
        if options.publish_key:
            raise InputError(f"{address} is UDP, which cannot be encrypted; use tcp://")
        if address.wildcard:
            raise InputError(f"{address} must name the host that the datagrams are to go to")
        self._address, self._target = address, address.resolve()
        self._socket = socket.socket(address.family, socket.SOCK_DGRAM)
        self._socket.settimeout(WAIT_SECONDS)
        self._complaints = Complaints()
        self.topics.update(encoder.topics(b""))

    def send(self, parcel: Parcel, block: bool) -> bool:
        try:
            self._socket.sendto(parcel[-1], self._target)
        except OSError as error:
            self._complaints.warn("cannot send to %s: %s", self._address, error)
            return False
        return True

    def close(self, keep_trying: Callable[[], bool]) -> bool:
        self._socket.close()
        return True
