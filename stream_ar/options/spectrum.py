"""How to keep a spectrum up to date."""

from dataclasses import dataclass

from stream_ar import limits
from stream_ar.options.base import FORGETTING, Options, choice, option, optional, whole

CRITERIA = ("fpe", "cat", "obd", "aic", "bic")
CRITERION = choice(*CRITERIA)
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
