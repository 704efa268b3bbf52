"""How to decode binary streams that do not describe themselves."""

from dataclasses import dataclass

from stream_ar import limits
from stream_ar.errors import InputError
from stream_ar.options.base import PATH, Options, choice, option, text, whole

_ITEM_TYPES = ("float32", "complex64", "int32", "int16", "int8", "uint8", "sc16", "sc8", "float64")


@dataclass(kw_only=True, eq=False)
class PacketOptions(Options):
    """The layout of CCSDS packets and of GNU Radio items."""

    xtce: str | None = option(None, PATH, "The XTCE file that describes CCSDS packets.")
    fields: str | None = option(None, PATH, "A CSV list of a CCSDS packet's fields, without XTCE.")
    apid: int | None = option(None, whole(0, 2047), "The CCSDS packets to read, if several fit.")
    count_step: int | None = option(
        None, whole(1, 1024), "How far the CCSDS sequence count moves; inferred by default."
    )
    epoch: str | None = option(
        None, text("DATE"), "When the packets' clock was zero; 1958-01-01 for a count of days."
    )
    item_type: str | None = option(
        None, choice(*_ITEM_TYPES), "The type of GNU Radio's items; float32 by default."
    )
    vector_length: int = option(
        1, whole(1, limits.CHANNELS // 2), "The vector length of GNU Radio's items."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.xtce and self.fields:
            raise InputError(
                f"xtce={self.xtce!r} and fields={self.fields!r} both describe the packets; give one"
            )
