"""A model's spectrum on a fine grid, and how far the truth may lie from it."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from stream_ar import progress
from stream_ar.errors import InputError
from stream_ar.estimate.burg import burg, each_channel
from stream_ar.estimate.fitting import fit_model
from stream_ar.estimate.lattice import fast_length
from stream_ar.estimate.surface import Surface, coefficients_of
from stream_ar.kernels.levinson import step_down
from stream_ar.model import ARModel, check_rate
from stream_ar.options.spectrum import LEVEL, RecordSpectrumOptions
from stream_ar.samples import Floats, as_samples

_DRAWS = 100
_RECURSIVE_ORDER = 128  # above it, a transform simulates much faster than the recursion


@dataclass(frozen=True, eq=False)
class Band:
    """A density and the edges of its band, each (frequencies,) or (frequencies, channels)."""

    psd: Floats
    lower: Floats
    upper: Floats


def psd_band(
    y: ArrayLike,
    frequencies: ArrayLike,
    rate: float = 1.0,
    order: int | None = None,
    level: float = 0.9,
) -> Band:
    """The one-sided density of `y` at `frequencies` (Hz), with a confidence band.

    The model is that of `burg(y, order)`, or of `fit_ml` where loss starves that. At each frequency
    the band holds the true density with probability `level`, provided that the order is high enough
    for the process. Its width is the scatter of 100 fits to records simulated from the model, with
    the gaps of `y`. The same input always gives the same band.

    >>> truth = ARModel([1.5, -0.7])
    >>> band = psd_band(truth.simulate(2000), [0.05, 0.3], level=0.99)
    >>> ((band.lower < truth.psd([0.05, 0.3])) & (truth.psd([0.05, 0.3]) < band.upper)).tolist()
    [True, True]
    """
    options = RecordSpectrumOptions(order=order, band=LEVEL.check("level", level))
    at, rate = as_samples(np.atleast_1d(frequencies), "frequencies").ravel(), check_rate(rate)
    if np.isnan(at).any():
        raise InputError(f"frequencies={frequencies!r:.200} must all be finite numbers of Hz")

    def curves(x: Floats) -> Floats:
        model, by_likelihood = fit_model(x, options)
        edges = band_of(x, model, by_likelihood, options, at, rate)
        return np.vstack([density(model, at, rate), edges])

    each = np.stack(each_channel(y, curves), axis=-1)
    return Band(*(each[..., 0] if np.ndim(y) == 1 else each))


def band_of(
    x: Floats,
    model: ARModel,
    by_likelihood: bool,
    options: RecordSpectrumOptions,
    frequencies: Floats,
    rate: float,
) -> Floats:
    """Both edges for one channel, by a parametric bootstrap of the log density."""
    if not model.variance:
        return np.zeros((2, len(frequencies)))
    # A chosen order adds scatter of its own, so each fit chooses again, over a modest range.
    highest = model.order * 5 // 4 + 32 if options.max_order is None else options.max_order
    unit, random = ARModel(model.coefficients), np.random.default_rng(0)
    shape, squares = density(unit, frequencies, rate), np.zeros(len(frequencies))
    for _ in progress.track(range(_DRAWS), "Confidence band"):
        record = np.where(np.isnan(x), np.nan, _simulate(unit, len(x), random))
        if by_likelihood:
            again = _nearest_likelihood(record, unit)
        else:
            again = burg(record, options.order, highest, options.criterion)
        squares += np.log(density(again, frequencies, rate) / shape) ** 2
    reach = NormalDist().inv_cdf((1 + (options.band or 0)) / 2) * np.sqrt(squares / _DRAWS)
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


def _nearest_likelihood(record: Floats, truth: ARModel) -> ARModel:
    """What `fit_ml` would find, without its search for the right valley, which is known here."""
    k, scale = np.empty(truth.order), float(np.nanstd(record))
    step_down(truth.coefficients.copy(), k)
    place = Surface(record / scale).descend(np.append(np.arctanh(k), 0.0), tolerance=0.02)
    return ARModel(coefficients_of(np.tanh(place.point[None, :-1]))[0], place.variance * scale**2)


def _simulate(model: ARModel, n: int, random: np.random.Generator) -> Floats:
    if model.order <= _RECURSIVE_ORDER:
        return model.simulate(n, random)
    size = fast_length(2 * n)  # the process then wraps round far from the part that is kept
    noise = math.sqrt(model.variance) * random.standard_normal(size)
    return np.fft.irfft(np.fft.rfft(noise) / _response(model, size), size)[:n]
