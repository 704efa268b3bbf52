"""Chooses between Burg's method and maximum likelihood, by what the gaps leave of a record."""

import numpy as np

from stream_ar.estimate.burg import burg
from stream_ar.estimate.lattice import Lattice
from stream_ar.estimate.likelihood import fit_ml, starves_burg
from stream_ar.model import ARModel
from stream_ar.options.spectrum import RecordSpectrumOptions
from stream_ar.samples import Floats

_QUICK_ORDER = 32  # the likelihood of a higher one can take minutes, and so has to be asked for


def fit_model(x: Floats, options: RecordSpectrumOptions | None = None) -> tuple[ARModel, bool]:
    """One channel's model, and whether it came from the likelihood."""
    options = options or RecordSpectrumOptions()
    order, highest = options.order, options.max_order
    if options.method == "burg" or (options.method == "auto" and not _needs_likelihood(x, order)):
        return burg(x, order, highest, options.criterion), False
    if highest is None:
        return fit_ml(x, order), True
    return fit_ml(x, order, highest if options.method == "ml" else min(highest, _QUICK_ORDER)), True


def _needs_likelihood(x: Floats, order: int | None) -> bool:
    """Whether the likelihood should stand in for Burg's method, unasked."""
    if (order or 0) > _QUICK_ORDER or np.isnan(x).all():
        return False
    return starves_burg(Lattice(x), order)
