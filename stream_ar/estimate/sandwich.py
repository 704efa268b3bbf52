"""Corrects a regression's covariance for what the noise model missed.

A model that is good over the whole band can still be off by half at the one frequency where a
regressor lives. An estimate's error is the sum of its weights times the whitened noise, so its
variance is the power of that product at frequency zero. The residual shows the power just beside
zero, gaps and all (Newey and West's idea).
"""

from typing import Any

import numpy as np

from stream_ar.estimate.lattice import fast_length
from stream_ar.samples import Floats

_NARROWEST = 48  # frequency bins
_WIDENING = 4
_TAPERED = 5 / 6  # the share of its bins that a parabolic taper is worth
# A departure counts in so far as its squared z-score is above one of these: the higher one while
# the residual as a whole gives no reason to distrust the model.
_DISTRUST, _TRUST = 3.0, 9.0
_LEAST_EVIDENCE = 8.0  # independent bins; a short pulse has fewer, and keeps the model's word


def corrected_root(to_terms: Floats, columns: Floats, residual: Floats) -> Floats:
    """A square root of the terms' covariance, over the whitened noise's variance.

    `residual` is that of a fit on the orthonormal whitened `columns`. `to_terms` turns that fit
    into the terms, and is itself the answer if the residual is white.
    """
    if not (to_terms.size and residual.any()):
        return to_terms
    # Uncorrelated combinations as like the terms as can be, so that each has its own frequencies.
    unit = to_terms / np.maximum(np.abs(to_terms).max(axis=1, keepdims=True), 1e-300)
    left, _, right = np.linalg.svd(unit, full_matrices=False)
    axes = (left @ right if len(left) == len(right) else right).T
    noise = residual * np.sqrt((len(residual) - len(axes)) / (residual @ residual))
    doubt = _TRUST if _looks_white(noise) else _DISTRUST
    excess = [_excess(columns @ axis, noise, doubt) for axis in axes.T]
    return np.asarray(to_terms @ axes * np.sqrt(excess))


def _widths(count: int) -> list[int]:
    """The bands to try on `count` samples, widest first."""
    widths = (_NARROWEST * _WIDENING**n for n in range(16, -1, -1))
    return [width for width in widths if 8 * width <= count]


def _z_squared(ratio: Any, evidence: float) -> Any:
    """How surprising it is that so many bins hold `ratio` times the power that was expected."""
    return 2 * evidence * (ratio - 1 - np.log(ratio))


def _looks_white(noise: Floats) -> bool:
    """Whether no band of any width stands out by more than chance allows among so many."""
    power = np.abs(np.fft.rfft(noise, fast_length(len(noise)))[1:]) ** 2 / len(noise)
    for width in _widths(len(noise)):
        bands = power[: len(power) // width * width].reshape(-1, width).mean(axis=1)
        if _z_squared(np.maximum(bands, 1e-12), width).max() > _TRUST + 2 * np.log(len(bands)):
            return False
    return True


def _excess(weights: Floats, noise: Floats, doubt: float) -> float:
    """The variance of `weights @ noise`, from a band no narrower than the evidence demands."""
    count, size = len(noise), fast_length(len(noise))
    power = np.abs(np.fft.rfft(weights * noise, size)[1:]) ** 2  # the fit emptied bin 0
    energy, level = np.append(0, np.cumsum(weights**2)), 1.0
    for width in _widths(count):
        # The band resolves twice as many stretches of time, which count by their share of weight.
        shares = np.diff(energy[np.linspace(0, count, 2 * width + 1).astype(np.intp)])
        evidence = 0.5 * _TAPERED / (shares @ shares)
        if evidence >= _LEAST_EVIDENCE:
            taper = 1 - np.linspace(0, 1, width * size // count, endpoint=False) ** 2
            ratio = max(power[: len(taper)] @ taper / taper.sum() / level, 1e-12)
            level *= ratio ** (1 - (doubt / max(_z_squared(ratio, evidence), doubt)) ** 2)
    return level
