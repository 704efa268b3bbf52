"""How to decode binary streams that do not describe themselves."""

from dataclasses import dataclass

from stream_ar.options.base import PATH, Options, option


@dataclass(kw_only=True, eq=False)
class PacketOptions(Options):
    """The layout of CCSDS packets and of GNU Radio items."""

    xtce: str | None = option(None, PATH, "The XTCE file that describes CCSDS packets.")
