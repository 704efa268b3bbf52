"""Fits models of high order through gaps, to one channel as a whole or to windows of it.

Burg's method needs runs of `order + 1` measured samples, and a daily cycle may need an order that
no run reaches. Stochastic EM (Celeux and Diebolt 1985) does not: complete the record with a draw
from the present model, fit to that, and repeat. A draw is as noisy as the model says, so unlike a
smooth fill it is no evidence for anything, and only the measured samples move the model.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from stream_ar.estimate.burg import burg
from stream_ar.estimate.conditional import Conditional, Indices, gaps_of, in_gaps_over
from stream_ar.estimate.likelihood import fit_ml
from stream_ar.model import ARModel
from stream_ar.samples import Floats

_FIRST_ORDER = 16  # at most, of the model that makes the first draw
_LIKELIHOOD_ORDER = 4
_LIKELIHOOD_SAMPLES = 2000
_HEAVY_LOSS = 0.3  # gaps for each measured sample, from where runs are too short for Burg
_TILES = 3  # local models in the length of a window

# What a model expects, which of its lost samples it answers for, and their place in the record's.
Part = tuple[Conditional, slice, slice]


def ladder(highest: int) -> list[int]:
    """The orders 1, 2, 3, 4, 6, 8, 12, 16, ... below `highest`, and that."""
    rungs = {base << power for base in (1, 3) for power in range(highest.bit_length())}
    return [*sorted(rung for rung in rungs if rung < highest), highest]


def first_model(x: Floats, cuts: Indices, highest: int = _LIKELIHOOD_ORDER) -> ARModel:
    """A model of low order from the measured samples alone, for the first draw."""
    lost = np.isnan(x)
    where = np.flatnonzero(~lost)
    if len(where) > 16 and len(gaps_of(lost)[0]) > _HEAVY_LOSS * len(where):
        piece = max(np.split(where, np.searchsorted(where, cuts)), key=len)
        middle = piece[max(0, len(piece) - _LIKELIHOOD_SAMPLES) // 2 :][:_LIKELIHOOD_SAMPLES]
        part = x[middle[0] : middle[-1] + 1]
        if np.nanmin(part) < np.nanmax(part):
            model: ARModel = fit_ml(part, max_order=highest)
            return model
    return _burg(np.insert(x, cuts, np.nan), max_order=min(_FIRST_ORDER, len(where) // 4))


class Completion:
    """The record `x` with a draw in each gap, which each fit improves."""

    def __init__(
        self, x: Floats, cuts: Indices, first: ARModel, random: np.random.Generator
    ) -> None:
        self._x, self._cuts, self._lost, self._random = x, cuts, np.isnan(x), random
        self._first_order = first.order
        self._typical_gap = float(np.median(gaps_of(self._lost)[1]))
        self._conditional = Conditional(x, first, cuts)
        self._values = self._drawn()

    def fit(self, order: int, draws: int = 1) -> Conditional:
        """Fit the whole record, completed in `draws` ways, and say what that model expects."""
        copies = [self._values, *(self._drawn() for _ in range(draws - 1))]
        whole = slice(0, len(self._x))
        pieces = [np.append(self._evidence(copy, whole, order), np.nan) for copy in copies]
        conditional = Conditional(self._x, _burg_of(np.concatenate(pieces), order), self._cuts)
        if order >= self._first_order:  # or the draw would lose what the first model knew
            self._conditional = conditional
            self._values = self._drawn()
        return conditional

    def fit_locally(self, order: int, window: int, rounds: int) -> Iterator[Part]:
        """Fit `window` measured samples around each group of gaps, `rounds` times over."""
        measured, lost = np.flatnonzero(~self._lost), np.flatnonzero(self._lost)
        # Windows are counted in measured samples, so that a long gap cannot empty one.
        ranks = lost - np.arange(len(lost))
        edges = np.concatenate([[0], measured[1:], [len(self._x)]])
        tiles = ranks // max(1, window // _TILES)
        bounds = np.flatnonzero(np.diff(tiles, prepend=-1, append=-1)).tolist()
        for first, last in pairwise(bounds):
            centre = (ranks[first] + ranks[last - 1]) // 2
            low = min(max(centre - window // 2, 0), len(measured) - window)
            span = slice(edges[low], edges[low + window])
            values, holes = self._values[span].copy(), self._lost[span]
            for remaining in reversed(range(rounds)):
                model = _burg_of(self._evidence(values, span, order), order)
                conditional = Conditional(self._x[span], model, self._cuts_in(span))
                if remaining:
                    values[holes] = conditional.draw(self._random)
            before = int(np.searchsorted(lost, span.start))
            yield conditional, slice(first - before, last - before), slice(first, last)

    def _drawn(self) -> Floats:
        values = self._x.copy()
        values[self._lost] = self._conditional.draw(self._random)
        return values

    def _cuts_in(self, span: slice) -> Indices:
        inside = self._cuts[(span.start < self._cuts) & (self._cuts < span.stop)]
        return np.asarray(inside - span.start)

    def _evidence(self, values: Floats, span: slice, order: int) -> Floats:
        """Without the draws in long gaps, which only slow the fit down, if it can spare them."""
        lost = self._lost[span]
        long = in_gaps_over(lost, max(order, 32, 10 * self._typical_gap))
        terms = np.maximum(gaps_of(~long)[1] - order, 0).sum()
        spared = long & (2 * terms > np.count_nonzero(~lost))
        return np.insert(np.where(spared, np.nan, values), self._cuts_in(span), np.nan)


def _burg_of(x: Floats, order: int) -> ARModel:
    """Of this order, or the highest that the cuts leave room for."""
    return _burg(x, order=min(order, int(gaps_of(~np.isnan(x))[1].max()) - 1))


def _burg(x: Floats, **order: int) -> ARModel:
    low = float(np.nanmin(x))
    if low == np.nanmax(x):
        return ARModel([], 0.0, low)
    model: ARModel = burg(x, **order)  # type: ignore[arg-type]
    return model
