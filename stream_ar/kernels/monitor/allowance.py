"""Tells the monitor's state of new models: what it learned under the old ones now counts for less.

A model's outline is its log variance, the first terms of its cepstrum, its own error, and its pull
towards the mean. To first order, a change in the first two is the change in the whitened signal's
level and autocorrelations, scaled so that n samples can tell a change of 1 / sqrt(n).
"""

import math

import numpy as np
from numpy.typing import NDArray

from stream_ar.kernels.compiler import kernel, step
from stream_ar.kernels.lanes import WIDTH
from stream_ar.kernels.monitor.colour import DOUBT, LAGS, USUAL
from stream_ar.kernels.monitor.energy import COUNT, WARM_UP
from stream_ar.kernels.monitor.lookout import ADRIFT, COLOUR, ECHO, ENERGY, PAST, SETTLED, WAIT

Floats = NDArray[np.float64]

_ERROR, _PULL = LAGS + 1, LAGS + 2
OUTLINE = LAGS + 3
LEAST_ECHO, _MOST_ECHO = 4, 32
_CROSSINGS = 30  # of its mean, before a model knows the mean
_FAR = 1 / 32  # a model that moved this far makes the whitened past incomparable
_TOO_MUCH_DOUBT = 1 / 128  # past this, a colour is sooner learned anew than corrected


@step
def _draw(a: Floats, variance: float, count: float, outline: Floats) -> None:
    outline[0] = math.log(max(variance, 1e-300)) / math.sqrt(2) if variance >= 0 else math.nan
    for n in range(1, LAGS + 1):
        outline[n] = a[n - 1] if n <= len(a) else 0.0
        for k in range(max(1, n - len(a)), n):
            outline[n] += k / n * outline[k] * a[n - k - 1]
    order = 0
    for coefficient in a:
        order += coefficient != 0
    outline[_ERROR] = 2 * order / max(count, 1.0)


@step
def _echo(a: Floats) -> int:
    """The samples over which the whitening filter spreads nearly all of a spike."""
    rest = 0.0
    for coefficient in a:
        rest += coefficient * coefficient
    negligible, lags = 0.05 * (1 + rest), 0
    while rest > negligible and lags < min(len(a), _MOST_ECHO - 2):
        rest -= a[lags] * a[lags]
        lags += 1
    return max(lags + 2, LEAST_ECHO)


@step
def _pull(a: Floats) -> float:
    """The share of its distance from the mean that a slow signal gives up at each sample."""
    pull = 1.0
    for coefficient in a:
        pull -= coefficient
    return pull


@step
def _squared_change(old: Floats, new: Floats, i: int) -> float:
    change = (new[i] - old[i]) ** 2
    return change if change < math.inf else 0.0  # a first model changes nothing


@kernel
def allow_for_refit(
    state: Floats, outlines: Floats, a: Floats, variances: Floats, counts: Floats, now: int
) -> None:
    """Take each channel's new model before slot `now`. `outlines` holds the old ones, or NaN."""
    new = np.empty(OUTLINE)
    for c in range(len(variances)):
        s, old = state[c // WIDTH, :, c % WIDTH], outlines[c]
        _draw(a[c], variances[c], counts[c], new)
        new[_PULL] = math.log(max(_pull(a[c]), 1e-9))
        s[ECHO] = _echo(a[c])
        s[ADRIFT] = counts[c] * _pull(a[c]) < _CROSSINGS
        recoloured, misfit = 0.0, 0.0
        for lag in range(LAGS):
            recoloured += _squared_change(old, new, 1 + lag)
            misfit += 8 * s[COLOUR + USUAL + lag] ** 2
        # An offset that the old model left shows as colour, and is in proportion to the pull.
        recoloured += _squared_change(old, new, _PULL) * (misfit / 8) ** 2 * LAGS
        # A new colour moves the level only to second order, unless the old one fitted badly.
        moved = recoloured * (recoloured + misfit)
        moved += _squared_change(old, new, 0) + _squared_change(old, new, _ERROR)
        for i in range(OUTLINE):
            old[i] = new[i]
        count = s[ENERGY + COUNT] / (1 + s[ENERGY + COUNT] * moved)
        s[ENERGY + COUNT] = count if count >= WARM_UP / 2 else 0.0
        s[COLOUR + DOUBT] += recoloured / LAGS * (1 + misfit)
        if moved > _FAR and s[WAIT] <= 0:
            s[SETTLED] = now
        if s[COLOUR + DOUBT] > _TOO_MUCH_DOUBT:
            for place in range(COLOUR + DOUBT, PAST):
                s[place] = 0.0
