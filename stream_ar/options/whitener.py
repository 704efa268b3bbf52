"""The whitener's options."""

from dataclasses import dataclass

from stream_ar.model import ARModel
from stream_ar.options.base import MODEL, Options, option


@dataclass(kw_only=True, eq=False)
class WhitenerOptions(Options):
    """Which model to whiten with."""

    model: ARModel | None = option(
        None, MODEL, "A fixed model for every channel; by default, the spectra from upstream."
    )
