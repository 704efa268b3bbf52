"""The models of a run, thinned as they age, and their spectra."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass

import numpy as np

from stream_ar.messages import Spectrum
from stream_ar.samples import Floats

SHOWN_COEFFICIENTS = 6  # as many lines as colours can keep apart

_MOST_SNAPSHOTS = 2048


@dataclass(frozen=True)
class _Snapshot:
    index: int
    coefficients: Floats
    variances: Floats

    @property
    def size(self) -> int:
        return self.coefficients.nbytes + self.variances.nbytes


@dataclass(frozen=True)
class Models:
    """One channel's models, in order. Model `i` describes the samples before `indices[i]`."""

    rate: float
    indices: Floats
    coefficients: Floats  # (models, highest order), padded with zeros
    variances: Floats

    @property
    def orders(self) -> list[int]:
        """The order of each model."""
        return [_order(row[None]) for row in self.coefficients]

    def pick(self, numbers: list[int]) -> "Models":
        """Some of the models."""
        return Models(
            self.rate, self.indices[numbers], self.coefficients[numbers], self.variances[numbers]
        )

    def bands(self, count: int, *, linear: bool = False) -> Floats:
        """The `count + 1` edges of frequency bands, in Hz. A higher order reaches further down."""
        if linear:
            return np.linspace(0.0, self.rate / 2, count + 1)
        lowest = self.rate / max(1000, 4 * self.coefficients.shape[1])
        return np.geomspace(lowest, self.rate / 2, count + 1)

    def decibels(self, edges: Floats) -> Floats:
        """The highest density in each band, as (models, bands), in dB above 1 unit²/Hz.

        The highest, so that a line narrower than a band survives as a spike in the signal does.
        """
        polynomials = np.column_stack([np.ones(len(self.indices)), -self.coefficients])
        length = polynomials.shape[1]
        size = max(2048, 1 << (8 * length).bit_length())
        centres = (edges[:-1] + edges[1:]) / 2 / self.rate
        with np.errstate(all="ignore"):
            gain = np.abs(polynomials @ np.exp(-2j * np.pi * np.outer(np.arange(length), centres)))
            cuts = np.ceil(edges / self.rate * size).astype(np.intp)
            wide = np.flatnonzero(np.diff(cuts))  # the bands that hold a point of the even grid
            even = np.abs(np.fft.rfft(polynomials, size))
            gain[:, wide] = np.fmin(gain[:, wide], np.fmin.reduceat(even, cuts[wide], axis=1))
            level = 10 * (np.log10(self.variances) + np.log10(2 / self.rate))
            density = level[:, None] - 20 * np.log10(gain)
        return np.where(np.isfinite(density), density, np.nan)


def colour_range(decibels: Floats) -> tuple[float, float]:
    """The levels that a spectrogram's colours span, in steps so that they seldom change."""
    low, high = np.nanpercentile(decibels, [1, 99.9])
    top = 5 * float(np.ceil(high / 5))
    return min(5 * float(np.floor(low / 5)), top - 20), top


class ModelHistory:
    """Keeps spectra within `memory` bytes, though always the newest."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._snapshots: list[_Snapshot] = []
        self._size = 0

    def add(self, spectrum: Spectrum) -> None:
        """Take a spectrum. It replaces any at its index or later."""
        while self._snapshots and spectrum.index <= self._snapshots[-1].index:
            self._size -= self._snapshots.pop().size
        order = _order(spectrum.coefficients)
        coefficients = spectrum.coefficients[:, :order].copy()
        self._snapshots.append(_Snapshot(spectrum.index, coefficients, spectrum.variances.copy()))
        self._size += self._snapshots[-1].size
        while len(self._snapshots) > (1 if self._size > self._memory else _MOST_SNAPSHOTS):
            self._thin()

    def widened(self, start: int, stop: int, least: int) -> tuple[float, float]:
        """The stretch, widened mostly into the past until it holds `least` models.

        An end is infinite where the models ran out.
        """
        indices = [snapshot.index for snapshot in self._snapshots]
        first, last = bisect_right(indices, start), bisect_right(indices, stop)
        if (missing := least - (last - first)) <= 0:
            return start, stop
        last = max(min(last + missing // 4, len(indices)), least)
        first = last - least
        return (
            min(start, indices[first - 1]) if first else -math.inf,
            max(stop, indices[last - 1]) if last < len(indices) else math.inf,
        )

    def between(self, column: int, rate: float, start: int, stop: int, most: int) -> Models:
        """Up to `most` of a channel's models, spread over those that describe `start` to `stop`."""
        indices = [snapshot.index for snapshot in self._snapshots]
        first = max(0, bisect_right(indices, start) - 1)
        chosen = self._snapshots[first : bisect_left(indices, stop) + 1]
        if len(chosen) > most:
            moments = np.linspace(chosen[0].index, chosen[-1].index, most)
            numbers = np.searchsorted([snapshot.index for snapshot in chosen], moments)
            chosen = [chosen[number] for number in np.unique(numbers.clip(max=len(chosen) - 1))]
        chosen = [snapshot for snapshot in chosen if snapshot.variances[column] >= 0]
        coefficients = np.zeros(
            (len(chosen), max((each.coefficients.shape[1] for each in chosen), default=0))
        )
        for row, snapshot in zip(coefficients, chosen, strict=True):
            row[: snapshot.coefficients.shape[1]] = snapshot.coefficients[column]
        return Models(
            rate,
            np.array([snapshot.index for snapshot in chosen], np.float64),
            coefficients[:, : _order(coefficients)],
            np.array([snapshot.variances[column] for snapshot in chosen]),
        )

    def _thin(self) -> None:
        """Drop a few snapshots: those that leave the smallest holes for their age."""
        indices = np.array([snapshot.index for snapshot in self._snapshots], np.float64)
        dropped = {0}
        if len(indices) > 2:
            age = indices[-1] - indices[1:-1] + abs(indices[-1] - indices[0]) / 16 + 1
            holes = (indices[2:] - indices[:-2]) / age
            dropped = set()
            for number in np.argsort(holes, kind="stable")[: len(indices) // 8 + 1] + 1:
                if not dropped & {number - 1, number + 1}:
                    dropped.add(int(number))
        self._snapshots = [each for n, each in enumerate(self._snapshots) if n not in dropped]
        self._size = sum(snapshot.size for snapshot in self._snapshots)


def _order(coefficients: Floats) -> int:
    """The highest order among rows that are padded with zeros."""
    return int(np.flatnonzero(coefficients.any(axis=0)).max(initial=-1)) + 1
