"""Chooses a fill's order and window: hide stretches shaped like the gaps, and fill those."""

import math
from collections.abc import Iterator

import numpy as np

from stream_ar import progress
from stream_ar.estimate.burg import burg
from stream_ar.estimate.completion import Completion, first_model, ladder
from stream_ar.estimate.conditional import Conditional, gaps_of
from stream_ar.model import ARModel
from stream_ar.samples import Flags, Floats

_HIGHEST_ORDER = 512
_SAMPLES_AN_ORDER = 5
_FEWEST_SAMPLES = 16
_HIDDEN_SHARE = 0.12  # of the measured samples, in one trial
_TRIAL_SAMPLES = 60_000  # in all the trials together, if the record is shorter
_MOST_TRIALS = 12
_LONG_RECORD = 100_000
_WORK = 4e8, 2000  # multiply-adds in one solve: in any record, or for each sample of a long one

Choice = tuple[int, int]  # an order and a window, which is 0 for the whole record


def choose(
    x: Floats, wanted: Flags, first: ARModel, order: int | None, window: int | None
) -> Choice:
    """The order and window, where they are None, that best fill gaps like the `wanted` ones."""
    count = int(np.count_nonzero(~np.isnan(x)))
    if window and window >= count:
        window = 0
    if count < _FEWEST_SAMPLES or (order is not None and window is not None):
        return (first.order if order is None else order), window or 0
    if order is not None and window is None and not _windows(order, count):
        return order, 0
    random = np.random.default_rng(0)
    trials = [_Trial(x, hidden, first, random) for hidden in _hidings(x, wanted, random)]
    rungs = ladder(_highest_order(x, first, window or count) if order is None else order)
    errors = {
        (rung, 0): np.concatenate([trial.stationary(rung) for trial in trials])
        for rung in progress.track(rungs, "Choosing the order")
    }
    # The first model's order has a criterion behind it, so a lower one has to earn its place.
    errors = dict(sorted(errors.items(), key=lambda item: item[0][0] < first.order))
    best = _simplest(errors) if order is None else (order, 0)
    if window == 0:
        return best
    tries = 1 if count > _LONG_RECORD and not window else 4
    orders = [best[0]] if order is not None else [r for r in rungs if r <= best[0]][::-2][:tries]
    if window:
        errors, local = {}, [(each, window) for each in orders]
    else:
        errors = {best: errors[best]}
        local = [(each, size) for each in orders for size in _windows(each, count)]
    for choice in progress.track(local, "Choosing the window"):
        errors[choice] = np.concatenate([trial.local(*choice) for trial in trials])
    return _simplest(errors, doubt=0.0 if window else 1.5)


class _Trial:
    """The record with some more samples lost. Its methods give each hidden stretch's error."""

    def __init__(
        self, x: Floats, hidden: Flags, first: ARModel, random: np.random.Generator
    ) -> None:
        rest = np.where(hidden, np.nan, x)
        lost = np.isnan(rest)
        self._truth, self._hidden = x[hidden], hidden[lost]
        self._count = len(x) - len(self._hidden)
        self._stretch = np.searchsorted(gaps_of(lost)[0], np.flatnonzero(hidden), "right")
        # The first model has seen the hidden samples. That only matters in a short record.
        start = first if self._count > 500 else first_model(rest)
        self._completion = Completion(rest, start, random)

    def stationary(self, order: int) -> Floats:
        return self._errors(self._completion.fit(order).mean())

    def local(self, order: int, window: int) -> Floats:
        fills = np.empty(len(self._hidden))
        window = min(window, self._count)
        for conditional, its, ours in self._completion.fit_locally(order, window, rounds=1):
            fills[ours] = conditional.mean()[its]
        return self._errors(fills)

    def _errors(self, fills: Floats) -> Floats:
        return np.bincount(self._stretch, (fills[self._hidden] - self._truth) ** 2).astype(float)


def _hidings(x: Floats, wanted: Flags, random: np.random.Generator) -> Iterator[Flags]:
    """For each trial, measured samples under copies of the wanted gaps, moved at random."""
    measured = np.flatnonzero(~np.isnan(x))
    quota = math.ceil(_HIDDEN_SHARE * len(measured))
    lengths = np.minimum(gaps_of(wanted)[1], quota)
    for _ in range(min(max(_TRIAL_SAMPLES // len(x), 1), _MOST_TRIALS)):
        # Many more stretches than there are gaps would change what is being chosen for.
        enough = max(1, round(quota / lengths.mean()))
        sizes = random.choice(lengths, min(enough, max(len(lengths), 64)))
        hidden = np.zeros(len(x), np.bool_)
        for start, size in zip(random.choice(measured[1:-1], len(sizes)), sizes, strict=True):
            hidden[start : min(start + size, measured[-1])] = True
        hidden &= ~np.isnan(x)
        hidden[np.flatnonzero(hidden)[2 * quota :]] = False
        yield hidden


def _simplest(errors: dict[Choice, Floats], doubt: float = 0.5) -> Choice:
    """The first choice that the best one does not beat by `doubt` standard errors."""
    least = min(errors.values(), key=np.sum)

    def holds(choice: Choice) -> bool:
        excess = errors[choice] - least
        return bool(excess.sum() <= doubt * math.sqrt(len(excess)) * excess.std())

    return next(filter(holds, errors))


def _highest_order(x: Floats, first: ARModel, count: int) -> int:
    """The highest order that `count` samples support, and that is not too slow to try."""
    lost = np.isnan(x)
    highest = max(1, min(_HIGHEST_ORDER, count // _SAMPLES_AN_ORDER))
    before = np.concatenate([[0], np.cumsum(lost)])
    for order in reversed(ladder(highest)):
        near = (before[order:] - before[:-order]).astype(float)  # the band's width at each sample
        if near @ (near + 60) <= max(_WORK[0], _WORK[1] * len(x)):
            break
    # Orders far beyond any that lowers the prediction error are not worth their time.
    completed = x.copy()
    completed[lost] = Conditional(x, first).draw(np.random.default_rng(0))
    criterion = "bic" if count > _LONG_RECORD else "aic"
    useful: int = burg(completed, max_order=order, criterion=criterion).order
    return min(order, ladder(4 * useful + 32)[-2])


def _windows(order: int, count: int) -> list[int]:
    """Windows worth trying: from the note's 15 times the order up, and not thousands of them."""
    shortest = max(16 * order, 128, count // 256)
    return [size for size in (4 * shortest, shortest) if size <= count // 2]
