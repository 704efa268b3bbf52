"""Measures how far a refit moved each channel's model, and so how far its whitened signal may move."""

import numpy as np

from stream_ar.kernels.colour import LAGS
from stream_ar.messages import Spectrum
from stream_ar.samples import Floats

# A model's outline: its log variance, its first cepstral coefficients, and its order over its count.
SIZE = LAGS + 2
LEAST_ECHO, _MOST_ECHO = 4, 32


def outline(spectrum: Spectrum) -> Floats:
    """Each model's outline, scaled so that n samples tell a change of 1 / sqrt(n) in any entry."""
    a = np.zeros((LAGS, len(spectrum.channels)))
    a[: spectrum.coefficients.shape[1]] = spectrum.coefficients.T[:LAGS]
    cepstrum = a.copy()
    for n in range(1, LAGS):
        cepstrum[n] += np.arange(1, n + 1) / (n + 1) @ (cepstrum[:n] * a[n - 1 :: -1])
    # A fit's own errors add about this share to the variance of its predictions, twice over.
    excess = 2 * np.count_nonzero(spectrum.coefficients, axis=1) / np.fmax(spectrum.counts, 1.0)
    level = np.log(np.maximum(spectrum.variances, 1e-300))
    return np.column_stack([level / np.sqrt(2), *cepstrum, excess])


def echoes(spectrum: Spectrum) -> Floats:
    """The samples over which each model's whitening filter spreads nearly all of a spike."""
    taps = np.column_stack([np.ones(len(spectrum.channels)), spectrum.coefficients])
    energy = np.cumsum(taps**2, axis=1)
    spans: Floats = 2.0 + (energy < 0.95 * energy[:, -1:]).sum(axis=1)
    return np.clip(spans, LEAST_ECHO, _MOST_ECHO)
