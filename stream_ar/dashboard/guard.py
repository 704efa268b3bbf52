"""Keeps other sites away from the dashboard, and the page away from other sites."""

import ipaddress
import socket
from collections.abc import Mapping
from urllib.parse import urlsplit

_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
)
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "; ".join(_POLICY),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def is_loopback(host: str) -> bool:
    """Whether a name or an address can only mean this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def own_names(host: str) -> set[str]:
    """The names that the dashboard answers to when it listens on `host`."""
    if is_loopback(host):
        return {host}
    machine = socket.gethostname().lower()
    return {host.lower(), machine, machine.partition(".")[0]}


def refusal(headers: Mapping[str, str], names: set[str]) -> str | None:
    """Why a request must be refused, if it must.

    A foreign Host is how a site that has pointed its own name at this machine would come in. The
    port is free to differ, as it does through a tunnel.
    """
    host = headers.get("Host", "").lower()
    try:
        parts = urlsplit(f"//{host}")
        name, _ = parts.hostname or "", parts.port
    except ValueError:
        return "The Host header is malformed."
    if parts.netloc != host or "@" in host or not (name in names or is_loopback(name)):
        return "This is not a name of the dashboard. Open the address that it printed."
    if headers.get("Origin", f"http://{host}").lower() != f"http://{host}":
        return "The dashboard answers only its own page."
    foreign = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    if foreign and headers.get("Sec-Fetch-Mode") != "navigate":  # a link may lead here
        return "The dashboard answers only its own page."
    return None
