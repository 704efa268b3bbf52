"""Opens a live link, to read or to publish."""

import threading
from collections.abc import Callable
from typing import Any

from stream_ar.formats.encoder import Encoder
from stream_ar.formats.keyed.encoder import KeyedEncoder
from stream_ar.formats.native.encoder import NativeEncoder
from stream_ar.options.link import PublishOptions
from stream_ar.options.source import SourceOptions
from stream_ar.transport.addresses import is_address, parse_address
from stream_ar.transport.inlet import UdpInlet, ZmqInlet
from stream_ar.transport.outlet import DATAGRAM_PIECE_BYTES, UdpOutlet, ZmqOutlet
from stream_ar.transport.publisher import Publisher
from stream_ar.transport.sockets import PIECE_BYTES
from stream_ar.transport.subscriber import Subscriber

__all__ = ["is_address", "publish", "subscribe"]

_IDLE_SECONDS = 0.1


def subscribe(
    address: str, options: SourceOptions, resume: dict[str, Any] | None = None
) -> Subscriber:
    """Connect to a publisher, or bind a UDP port. It need not be sending yet.

    `resume` is an earlier subscriber's `position()`.
    """
    parsed = parse_address(address)
    # Silence is noticed only between waits, so a deadline needs short ones.
    wait = min(_IDLE_SECONDS, max(0.001, options.deadline / 10) if options.deadline else 1.0)
    if parsed.scheme == "udp":
        return Subscriber(options, resume, lambda reject: UdpInlet(parsed, options, wait))
    return Subscriber(options, resume, lambda reject: ZmqInlet(parsed, options, wait, reject))


def publish(
    address: str,
    options: PublishOptions,
    *,
    stop: threading.Event,
    patient: Callable[[], bool],
    resume: dict[str, Any] | None = None,
) -> Publisher:
    """Bind an address, or aim at a UDP port.

    While `patient()` is true, writing waits for slow subscribers. `stop` ends any wait. `resume`
    is an earlier publisher's `position()`, whose stream this one then continues.
    """
    parsed = parse_address(address)
    datagrams = parsed.scheme == "udp"
    encoder: Encoder
    if options.output_format == "native":
        encoder = NativeEncoder(DATAGRAM_PIECE_BYTES if datagrams else PIECE_BYTES, resume)
    else:
        encoder = KeyedEncoder(options.output_format, resume)
    outlet = (UdpOutlet if datagrams else ZmqOutlet)(parsed, options, encoder)
    return Publisher(parsed, options, encoder, outlet, stop, patient)
