"""The private sockets between a cluster's coordinator and its shards: one hub, many spokes."""

import secrets
from dataclasses import dataclass

import zmq

from stream_ar.errors import OperationError

Frames = list[bytes]


@dataclass(frozen=True)
class Invitation:
    """What a spoke needs to reach its hub. It travels to the workers through Dask."""

    address: str
    token: bytes  # begins the name of each spoke; the hub hears no others
    key: bytes | None  # the hub's public CURVE key, made for this run alone


class _Socket:
    def __init__(self, kind: int, linger_ms: int) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(kind)
        self._socket.linger = linger_ms
        # No high-water mark is needed, since each side waits for the other's answer. Keepalives
        # notice a machine that has vanished without closing its connections.
        self._socket.hwm = 0
        self._socket.tcp_keepalive = 1
        self._socket.tcp_keepalive_idle = self._socket.tcp_keepalive_intvl = 10

    def close(self) -> None:
        """Close the socket."""
        self._context.destroy()


class Hub(_Socket):
    """The coordinator's end, on a free port of `host`."""

    def __init__(self, host: str, *, encrypt: bool) -> None:
        super().__init__(zmq.ROUTER, linger_ms=500)
        public = None
        if encrypt:
            public, self._socket.curve_secretkey = zmq.curve_keypair()
            self._socket.curve_server = True
        try:
            self._socket.bind(f"tcp://{host}:*")
        except zmq.ZMQError as error:
            self.close()
            raise OperationError(f"cannot listen for workers on {host}: {error}") from None
        address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self.invitation = Invitation(address, secrets.token_hex(16).encode(), public)

    def send(self, spoke: bytes, frames: Frames) -> None:
        """Send without waiting. A spoke that has gone gets nothing."""
        self._socket.send_multipart([spoke, *frames], copy=False)

    def receive(self, seconds: float) -> tuple[bytes, Frames] | None:
        """The next message and the spoke that sent it, or None if none comes in time."""
        if not self._socket.poll(int(1000 * seconds)):
            return None
        spoke, *frames = self._socket.recv_multipart()
        return (
            (spoke, frames) if secrets.compare_digest(spoke[:32], self.invitation.token) else None
        )


class Spoke(_Socket):
    """A shard's end."""

    def __init__(self, invitation: Invitation) -> None:
        super().__init__(zmq.DEALER, linger_ms=0)
        self._socket.identity = invitation.token + secrets.token_hex(8).encode()
        if invitation.key:
            self._socket.curve_publickey, self._socket.curve_secretkey = zmq.curve_keypair()
            self._socket.curve_serverkey = invitation.key
        trouble = zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._monitor = self._socket.get_monitor_socket(trouble)
        self._poller.register(self._monitor, zmq.POLLIN)
        self._socket.connect(invitation.address)

    def send(self, frames: Frames) -> None:
        """Send without waiting."""
        self._socket.send_multipart(frames, copy=False)

    def receive(self) -> Frames | None:
        """Wait for the next message. None means that the hub has gone, or cannot be reached."""
        ready = dict(self._poller.poll())
        return self._socket.recv_multipart() if self._socket in ready else None
