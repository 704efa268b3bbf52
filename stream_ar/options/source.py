"""Everything that a command which reads samples can be told about its source."""

from dataclasses import dataclass

from stream_ar.options.link import LinkOptions
from stream_ar.options.packets import PacketOptions
from stream_ar.options.table import TableOptions


@dataclass(kw_only=True, eq=False)
class FileOptions(PacketOptions, TableOptions):
    """For a file of any format."""


@dataclass(kw_only=True, eq=False)
class SourceOptions(LinkOptions, FileOptions):
    """For a file or a live link."""
