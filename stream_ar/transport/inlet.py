"""The socket that a subscriber reads: ZeroMQ or UDP, and what can go wrong with each."""

import logging
import os
import socket
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from ipaddress import ip_address
from typing import Any

import zmq

from stream_ar import limits
from stream_ar.errors import InputError, OperationError
from stream_ar.formats.decoder import Complaints
from stream_ar.formats.keyed.topics import END
from stream_ar.options.link import LinkOptions
from stream_ar.transport import sockets
from stream_ar.transport.addresses import Address
from stream_ar.transport.curve import secure_client

log = logging.getLogger(__name__)

_NOBLOCK = int(zmq.NOBLOCK)
_MISMATCH = (zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL, zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH)
_RETRY_SECONDS = 0.5  # after a disconnection, ZeroMQ has said by then that it will try again
_LONELY_SECONDS = 3.0
_FAILED_HANDSHAKES = 20  # before a key is blamed; a few are enough for a warning
_DATAGRAM_BUFFER = 8 * limits.MIB


class ZmqInlet:
    """A SUB socket. `wait` is the seconds that `receive` may block; `reject` counts a bad frame."""

    def __init__(
        self,
        address: Address,
        options: LinkOptions,
        wait: float,
        reject: Callable[[str], None],
    ) -> None:
        if address.scheme == "tcp" and address.host == "*":
            raise InputError(
                f"{address} is for a publisher, which binds; a subscriber connects to its host, "
                f"such as tcp://127.0.0.1:{address.port}"
            )
        if address.scheme == "tcp":
            address.resolve()  # ZeroMQ would try a misspelt host for ever
        self._address, self._options, self._reject = address, options, reject
        self._complaints = Complaints()
        self._connections = self._failures = 0
        self._shook_hands = False
        self._dropped_at: float | None = None
        self._lonely_at: float | None = time.monotonic() + _LONELY_SECONDS
        self._socket = sockets.open_socket(zmq.SUB, address)
        try:
            self._socket.rcvtimeo = max(1, round(1000 * wait))
            self._socket.maxmsgsize = limits.MESSAGE_BYTES
            if options.server_key and options.client_key:
                secure_client(self._socket, options.server_key, options.client_key)
            self._socket.subscribe(os.fsencode(options.topic))
            if options.topic:
                self._socket.subscribe(END)
            if address.scheme == "ipc":
                self._socket.subscribe(sockets.LEAVES_AT_END)
            self._socket.monitor("inproc://events")
            self._events = self._socket.context.socket(zmq.PAIR)
            self._events.rcvhwm = 0  # a full queue of events would stop the connection itself
            self._events.connect("inproc://events")
            self._connect()
        except BaseException:
            self.close()
            raise

    def receive(self, block: bool) -> list[bytes] | None:
        """The frames of the next message, or None if there is none."""
        try:
            frame = self._socket.recv(0 if block else _NOBLOCK, False)
        except zmq.Again:
            if block:
                self._watch()
            return None
        frames = [frame.bytes]
        while frame.more:
            frame = self._socket.recv(0, False)
            frames.append(frame.bytes)
        return frames

    def close(self) -> None:
        """Disconnect."""
        self._socket.context.destroy(linger=0)

    def _connect(self) -> None:
        try:
            self._socket.connect(self._address.text)
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {self._address}: {error.strerror}") from None

    def _watch(self) -> None:
        """Act on what has happened to the connection. Called when all its messages are read."""
        while self._events.poll(0):
            self._note(*struct.unpack("=HI", self._events.recv_multipart()[0]))
        now = time.monotonic()
        if self._lonely_at is not None and now > self._lonely_at:
            self._lonely_at = None
            log.info("waiting for a publisher at %s", self._address)
        if self._dropped_at is not None and now - self._dropped_at > _RETRY_SECONDS:
            # After an oversize frame ZeroMQ hangs up, says nothing, and never calls again.
            self._dropped_at = None
            if not self._failures:
                self._reject(f"it is over {limits.MESSAGE_BYTES // limits.MIB} MiB; reconnecting")
            with suppress(zmq.ZMQError):
                self._socket.disconnect(self._address.text)
            self._connect()

    def _note(self, event: int, detail: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            if self._connections:
                log.info("connected to %s again", self._address)
            self._connections += 1
            self._shook_hands, self._failures, self._lonely_at = True, 0, None
        elif event == zmq.EVENT_DISCONNECTED:
            self._dropped_at = time.monotonic()
            if not self._shook_hands:
                self._fail_handshake()
            self._shook_hands = False
        elif event == zmq.EVENT_CONNECT_RETRIED:
            if self._dropped_at is not None and not self._failures:
                self._complaints.warn(
                    "the publisher at %s has gone without ending its stream; waiting for it",
                    self._address,
                )
            self._dropped_at = None
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise OperationError(
                f"{self._address} refused the key in {self._options.client_key}; "
                "its publisher has to list the public key with --allow"
            )
        elif (event, detail) == _MISMATCH and self._options.server_key:
            raise OperationError(f"{self._address} is not encrypted; leave out the keys")
        elif (event, detail) == _MISMATCH:
            raise OperationError(
                f"{self._address} is encrypted; pass --server-key and --client-key"
            )

    def _fail_handshake(self) -> None:
        self._failures += 1
        key = self._options.server_key
        if key and not self._connections:
            if self._failures >= _FAILED_HANDSHAKES:
                raise OperationError(
                    f"{self._address} keeps hanging up; check that {key} is its public key"
                )
        elif self._failures >= 3:
            # A tunnel does this too while its far end is down, so it is no reason to give up.
            self._complaints.warn(
                "%s keeps hanging up; is it a ZeroMQ PUB socket? Still trying", self._address
            )


class UdpInlet:
    """A bound UDP socket: with datagrams it is the receiver that binds."""

    def __init__(self, address: Address, options: LinkOptions, wait: float) -> None:
        if options.server_key or options.topic:
            raise InputError(f"{address} is UDP, which has no keys or topics; use tcp://")
        if not address.wildcard and ip_address(address.resolve()[0]).is_multicast:
            raise InputError(f"{address} is a multicast group; send to this machine's own address")
        self._wait = wait
        self._socket: Any = socket.socket(address.family, socket.SOCK_DGRAM)
        with suppress(OSError):  # the system grants what it will
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _DATAGRAM_BUFFER)
        try:
            self._socket.bind(("" if address.wildcard else address.host, address.port))
        except OSError as error:
            self._socket.close()
            raise sockets.cannot_bind(address, error.errno, error.strerror) from None
        sockets.warn_if_open(address, encrypted=False)
        log.info("listening on %s", address)

    def receive(self, block: bool) -> list[bytes] | None:
        """The next datagram, or None if there is none."""
        timeout = self._wait if block else 0.0
        if timeout != self._socket.gettimeout():
            self._socket.settimeout(timeout)
        try:
            return [self._socket.recv(65_536)]
        except (BlockingIOError, TimeoutError):
            return None

    def close(self) -> None:
        """Release the port."""
        self._socket.close()
