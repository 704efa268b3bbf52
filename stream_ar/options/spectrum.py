"""How to estimate a spectrum, on a stream and of a whole record."""

from dataclasses import dataclass

from stream_ar import limits
from stream_ar.options.base import (
    FLAG,
    FORGETTING,
    Options,
    choice,
    number,
    option,
    optional,
    whole,
)

CRITERIA = ("fpe", "cat", "obd", "aic", "bic")
CRITERION = choice(*CRITERIA)
LEVEL = number("between 0 and 1", lambda level: 0 < level < 1, "LEVEL")
RECORD_ORDER = optional(whole(0, limits.RECORD_ORDER))


@dataclass(kw_only=True, eq=False)
class SpectrumOptions(Options):
    """The options of `BurgSpectrum`."""

    order: int | None = option(
        None, whole(0, limits.NODE_ORDER), "The spectrum's order; chosen from the data by default."
    )
    max_order: int = option(
        32, whole(0, limits.NODE_ORDER), "The highest order that the spectrum may choose."
    )
    forgetting: float = option(
        1.0, FORGETTING, "The weight that the spectrum's past keeps at each measured sample."
    )
    every: int | None = option(
        None, whole(1), "Samples between spectra; by default 1,024, and fewer at the start."
    )
    criterion: str = option("fpe", CRITERION, "How the spectrum's order is chosen.")


@dataclass(kw_only=True, eq=False)
class RecordSpectrumOptions(Options):
    """The options of `stream-ar spectrum`."""

    order: int | None = option(None, RECORD_ORDER, "The order; chosen from the data by default.")
    max_order: int | None = option(
        None,
        RECORD_ORDER,
        "Try all orders up to this; by default, stop when none has helped for long.",
    )
    criterion: str = option("fpe", CRITERION, "How Burg's order is chosen.")
    method: str = option(
        "auto",
        choice("auto", "burg", "ml"),
        "Burg's, or maximum likelihood; auto is Burg's unless loss starves it.",
    )
    band: float | None = option(None, LEVEL, "Add a confidence band at this level, such as 0.9.")
    lomb_scargle: bool = option(
        False, FLAG, "Add the Lomb-Scargle periodogram, which the picture always has."
    )
    forecast: int | None = option(
        None,
        whole(1, limits.GAP),
        "Write the record and a forecast of this many samples, in place of the spectrum.",
    )
