"""How each channel is doing: its loss, its whiteness and its alerts."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stream_ar.messages import Block, measured
from stream_ar.samples import Floats

_LAGS = 8
_CLIP = 5.0  # sigmas; a spike is the monitor's business, and must not hide the colour of the rest
_LEAST_PAIRS = 64
_ALERT_MEMORIES = 5  # how much longer an alert is remembered than a loss

# From the worst to the best.
STATES = ("alert", "silent", "lossy", "coloured", "learning", "ok")
_SILENT, _LOSSY, _COLOURED = 0.99, 0.5, 0.7


@dataclass(frozen=True)
class Standing:
    """Figures with one entry a channel. `states` index `STATES`, and `worst_first` the channels."""

    loss: Floats
    whiteness: Floats
    alerts: NDArray[np.int64]
    states: NDArray[np.intp]
    worst_first: NDArray[np.intp]


class Vitals:
    """Running figures that forget over `memory` samples, which may be infinite."""

    def __init__(self, channels: int, memory: float) -> None:
        self._memory = memory
        self.latest = np.full(channels, np.nan)  # the last measured value
        self.lost = np.zeros(channels, np.int64)
        self._alerts = np.zeros(channels, np.int64)
        self._since_alert = np.full(channels, np.inf)
        self._slots = 0.0
        self._measured = np.zeros(channels)
        self._products = np.zeros((_LAGS + 1, channels))
        self._pairs = np.zeros((_LAGS + 1, channels))
        self._tail = np.full((_LAGS, channels), np.nan)

    def add(self, block: Block) -> None:
        """Take the next samples."""
        values = measured(block)
        rows, present = len(values), ~np.isnan(values)
        weights = np.exp(np.arange(1 - rows, 1) / self._memory)
        decay = math.exp(-rows / self._memory)
        self._slots = decay * self._slots + weights.sum()
        self._measured = decay * self._measured + np.einsum("n,nc->c", weights, present)
        self.lost += rows - present.sum(axis=0)
        newest = values[rows - 1 - present[::-1].argmax(axis=0), np.arange(values.shape[1])]
        self.latest = np.where(np.isnan(newest), self.latest, newest)
        self._since_alert += rows
        self._products *= decay
        self._pairs *= decay
        if block.whitened is not None:
            self._correlate(block.whitened, weights)

    def add_alert(self, column: int, age: int) -> None:
        """Count an alert that is `age` samples older than the last sample taken."""
        self._alerts[column] += 1
        self._since_alert[column] = age

    def standing(self) -> Standing:
        """The figures as of now."""
        loss = (1 - self._measured / max(self._slots, 1e-300)).clip(0, 1)
        whiteness = self._whiteness()
        alerted = self._since_alert < _ALERT_MEMORIES * self._memory
        tests = [alerted, loss > _SILENT, loss > _LOSSY, whiteness < _COLOURED, np.isnan(whiteness)]
        states = np.select(tests, range(len(tests)), len(tests))
        # In steps, so that channels which differ by chance keep their places.
        trouble = np.round(10 * (loss + np.nan_to_num(1 - whiteness)))
        order = np.lexsort((-trouble, -self._alerts * alerted, states))
        return Standing(loss, whiteness, self._alerts.copy(), states, order)

    def _correlate(self, whitened: Floats, weights: Floats) -> None:
        series = np.concatenate([self._tail, whitened.clip(-_CLIP, _CLIP)])
        self._tail = series[-_LAGS:].copy()
        known = ~np.isnan(series)
        for sums, terms in (
            (self._products, np.where(known, series, 0.0)),
            (self._pairs, known.astype(np.float64)),
        ):
            weighted = weights[:, None] * terms[_LAGS:]
            for lag in range(_LAGS + 1):
                sums[lag] += np.einsum("nc,nc->c", weighted, terms[_LAGS - lag : len(terms) - lag])

    def _whiteness(self) -> Floats:
        """The share of the band that the whitened signal fills: 1 / (1 + 2 sum(r[k]²)).

        Each squared correlation is relieved of the 1 / pairs that chance alone gives it.
        """
        with np.errstate(all="ignore"):
            covariances = self._products / self._pairs
            excess = (covariances[1:] / covariances[0]) ** 2 - 1 / self._pairs[1:]
        colour = np.where(self._pairs[1:] >= _LEAST_PAIRS / 4, excess, 0.0).sum(axis=0)
        return np.where(self._pairs[0] >= _LEAST_PAIRS, 1 / (1 + 2 * colour.clip(min=0)), np.nan)
