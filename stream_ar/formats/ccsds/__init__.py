"""CCSDS space packets, from a file or a link. docs/packets.md says how they are read."""

from stream_ar.formats.ccsds.decoder import PacketDecoder
from stream_ar.formats.ccsds.source import PacketFileSource, survey

__all__ = ["PacketDecoder", "PacketFileSource", "survey"]
