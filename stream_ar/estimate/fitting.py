"""Chooses between Burg's method and maximum likelihood, by what the gaps leave of a record."""

import numpy as np

from stream_ar.estimate.burg import burg
from stream_ar.estimate.lattice import Lattice
from stream_ar.estimate.likelihood import fit_ml
from stream_ar.kernels.orders import (
    BROKEN_UP,
    ENOUGH_FOR_GIVEN_ORDER,
    ENOUGH_TERMS,
    FEWEST_TERMS,
    LOOK_AHEAD,
)
from stream_ar.model import ARModel
from stream_ar.options.spectrum import RecordSpectrumOptions
from stream_ar.samples import Floats

_LIKELIHOOD_ORDER = 256  # the highest that `fit_ml` takes,
_LIKELIHOOD_SEARCH = 32  # and that it searches up to in reasonable time
_FEWEST_SAMPLES = 16


def fit_model(x: Floats, options: RecordSpectrumOptions | None = None) -> tuple[ARModel, bool]:
    """One channel's model, and whether it came from the likelihood."""
    options = options or RecordSpectrumOptions()
    order, highest, method = options.order, options.max_order, options.method
    if method == "auto" and order is not None:
        method = "ml" if starves(x, order, given=True) else "burg"
    if method != "ml":
        model: ARModel = burg(x, order, highest, options.criterion)
        if method == "burg" or not starves(x, model.order, given=False):
            return model, False
        highest = highest and min(highest, _LIKELIHOOD_SEARCH)
    return fit_ml(x, order) if highest is None else fit_ml(x, order, highest), True


def starves(x: Floats, order: int, *, given: bool) -> bool:
    """Whether gaps leave too few stretches for Burg to fit a `given` order, or to choose it."""
    count = np.count_nonzero(~np.isnan(x))
    if count < _FEWEST_SAMPLES or not given <= order <= _LIKELIHOOD_ORDER:
        return False
    lattice = Lattice(x)
    if len(lattice.lengths) == 1:
        return False
    terms = lattice.terms(order + LOOK_AHEAD + 3)
    broken = terms[0] < BROKEN_UP * count or not terms[5]  # the latter by loss at regular intervals
    if given:
        return bool(terms[order - 1] < (ENOUGH_FOR_GIVEN_ORDER if broken else FEWEST_TERMS))
    return bool(broken and terms[order + LOOK_AHEAD - 1] < ENOUGH_TERMS)
