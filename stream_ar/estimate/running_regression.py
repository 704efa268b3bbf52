"""One channel's generalised least squares on a stream, in bounded memory.

Whitened rows are folded into the triangle of their QR factorisation and dropped. Each row is
weighted by the noise model of its time, so a noisy spell counts for less.
"""

from typing import Any

import numpy as np

from stream_ar.errors import InputError
from stream_ar.estimate.filters import Filters
from stream_ar.estimate.karma import Basis, karma
from stream_ar.model import ARModel
from stream_ar.samples import Floats

LARGEST = 2.0**120  # 1e36: any larger value is a corrupt word
_UNIT = 2.0**70  # in which the filter sees the columns, so that it takes none of them for corrupt
_SPARE = 8  # measured samples beyond the number of terms, before a model is learnt
_SECOND_OPINION = 16  # fits between searches from scratch, once the first few are over
_PLENTY = 512  # measured samples that may replace a model that came from more


class RunningRegression:
    """Keeps all that it knows in the dict `state`. A table is the design, then the channel."""

    def __init__(self, state: dict[str, Any]) -> None:
        self._state = state
        self._filters = Filters(state.setdefault("filters", {}))

    @staticmethod
    def blank(terms: int, model: ARModel | None) -> dict[str, Any]:
        """The state before any sample, with a fixed model of the noise or none."""
        state: dict[str, Any] = {"model": None, "fixed": model is not None, "settled": False}
        state.update(evidence=0, lessons=0)
        running = RunningRegression(state)
        running._clear(terms)
        if model is not None:
            running._adopt(model, terms)
        return state

    def fold(self, table: Floats) -> None:
        """Take the next rows. Without a model they wait, for `learn` to see them again."""
        model, state = self._state["model"], self._state
        if model is None or not len(table):
            return
        white = self._whiten(table)
        white = white[~np.isnan(white[:, -1])]
        if not state["fixed"]:
            white /= np.sqrt(model.variance)
        state["triangle"] = np.linalg.qr(np.vstack([state["triangle"], white]), mode="r")
        state["count"] += len(white)

    def learn(self, recent: Floats, order: int | None) -> None:
        """Fit the noise again to the recent rows, all of which have been offered to `fold`."""
        state, terms = self._state, recent.shape[1] - 1
        if state["fixed"]:
            return
        kept = ~np.isnan(recent).any(axis=1)
        count = int(kept.sum())
        if count < max(terms + _SPARE + 2 * (order or 0), min(state["evidence"], _PLENTY)):
            return
        if state["model"] is not None and not np.ptp(recent[kept, -1]):
            return  # a stuck sensor would be given an infinite weight
        basis = Basis(recent[kept, :-1])
        state["lessons"] += 1
        lessons = state["lessons"]
        afresh = lessons % _SECOND_OPINION == 0 or lessons & (lessons - 1) == 0
        y, near = np.where(kept, recent[:, -1], np.nan), None if afresh else state["model"]
        try:
            fit = karma(y, basis, order=order, near=near)
        except InputError:  # no run of samples is as long as a very high order
            return
        if not fit.model.variance:
            state["exact"] = np.where(basis.determined, fit.coefficients, np.nan)
            return
        state["evidence"] = count
        self._adopt(fit.model, terms)
        if state["settled"]:
            self._whiten(recent)
        else:  # every row so far is still at hand, and can have the better weights
            self._clear(terms)
            self.fold(recent)

    @property
    def waiting(self) -> bool:
        """Whether there is no model of the noise yet."""
        return self._state["model"] is None

    def settle(self) -> None:
        """Note that some of the rows folded so far will not be shown to `learn` again."""
        self._state["settled"] = not self.waiting

    def interrupt(self) -> None:
        """Note that the next row does not follow the last."""
        self._filters.restart()

    def estimate(self) -> tuple[Floats, Floats]:
        """The coefficients and their standard deviations, NaN for those not yet determined."""
        state, triangle = self._state, self._state["triangle"]
        if self.waiting:
            return state["exact"], np.where(np.isnan(state["exact"]), np.nan, 0.0)
        basis = Basis(triangle[:, :-1])
        projection = basis.columns.T @ triangle[:, -1]
        if state["fixed"]:
            variance = state["model"].variance
        else:
            left = triangle[:, -1] - basis.columns @ projection
            variance = left @ left / (state["count"] - len(projection))
        known = np.where(basis.determined, 1.0, np.nan)
        std = np.sqrt(variance) * np.linalg.norm(basis.to_terms, axis=1)
        return known * (basis.to_terms @ projection), known * std

    def _clear(self, terms: int) -> None:
        triangle = np.zeros((terms + 1, terms + 1))
        self._state.update(triangle=triangle, count=0, exact=np.full(terms, np.nan))

    def _adopt(self, model: ARModel, terms: int) -> None:
        self._state["model"] = model
        a, means = np.tile(model.coefficients, (terms + 1, 1)), np.zeros(terms + 1)
        self._filters.load(a, np.full(terms + 1, _UNIT**2), means, alike=True)

    def _whiten(self, table: Floats) -> Floats:
        rows = np.where(np.isnan(table).any(axis=1, keepdims=True), np.nan, table)
        rows[:, -1] -= self._state["model"].mean
        return _UNIT * self._filters.run(rows)
