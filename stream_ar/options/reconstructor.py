"""The reconstructor's options."""

from dataclasses import dataclass

from stream_ar import limits
from stream_ar.model import ARModel
from stream_ar.options.base import FORGETTING, MODEL, Options, choice, option, whole


@dataclass(kw_only=True, eq=False)
class ReconstructorOptions(Options):
    """How lost samples are filled as the stream goes by."""

    order: int = option(
        8, whole(1, limits.RECONSTRUCTOR_ORDER), "How many past samples predict the next one."
    )
    forgetting: float = option(
        0.999, FORGETTING, "The model remembers about 1 / (1 - X) samples; 1 never forgets."
    )
    lag: int = option(
        0, whole(0, limits.LAG), "Delay the output by N samples, and refine each fill with them."
    )
    method: str = option(
        "robust",
        choice("robust", "classic"),
        "The guarded recursion, or that of Zgheib et al. as published.",
    )
    model: ARModel | None = option(None, MODEL, "Use this stationary model, and learn nothing.")
    max_gap: int | None = option(None, whole(0), "Stop filling a gap longer than N samples.")
