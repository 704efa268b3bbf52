"""Corrects a regression's covariance for what the noise model missed.

A model that is good over the whole band can still be off by half at the one frequency where a
regressor lives. The whitened residual then has too much or too little power there, and the
estimate's variance is wrong by that ratio.
"""

import numpy as np

from stream_ar.estimate.lattice import fast_length
from stream_ar.kernels.kalman import Integers
from stream_ar.samples import Floats

_NARROWEST = 24  # frequency bins on each side
_WIDENING = 4
_DOUBT = 2.0  # a departure counts in so far as its squared z-score is above this


def excess_covariance(columns: Floats, residual: Floats, times: Integers) -> Floats:
    """The covariance of `columns.T @ noise` over the noise's variance: near I if that is white.

    The orthonormal `columns` and the `residual` of a fit on them have a row for each of `times`.
    """
    count, rank = columns.shape
    if count < 4 * _WIDENING * _NARROWEST + 2 * rank or not residual.any():
        return np.eye(rank)
    slots = int(times[-1] - times[0]) + 1
    spread = np.zeros((rank + 1, fast_length(slots)))
    spread[:-1, times - times[0]], spread[-1, times - times[0]] = columns.T, residual
    transforms = np.fft.rfft(spread)
    power = transforms.real**2 + transforms.imag**2
    # The fit took the noise out of the columns' own bins, so less is expected there.
    expected = (
        np.maximum(count - power[:-1].sum(axis=0), 0) * (residual @ residual) / (count - rank)
    )
    weights = 2 / spread.shape[1] * _local_level(power[-1], expected, count / spread.shape[1])
    weights[0] /= 2
    if spread.shape[1] % 2 == 0:
        weights[-1] /= 2
    return np.asarray(((transforms[:-1] * weights) @ transforms[:-1].conj().T).real)


def _local_level(power: Floats, expected: Floats, share: float) -> Floats:
    """`power / expected` about each bin, from windows no narrower than the evidence demands.

    Where only a `share` of the slots hold samples, only that share of the bins is independent.
    """
    widths = [round(_NARROWEST / share)]
    while 2 * _WIDENING * widths[-1] < len(power):
        widths.append(_WIDENING * widths[-1])
    sums, bins = (
        np.cumsum(np.pad([power, expected], ((0, 0), (1, 0))), axis=1),
        np.arange(len(power)),
    )
    level = np.ones(len(power))
    for width in reversed(widths):
        found, due = (
            sums[:, np.minimum(bins + width + 1, len(bins))] - sums[:, np.maximum(bins - width, 0)]
        )
        evidence = share * due / expected.max()  # the number of independent bins in the window
        ratio = np.maximum(found, 1e-12 * due + 1e-300) / np.maximum(due * level, 1e-300)
        z_squared = 2 * evidence * (ratio - 1 - np.log(ratio))
        level *= ratio ** (1 - _DOUBT / np.maximum(z_squared, _DOUBT))
    return level
