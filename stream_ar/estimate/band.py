"""A model's spectrum on a fine grid, and how far the truth may lie from it."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from stream_ar import progress
from stream_ar.estimate.burg import burg, each_channel
from stream_ar.estimate.fitting import fit_model, starves
from stream_ar.estimate.lattice import fast_length
from stream_ar.estimate.likelihood import fit_ml
from stream_ar.estimate.whiten import given_models
from stream_ar.model import ARModel, check_rate
from stream_ar.options.spectrum import LEVEL
from stream_ar.samples import Floats, as_samples

_DRAWS = 100
_RECURSIVE_ORDER = 128  # above it, a transform simulates much faster than the recursion


def psd_band(
    y: ArrayLike,
    frequencies: ArrayLike,
    rate: float = 1.0,
    model: ARModel | Sequence[ARModel] | None = None,
    level: float = 0.9,
) -> tuple[Floats, Floats]:
    """The lower and upper edge of a confidence band around `model.psd(frequencies, rate)`.

    `model` is what `burg` or `fit_ml` made of `y`, and is fitted here if None. At each frequency,
    the band holds the true density with probability `level`, provided that the order is high
    enough. Its width is that of 100 fits to records simulated from the model, with the gaps of `y`.
    The same input always gives the same band. For (samples, channels), each edge is
    (frequencies, channels).

    >>> truth = ARModel([1.5, -0.7])
    >>> lower, upper = psd_band(truth.simulate(2000), [0.05, 0.3], level=0.99)
    >>> ((lower < truth.psd([0.05, 0.3])) & (truth.psd([0.05, 0.3]) < upper)).tolist()
    [True, True]
    """
    level, rate = LEVEL.check("level", level), check_rate(rate)
    at = as_samples(np.atleast_1d(frequencies), "frequencies").ravel()
    channels = as_samples(y).shape[1]
    models = [None] * channels if model is None else given_models(model, channels)

    def edges(x: Floats, own: ARModel | None) -> Floats:
        fit = fit_model(x) if own is None else (own, starves(x, own.order, given=True))
        return band_of(x, *fit, at, rate, level)

    both = np.stack(each_channel(y, edges, models), axis=-1)
    lower, upper = both[..., 0] if np.ndim(y) == 1 else both
    return lower, upper


def band_of(
    x: Floats, model: ARModel, by_likelihood: bool, frequencies: Floats, rate: float, level: float
) -> Floats:
    """Both edges for one channel, by a parametric bootstrap of the log density."""
    if not model.variance:
        return np.zeros((2, len(frequencies)))
    unit, random = ARModel(model.coefficients), np.random.default_rng(0)
    shape, squares = density(unit, frequencies, rate), np.zeros(len(frequencies))
    for _ in progress.track(range(_DRAWS), "Confidence band"):
        record = np.where(np.isnan(x), np.nan, _simulate(unit, len(x), random))
        again = (fit_ml if by_likelihood else burg)(record, model.order)
        squares += np.log(density(again, frequencies, rate) / shape) ** 2
    reach = NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(squares / _DRAWS)
    return np.asarray(model.variance * shape * np.exp([-reach, reach]))


def density(model: ARModel, frequencies: Floats, rate: float) -> Floats:
    """`model.psd`, but by a transform if the frequencies run evenly from 0 to `rate / 2`."""
    size = 2 * (len(frequencies) - 1)
    even = np.linspace(0, rate / 2, len(frequencies))
    if size <= model.order or not np.array_equal(frequencies, even):
        return model.psd(frequencies, rate)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(2 * model.variance / rate / np.abs(_response(model, size)) ** 2)


def _response(model: ARModel, size: int) -> Floats:
    return np.fft.rfft(np.append(1.0, -model.coefficients), size)  # type: ignore[return-value]


def _simulate(model: ARModel, n: int, random: np.random.Generator) -> Floats:
    if model.order <= _RECURSIVE_ORDER:
        return model.simulate(n, random)
    size = fast_length(2 * n)  # the process then wraps round far from the part that is kept
    noise = math.sqrt(model.variance) * random.standard_normal(size)
    return np.fft.irfft(np.fft.rfft(noise) / _response(model, size), size)[:n]
