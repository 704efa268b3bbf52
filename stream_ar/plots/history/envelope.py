"""The samples of a run, decimated by minimum and maximum so that every spike survives.

The newest samples are kept as they are. Behind them stand tiers of ever wider bins, of which the
last covers the whole run. Widths are powers of two and bins start at multiples of their width, so
a picture keeps its shape as it scrolls.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stream_ar.messages import Block, array_of, measured
from stream_ar.plots.history.rings import Columns, Ring, SpillingRing
from stream_ar.samples import Floats

BAND = 2.0  # standard deviations on each side of a fill

# A bin holds the negated minimum and the maximum of each curve, so that one `fmax` merges all of
# them, and last the number of measured samples.
CURVES = ("measured", "filled", "band", "whitened")
_BIN_FIELDS = 2 * len(CURVES) + 1
_SAMPLE_FIELDS = 3  # the value, its std if it is a fill, and the whitened value
_FEWEST_ROWS, _MOST_BINS = 4, 2**15
_MOST_READ = 2**20  # samples that a trace may go through where no tier is fine enough


@dataclass(frozen=True)
class Budget:
    """The bytes to hold in `memory` and on `disk`, and the most `samples` to hold one by one.

    One tier shows the whole run; more make zooming in on its recent past worthwhile.
    """

    memory: int
    samples: int
    tiers: int
    disk: int = 0


@dataclass(frozen=True)
class Trace:
    """Bins of some channels. Bin `i` holds the samples from `edges[i]` up to `edges[i + 1]`."""

    edges: NDArray[np.int64]
    bins: Floats

    @property
    def centres(self) -> Floats:
        """The sample index in the middle of each bin."""
        return (self.edges[:-1] + self.edges[1:] - 1) / 2

    @property
    def lost(self) -> Floats:
        """The share of each bin's samples that was lost, as (bins, channels)."""
        share: Floats = 1 - self.bins[-1] / np.diff(self.edges)[:, None]
        return share

    def extremes(self, curve: str) -> tuple[Floats, Floats]:
        """The minimum and maximum of one of `CURVES`, as (bins, channels), or NaN."""
        field = 2 * CURVES.index(curve)
        return -self.bins[field], self.bins[field + 1]


@dataclass
class _Tier:
    width: int
    ring: Ring

    @property
    def start(self) -> int:
        return self.ring.oldest * self.width


class Envelope:
    """Takes consecutive blocks from index `start`, and holds no more than its budget."""

    def __init__(self, start: int, channels: int, budget: Budget) -> None:
        self.start = self.stop = start
        cells = budget.memory // 8 // channels
        spare = cells - _FEWEST_ROWS * budget.tiers * _BIN_FIELDS
        samples = min(max(_FEWEST_ROWS, min(cells // 3, spare) // _SAMPLE_FIELDS), budget.samples)
        cells -= samples * _SAMPLE_FIELDS
        bins = min(max(_FEWEST_ROWS, cells // (budget.tiers * _BIN_FIELDS)), _MOST_BINS)
        shape = _SAMPLE_FIELDS, samples, channels
        self._samples = _Tier(1, SpillingRing(*shape, budget.disk) if budget.disk else Ring(*shape))
        self._tiers = [_Tier(1, Ring(_BIN_FIELDS, bins, channels)) for _ in range(budget.tiers)]

    def add(self, block: Block) -> None:
        """Take the samples that follow `stop`."""
        self.stop = block.stop
        samples = _samples_of(block)
        self._samples.ring.put(block.start, samples)
        first, bins, width = block.start, _bins_of(samples), 1
        for tier, wanted in zip(self._tiers, self._widths(), strict=True):
            while tier.width < wanted:
                self._widen(tier)
            while width < tier.width:
                (first, bins), width = _halve(first, bins), 2 * width
            joined = bins
            if first < tier.ring.stop:  # the block begins inside the newest bin
                newest = _merge(tier.ring.get(first, first + 1), bins[:, :1])
                joined = np.concatenate([newest, bins[:, 1:]], axis=1)
            tier.ring.put(first, joined)

    def trace(self, columns: NDArray[np.intp], start: int, stop: int, points: int) -> Trace:
        """The samples from `start` to `stop` in about `points` bins at most, and over half that.

        Bins are wider where the finer ones are no longer held.
        """
        start, stop = max(start, self.start), min(stop, self.stop)
        if start >= stop:
            return Trace(np.array([start]), np.empty((_BIN_FIELDS, 0, len(columns))))
        width = _power_of_two((stop - start) / points)
        tiers = self._tiers_for(start, stop, width)
        widths = [max(tier.width, width) for tier in tiers]
        edges: list[NDArray[np.int64]] = []
        parts: list[Floats] = []
        for tier, width, coarser in zip(tiers, widths, [*widths[1:], widths[-1]], strict=True):
            first = start // width * width
            if tier.start > max(first, self.start):  # a coarser tier will make up the past
                first = _round_up(tier.start, coarser)
            if first >= stop:
                continue
            edges = edges or [np.array([min(_round_up(stop, width), self.stop)])]
            if first < (last := int(edges[-1][0])):
                parts.append(self._read(tier, columns, first, last, width))
                edges.append(np.maximum(np.arange(first, last, width), self.start))
            if first <= start:
                break
        return Trace(np.concatenate(edges[::-1]), np.concatenate(parts[::-1], axis=1))

    def _tiers_for(self, start: int, stop: int, width: int) -> list[_Tier]:
        """The cheapest tier that is fine enough, and the coarser ones, which reach further back."""
        fine = [tier for tier in self._tiers if tier.width <= width]
        coarse = self._tiers[len(fine) :]
        if fine and (fine[-1].start <= start or stop - start > _MOST_READ):
            return [fine[-1], *coarse]
        return [fine[-1] if fine and self._samples.start > start else self._samples, *coarse]

    def _read(self, tier: _Tier, columns: Columns, start: int, stop: int, width: int) -> Floats:
        first = max(start, self.start) // tier.width
        bins = tier.ring.get(first, -(-stop // tier.width), columns)
        if tier is self._samples:
            bins = _bins_of(bins)
        for _ in range((width // tier.width).bit_length() - 1):
            first, bins = _halve(first, bins)
        return bins

    def _widths(self) -> list[int]:
        """Widths at which the tiers' reaches grow geometrically, up to the whole run."""
        least, count = self._samples.ring.capacity, len(self._tiers)
        growth = max(1.0, (self.stop - self.start) / least)
        reaches = [least * growth ** (number / count) for number in range(1, count + 1)]
        return [_power_of_two(reach / (self._tiers[0].ring.capacity - 2)) for reach in reaches]

    def _widen(self, tier: _Tier) -> None:
        ring = tier.ring
        first = ring.first
        if tier.start > self.start:
            first += first % 2  # the oldest bin has lost its partner
        if first < ring.stop:
            halved = _halve(first, ring.get(first, ring.stop))
            ring.clear()
            ring.put(*halved)
        tier.width *= 2


def _samples_of(block: Block) -> Floats:
    is_fill = np.isnan(measured(block))
    std = np.where(is_fill, np.fmax(array_of(block, "std"), 0.0), np.nan)
    return np.stack([block.values, std, array_of(block, "whitened")])


def _bins_of(samples: Floats) -> Floats:
    """A bin for each sample."""
    values, std, whitened = samples
    is_measured = np.isnan(std)
    bins = np.empty((_BIN_FIELDS, *values.shape))
    bins[1] = np.where(is_measured, values, np.nan)
    bins[3] = np.where(is_measured, np.nan, values)
    bins[7] = whitened
    with np.errstate(over="ignore", invalid="ignore"):
        bins[4], bins[5] = BAND * std - values, BAND * std + values
    for low in (0, 2, 6):
        np.negative(bins[low + 1], out=bins[low])
    bins[-1] = is_measured
    return bins


def _merge(one: Floats, other: Floats) -> Floats:
    merged: Floats = np.fmax(one, other)
    np.add(one[-1], other[-1], out=merged[-1])
    return merged


def _halve(first: int, bins: Floats) -> tuple[int, Floats]:
    """Bins twice as wide, with the number of the first. One without a partner stays as it is."""
    head = first % 2
    tail = head + (bins.shape[1] - head) // 2 * 2
    pairs = _merge(bins[:, head:tail:2], bins[:, head + 1 : tail : 2])
    return first // 2, np.concatenate([bins[:, :head], pairs, bins[:, tail:]], axis=1)


def _power_of_two(least: float) -> int:
    return 1 << (max(1, int(np.ceil(least))) - 1).bit_length()


def _round_up(index: int, width: int) -> int:
    return -(-index // width) * width
