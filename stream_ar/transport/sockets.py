"""What both ends of a link agree on about their sockets, and how a bind can fail."""

import errno
import logging
import os
import socket
import stat
from typing import Any

import zmq

from stream_ar import limits
from stream_ar.errors import InputError, OperationError
from stream_ar.transport.addresses import Address

log = logging.getLogger(__name__)

# ZeroMQ's queues count messages, so it takes a size for each to bound them in bytes.
PIECE_BYTES = limits.MIB
_QUEUE_MESSAGES = limits.QUEUE_BYTES // PIECE_BYTES

# What Python spends on keeping one message in a queue, beside its bytes.
OVERHEAD_BYTES = 200

# ZeroMQ throws away what a slow reader has left in an ipc socket when the writer closes it. A
# reader that subscribes to this promises to disconnect at the stream's end, and is waited for.
LEAVES_AT_END = b"\xffleaves at end"


def open_socket(kind: int, address: Address) -> Any:
    """A socket with bounded queues, in a context of its own so that it can be closed alone."""
    made = zmq.Context().socket(kind)
    made.linger = 0
    made.sndhwm = made.rcvhwm = _QUEUE_MESSAGES
    made.ipv6 = address.scheme == "tcp" and address.family == socket.AF_INET6
    # A peer that lost power never says so. ZeroMQ's own heartbeats fail with a stalled reader.
    made.tcp_keepalive, made.tcp_keepalive_idle = 1, 10
    made.tcp_keepalive_intvl, made.tcp_keepalive_cnt = 5, 4
    return made


def bind(zmq_socket: Any, address: Address) -> None:
    """Bind, or say why not."""
    if address.scheme == "ipc":
        _check_path_is_free(address)
    try:
        # ZeroMQ binds to numbers and to interfaces, and knows no host by name.
        zmq_socket.bind(address.text.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    except zmq.ZMQError as error:
        raise cannot_bind(address, error.errno, os.strerror(error.errno or 0)) from None


def cannot_bind(address: Address, code: int | None, reason: str | None) -> Exception:
    """The error for a failed bind."""
    if code == errno.EADDRINUSE:
        return OperationError(f"{address} is already in use; stop what has it, or choose another")
    if code in (errno.EADDRNOTAVAIL, errno.ENODEV):
        return InputError(
            f"cannot bind {address}: the host must be one of this machine's own addresses, "
            "such as 127.0.0.1"
        )
    return OperationError(f"cannot bind {address}: {reason}")


def warn_if_open(address: Address, *, encrypted: bool) -> None:
    """Warn of a bound address that strangers can use."""
    if address.local or encrypted:
        return
    risk = "anyone who can reach it can read the stream; encrypt it with --publish-key and --allow"
    if address.scheme == "udp":
        risk = "anyone who can reach it can send it samples; keep it behind a firewall"
    log.warning("%s is open to the network without encryption: %s", address, risk)


def _check_path_is_free(address: Address) -> None:
    # ZeroMQ deletes whatever is at the path, be it a live publisher's socket or a data file.
    try:
        mode = os.lstat(address.host).st_mode
    except OSError:
        return
    if not stat.S_ISSOCK(mode):
        raise InputError(f"{address} would replace the file {address.host}; choose another path")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1.0)
        if probe.connect_ex(address.host) not in (errno.ECONNREFUSED, errno.ENOENT):
            raise cannot_bind(address, errno.EADDRINUSE, None)
