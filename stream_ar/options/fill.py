"""How to fill a whole record's gaps from both sides."""

from dataclasses import dataclass

from stream_ar import limits
from stream_ar.errors import InputError
from stream_ar.model import ARModel
from stream_ar.options.base import FLAG, MODEL, Options, option, whole


@dataclass(kw_only=True, eq=False)
class FillOptions(Options):
    """The arguments of `fill_gaps`."""

    order: int | None = option(
        None, whole(0, limits.RECORD_ORDER), "The model's order; chosen by trial by default."
    )
    window: int | None = option(
        None,
        whole(0),
        "Fit each gap's model to this many measured samples around it, or 0 for one model of the "
        "whole record; chosen by trial by default.",
    )
    model: ARModel | None = option(None, MODEL, "A stationary model to use in place of a fit.")
    max_gap: int | None = option(None, whole(0), "Leave gaps of more samples than this unfilled.")
    draw: bool = option(False, FLAG, "Draw the fills at random, so that they keep the noise level.")
    seed: int = option(0, whole(0), "The seed of the draws.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.model and (self.window or self.order not in (None, self.model.order)):
            raise InputError(
                f"order={self.order} and window={self.window} say how to fit a model, and "
                f"model={self.model!r} is given; leave out one or the other"
            )
        least = shortest_window(self.order or 1)
        if self.window and self.window < least:
            raise InputError(
                f"window={self.window} must be at least {least} for order {self.order or 1}, "
                "or 0 for the whole record; about ten times the order works well"
            )


def shortest_window(order: int) -> int:
    """The fewest measured samples that a local model of this order may be fitted to."""
    return 2 * order + 2
