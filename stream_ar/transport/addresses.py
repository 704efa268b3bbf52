"""What a link's address says, checked before any socket sees it."""

import ipaddress
import os
import re
import socket
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from stream_ar.errors import InputError, OperationError

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+]+)://(.*)", re.DOTALL)
_HOST_AND_PORT = re.compile(
    r"(\*|\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9_][A-Za-z0-9_.-]{0,252}):([0-9]{1,5})"
)
_PATH_BYTES = 103  # the shortest limit among the systems that have such sockets


@dataclass(frozen=True)
class Address:
    """`tcp://HOST:PORT`, `udp://HOST:PORT` or `ipc://PATH`. For ipc, `host` is the path."""

    text: str
    scheme: str
    host: str
    port: int = 0

    def __str__(self) -> str:
        return self.text

    @property
    def wildcard(self) -> bool:
        """Whether it stands for every interface."""
        return self.scheme != "ipc" and self.host in ("*", "0.0.0.0", "::")

    @property
    def local(self) -> bool:
        """Whether only this machine can reach a socket that is bound to it."""
        if self.scheme == "ipc" or self.host in ("localhost", "lo", "lo0"):
            return True
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False

    @property
    def family(self) -> socket.AddressFamily:
        """IPv6 for an address written as one, and IPv4 for any other."""
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET

    def resolve(self) -> Any:
        """The host and the port as a socket takes them, or an error if there is no such host."""
        try:
            return socket.getaddrinfo(self.host, self.port, self.family)[0][4]
        except (OSError, UnicodeError) as error:
            raise OperationError(f"cannot find the host of {self}: {error}") from None


def is_address(text: str) -> bool:
    """Whether a source or an output is meant as a link, rightly spelt or not, and not as a file.

    >>> is_address("tcp://127.0.0.1:5555"), is_address("pass.csv")
    (True, False)
    """
    return _SCHEME.fullmatch(text) is not None


def parse_address(text: str) -> Address:
    """The parts of an address, or an error that shows the right form."""
    match = _SCHEME.fullmatch(text)
    if not match or match[1] not in ("tcp", "ipc", "udp"):
        raise InputError(
            f"the address {text!r:.200} must be tcp://HOST:PORT, ipc://PATH or udp://HOST:PORT, "
            "such as tcp://127.0.0.1:5555"
        )
    scheme, rest = match.groups()
    if scheme == "ipc":
        if not 0 < len(os.fsencode(rest)) <= _PATH_BYTES or "\0" in rest or rest[0] == "*":
            raise InputError(f"the address {text!r:.200} needs a path of 1 to {_PATH_BYTES} bytes")
        return Address(text, scheme, rest)
    place = _HOST_AND_PORT.fullmatch(rest)
    if not place or not 0 < int(place[2]) < 65536:
        raise InputError(
            f"the address {text!r:.200} needs a host and a port from 1 to 65535, "
            f"such as {scheme}://127.0.0.1:5555"
        )
    return Address(text, scheme, place[1].strip("[]"), int(place[2]))


def free_addresses(count: int) -> list[str]:
    """Different TCP addresses on loopback that nothing is using just now."""
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in probes]
