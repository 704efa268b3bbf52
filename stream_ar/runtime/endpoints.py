"""Opens the source that a path or an address stands for."""

from typing import Any

from stream_ar.formats.ends import Source
from stream_ar.formats.files import read_file
from stream_ar.options.source import SourceOptions
from stream_ar.transport.links import is_address, subscribe


def open_source(text: str, options: SourceOptions, resume: dict[str, Any] | None = None) -> Source:
    """Subscribe to an address, or open a file. `resume` is a live source's earlier position."""
    return subscribe(text, options, resume=resume) if is_address(text) else read_file(text, options)
