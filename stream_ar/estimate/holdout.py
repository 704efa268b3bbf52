"""Chooses a fill's order and window: hide stretches shaped like the gaps, and fill those."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from stream_ar import progress
from stream_ar.estimate.burg import burg
from stream_ar.estimate.completion import Completion, first_model, ladder
from stream_ar.estimate.conditional import Conditional, Indices, gaps_of, straight_lines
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
_PARTNERS = 2  # models that may be blended into the best one
_LEAST_SHARE = 0.05
_LEAST_GAIN = 0.005  # of the squared error, for which another fit is worth its time

Choice = tuple[int, int]  # an order and a window, which is 0 for the whole record
STRAIGHT: Choice = (-1, 0)  # no model: a line across each gap


def choose(
    x: Floats, cuts: Indices, wanted: Flags, first: ARModel, order: int | None, window: int | None
) -> dict[Choice, float]:
    """The order and window, where they are None, that best fill gaps like the `wanted` ones.

    That choice comes first, with its weight. If the order is free, others may share the weight.
    """
    count = int(np.count_nonzero(~np.isnan(x)))
    if window and window >= count:
        window = 0
    if count < _FEWEST_SAMPLES or (order is not None and window is not None):
        return {(first.order if order is None else order, window or 0): 1.0}
    if order is not None and window is None and not _windows(order, count):
        return {(order, 0): 1.0}
    random = np.random.default_rng(0)
    trials = [_Trial(x, cuts, hidden, first, random) for hidden in _hidings(x, wanted, random)]
    starts = np.flatnonzero(np.concatenate([trial.starts for trial in trials]))

    def losses(error: Floats) -> Floats:
        return np.add.reduceat(error**2, starts)

    rungs = ladder(_highest_order(x, cuts, first, window or count) if order is None else order)
    errors = {
        (rung, 0): np.concatenate([trial.stationary(rung) for trial in trials])
        for rung in progress.track(rungs, "Choosing the order")
    }
    # The first model's order has a criterion behind it, so a lower one has to earn its place.
    ranked = sorted(errors, key=lambda choice: choice[0] < first.order)
    best = _simplest({each: losses(errors[each]) for each in ranked if order in (None, each[0])})
    if window != 0:
        tries = 1 if count > _LONG_RECORD and not window else 4
        orders = [r for r in rungs if r <= best[0]][::-2][: tries if order is None else 1]
        local = [(p, size) for p in orders for size in ([window] if window else _windows(p, count))]
        for choice in progress.track(local, "Choosing the window"):
            errors[choice] = np.concatenate([trial.local(*choice) for trial in trials])
        rivals = {each: losses(errors[each]) for each in (local if window else [best, *local])}
        best = _simplest(rivals, doubt=0.0 if window else 1.5)
    if order is not None or window:
        return {best: 1.0}
    truth = np.concatenate([trial.truth for trial in trials])
    lines = np.concatenate([trial.lines for trial in trials])
    errors[STRAIGHT] = np.where(np.isnan(lines), errors[best], lines - truth)
    return _blend(best, errors, losses)


class _Trial:
    """The record with some more samples lost. Its methods give each hidden sample's error."""

    def __init__(
        self, x: Floats, cuts: Indices, hidden: Flags, first: ARModel, random: np.random.Generator
    ) -> None:
        rest = np.where(hidden, np.nan, x)
        lost = np.isnan(rest)
        self.truth, self._hidden = x[hidden], hidden[lost]
        self.lines = straight_lines(rest, cuts, rest[lost])[self._hidden]
        self._count = len(x) - len(self._hidden)
        stretch = np.searchsorted(gaps_of(lost)[0], np.flatnonzero(hidden), "right")
        self.starts = np.diff(stretch, prepend=0) > 0
        # The first model has seen the hidden samples. That only matters in a short record.
        start = first if self._count > 500 else first_model(rest, cuts)
        self._completion = Completion(rest, cuts, start, random)

    def stationary(self, order: int) -> Floats:
        return np.asarray(self._completion.fit(order).mean()[self._hidden] - self.truth)

    def local(self, order: int, window: int) -> Floats:
        fills = np.empty(len(self._hidden))
        window = min(window, self._count)
        for conditional, its, ours in self._completion.fit_locally(order, window, rounds=1):
            fills[ours] = conditional.mean()[its]
        return np.asarray(fills[self._hidden] - self.truth)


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


def _simplest(losses: dict[Choice, Floats], doubt: float = 0.5) -> Choice:
    """The first choice that the best one does not beat by `doubt` standard errors."""
    least = min(losses.values(), key=np.sum)
    return next(choice for choice in losses if not _beats(least, losses[choice], doubt))


def _beats(losses: Floats, others: Floats, doubt: float) -> bool:
    excess = others - losses
    return bool(excess.sum() > doubt * math.sqrt(len(excess)) * excess.std())


def _blend(
    best: Choice, errors: dict[Choice, Floats], losses: Callable[[Floats], Floats]
) -> dict[Choice, float]:
    """Mix in the models that clearly lower the error, since one choice alone is a noisy bet."""
    weights = {best: 1.0}

    def error(mix: dict[Choice, float]) -> Floats:
        return np.asarray(sum(weight * errors[each] for each, weight in mix.items()))

    def mixed(choice: Choice, most: float) -> dict[Choice, float]:
        change = errors[choice] - error(weights)
        share = min(-float(error(weights) @ change) / (float(change @ change) or 1.0), most)
        if share < _LEAST_SHARE:
            return weights
        mix = {each: (1 - share) * weight for each, weight in weights.items()}
        return mix | {choice: mix.get(choice, 0.0) + share}

    for _ in range(_PARTNERS):
        bar = (1 - _LEAST_GAIN) * losses(error(weights))
        offers = [mixed(choice, 0.5) for choice in errors if choice != STRAIGHT]
        clear = [mix for mix in offers if _beats(losses(error(mix)), bar, doubt=1.0)]
        weights = min(clear, key=lambda mix: losses(error(mix)).sum(), default=weights)
    # Straight lines are what a fill must not lose to, so they need no such proof.
    return mixed(STRAIGHT, 1.0)


def _highest_order(x: Floats, cuts: Indices, first: ARModel, count: int) -> int:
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
    completed[lost] = Conditional(x, first, cuts).draw(np.random.default_rng(0))
    completed = np.insert(completed, cuts, np.nan)
    criterion = "bic" if count > _LONG_RECORD else "aic"
    useful: int = burg(completed, max_order=order, criterion=criterion).order
    return min(order, ladder(4 * useful + 32)[-2])


def _windows(order: int, count: int) -> list[int]:
    """Windows worth trying: from the note's 15 times the order up, and not thousands of them."""
    shortest = max(16 * order, 128, count // 256)
    return [size for size in (4 * shortest, shortest) if size <= count // 2]
