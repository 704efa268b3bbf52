"""Chooses a link's decoder: from the options, or from what arrives."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from stream_ar.errors import FormatError, InputError
from stream_ar.formats import wire
from stream_ar.formats.decoder import Decoder
from stream_ar.formats.keyed.payloads import as_records, read_payload
from stream_ar.messages import Message
from stream_ar.options.source import SourceOptions

# Imported when chosen, since some need optional libraries.
_DECODERS = {
    "native": ("native.decoder", "NativeDecoder"),
    "json": ("keyed.decoder", "KeyedDecoder"),
    "ccsds": ("ccsds", "PacketDecoder"),
    "gnuradio": ("gnuradio", "GnuRadioDecoder"),
}
_ALIASES = {"msgpack": "json"}  # one decoder reads both


def chosen_format(options: SourceOptions) -> str | None:
    """The format that the options ask for, or None if it is to be recognised."""
    if options.format is None:
        return _implied_format(options)
    name = _ALIASES.get(options.format, options.format)
    if name not in _DECODERS:
        known = ", ".join([*_DECODERS, *_ALIASES])
        raise InputError(f"format={options.format!r} on a live link must be one of {known}")
    return name


def _implied_format(options: SourceOptions) -> str | None:
    if options.xtce or options.fields or options.apid is not None:
        return "ccsds"
    return "gnuradio" if options.item_type else None


def recognise(frames: Sequence[bytes]) -> str | None:
    """The format of a message, if it is one of those that describe themselves."""
    try:
        if frames[-1].startswith(wire.MAGIC):
            wire.read_header(frames[-1])
            return "native"
        as_records(read_payload(frames)[1], ())
    except FormatError:
        return None
    return "json"


def make_decoder(name: str | None, options: SourceOptions, resume: Any) -> Decoder:
    """A decoder for a format, or one that refuses everything while the format is unknown."""
    if name is None:
        return _Undecided()
    module, kind = _DECODERS[name]
    decoder: Decoder = getattr(import_module(f"stream_ar.formats.{module}"), kind)(
        options, resume or None
    )
    return decoder


class _Undecided(Decoder):
    def feed(self, frames: Sequence[bytes], now: float) -> list[Message]:
        raise FormatError(
            f"{frames[-1][:16]!r} begins no sound native frame, JSON map or MessagePack map; "
            "for packets or raw items, pass --format ccsds or --format gnuradio"
        )
