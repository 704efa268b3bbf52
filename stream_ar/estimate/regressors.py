"""Builds a regression's design from its options: other channels, sinusoids and a trend."""

import logging
from collections.abc import Iterable
from itertools import compress

import numpy as np

from stream_ar.errors import InputError
from stream_ar.options.regressor import RegressionOptions
from stream_ar.samples import Floats
from stream_ar.timebase import Timebase

_log = logging.getLogger(__name__)


class Design:
    """The terms that `options` ask for, on a record or a stream with these channels."""

    def __init__(self, options: RegressionOptions, channels: tuple[str, ...], rate: float) -> None:
        for name in options.regressors:
            if name not in channels:
                raise InputError(
                    f"the regressor {name!r} must be one of the channels, {channels!r:.200}"
                )
        for frequency in options.frequencies:
            if frequency >= rate / 2:
                raise InputError(
                    f"the frequency {frequency:g} Hz must be below half the rate, {rate / 2:g} Hz; "
                    "give the rate if that is wrong"
                )
        self.frequencies, self._trend = options.frequencies, options.trend
        self._explaining = [channels.index(name) for name in options.regressors]
        self.fitted = [c for c, name in enumerate(channels) if name not in options.regressors]
        if not self.fitted:
            raise InputError(
                f"every channel of {channels!r:.200} is a regressor; none is left to fit"
            )
        self.channels = tuple(channels[c] for c in self.fitted)
        self.names = (
            *options.regressors,
            *(f"{wave} {hz:.10g} Hz" for hz in options.frequencies for wave in ("sin", "cos")),
            *({0: "constant", 1: "t"}.get(n, f"t^{n}") for n in range(options.trend + 1)),
        )

    def leave_out_dead(self, samples: Floats) -> None:
        """Fit no channel that is lost throughout, unless all are: one must not stop the rest."""
        alive = np.array([not np.isnan(samples[:, c]).all() for c in self.fitted])
        if alive.any() and not alive.all():
            dead = ", ".join(compress(self.channels, ~alive))
            _log.warning("no measured samples, and so no fit: %.300s", dead)
            self.fitted = list(compress(self.fitted, alive))
            self.channels = tuple(compress(self.channels, alive))

    def matrix(self, samples: Floats, seconds: Floats) -> Floats:
        """The (n, terms) design for (n, channels) samples, at these times since the first."""
        phases = 2 * np.pi * (np.outer(seconds, self.frequencies) % 1)
        waves = np.stack([np.sin(phases), np.cos(phases)], axis=2).reshape(len(seconds), -1)
        trend = np.vander(seconds, self._trend + 1, increasing=True)
        return np.hstack([samples[:, self._explaining], waves, trend])

    def amplitudes(self, coefficients: Floats, covariance: Floats) -> list[tuple[float, float]]:
        """Each sinusoid's amplitude, and its standard deviation to first order."""
        found = []
        for n in range(len(self.frequencies)):
            pair = slice(first := len(self._explaining) + 2 * n, first + 2)
            amplitude = float(np.hypot(*coefficients[pair]))
            direction = coefficients[pair] / (amplitude or 1)
            found.append(
                (amplitude, float(np.sqrt(direction @ covariance[pair, pair] @ direction)))
            )
        return found


def seconds_since(first: Timebase, index: int, base: Timebase, start: int, count: int) -> Floats:
    """The time from sample `index` under `first` to `count` samples from `start` under `base`.

    Subtracting absolute times would leave their rounding in the phases, as noise.
    """
    between = float(base.seconds(base.index, 1)[0] - first.seconds(first.index, 1)[0])
    before = (index - first.index) * first.step * first.clock.unit
    steps = start - base.index + np.arange(count, dtype=np.float64)
    return steps * (base.step * base.clock.unit) + (between - before)


def elapsed(pieces: Iterable[tuple[Timebase, int, int]]) -> Floats:
    """The seconds since the first sample, over the `pieces` of a timeline."""
    runs = list(pieces)
    first, index, _ = runs[0]
    return np.concatenate([seconds_since(first, index, *run) for run in runs])
