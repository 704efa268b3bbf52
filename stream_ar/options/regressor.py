"""The options of a regression, on a whole record or on a stream."""

import math
from dataclasses import dataclass, replace

from stream_ar import limits
from stream_ar.errors import InputError
from stream_ar.model import ARModel
from stream_ar.options.base import MODEL, Options, option, positive, several, text, whole

_MOST_REGRESSORS = 1024


def _ratio(word: str) -> float:
    above, slash, below = word.partition("/")
    return float(above) / (float(below) or math.nan) if slash else float(above)


_FREQUENCY = replace(positive(), parse=_ratio)


@dataclass(kw_only=True, eq=False)
class RegressionOptions(Options):
    """What to fit, and the order of the noise."""

    regressors: tuple[str, ...] = option(
        (), several(text()), "Channels that explain the others, and are not fitted themselves."
    )
    frequencies: tuple[float, ...] = option(
        (), several(_FREQUENCY, "HZ,HZ"), "Fit a sine and a cosine at each, such as 0.5 or 1/86400."
    )
    trend: int = option(
        0, whole(-1, 8), "The degree of a polynomial in time: 0 is a constant, and -1 is none."
    )
    order: int | None = option(
        None, whole(0, limits.NODE_ORDER), "The noise model's order; chosen by AIC by default."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, values in (("regressors", self.regressors), ("frequencies", self.frequencies)):
            if len(set(values)) < len(values):
                raise InputError(f"{name}={values!r:.200} must not hold the same one twice")
        count = len(self.regressors) + 2 * len(self.frequencies) + self.trend + 1
        if not 0 < count <= _MOST_REGRESSORS:
            raise InputError(
                f"regressors, frequencies and trend={self.trend} make {count:,} terms to fit, "
                f"and must make from 1 to {_MOST_REGRESSORS:,}"
            )


@dataclass(kw_only=True, eq=False)
class RegressorOptions(RegressionOptions):
    """The same for a running estimate."""

    model: ARModel | None = option(
        None, MODEL, "The noise's model; by default it is learnt from the residuals."
    )
    every: int = option(1024, whole(1), "Samples between estimates.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_model_or_order(self.model, self.order)


def check_model_or_order(model: object, order: int | None) -> None:
    """Refuse an order for a noise model that is given."""
    if model is not None and order is not None:
        raise InputError(f"order={order} has no effect where model= is given; pass one of them")
