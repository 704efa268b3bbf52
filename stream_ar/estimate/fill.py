"""Fills a whole record's gaps from both sides (Chandrasekaran 2004)."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from stream_ar import progress
from stream_ar.errors import InputError
from stream_ar.estimate.baseline import baseline_of
from stream_ar.estimate.completion import Completion, Part, first_model, ladder
from stream_ar.estimate.conditional import Conditional, Indices, in_gaps_over, straight_lines
from stream_ar.estimate.holdout import STRAIGHT, Choice, choose
from stream_ar.estimate.jumps import steps_of, without_spikes
from stream_ar.estimate.results import Reconstruction
from stream_ar.estimate.slow import stride_of
from stream_ar.estimate.whiten import given_models
from stream_ar.model import ARModel
from stream_ar.options.fill import FillOptions
from stream_ar.samples import Flags, Floats, as_samples, shaped_like

_log = logging.getLogger(__name__)

_ROUNDS = 4  # of fitting and drawing at the final order
_DRAWN_SAMPLES = 200_000  # a shorter record is completed several times over for each fit
_LONG_GAP = 1000  # lost samples that stand for any longer gap that stays
_SLOW_ORDER = 2  # for a channel slower than its grid; higher ones take its noise to be smooth
_ALL = slice(None)


def fill_gaps(
    y: ArrayLike,
    order: int | None = None,
    window: int | None = None,
    model: ARModel | Sequence[ARModel] | None = None,
    max_gap: int | None = None,
    *,
    draw: bool = False,
    seed: int = 0,
) -> Reconstruction:
    """Fill each lost sample of `y`, (n,) or (n, c), from the measured ones on both sides.

    A fill is the exact conditional mean under an AR model, and `std` its standard deviation, in
    the units of `y`. The model is `model`, which may be one for each channel, or else one of this
    `order`, fitted to the `window` measured samples around each gap; `window=0` fits one model to
    the whole record. Each that is None is chosen by hiding stretches shaped like the gaps, and
    seeing what fills them best. With no `order`, that may be a blend of up to three models and
    straight lines. A fit leaves out rare, huge spikes and steps.

    A gap of more than `max_gap` samples stays NaN. With `draw`, the fills are one random draw
    from their joint distribution, the same for the same `seed`, and as noisy as the record.

    >>> result = fill_gaps([1.0, float("nan"), 2.0], model=ARModel([0.5]))
    >>> result.values.round(3), (result.std**2).round(3)
    (array([1. , 1.2, 2. ]), array([0. , 0.8, 0. ]))

    After H. Chandrasekaran, "Short Data Gap Filling Algorithm Prototype", NASA/TP-2004-220501.
    """
    samples = as_samples(y)
    models = None if model is None else given_models(model, samples.shape[1])
    options = FillOptions(order=order, window=window, max_gap=max_gap, draw=draw, seed=seed)
    names = ["y"] if np.ndim(y) == 1 else [f"channel {c}" for c in range(samples.shape[1])]
    each = [replace(options, model=own) for own in models] if models else options
    result = fill_channels(samples, names, each)
    return Reconstruction(*(shaped_like(y, a) for a in (result.values, result.std, result.filled)))


def fill_channels(
    samples: Floats,
    names: Sequence[str],
    asked: FillOptions | Sequence[FillOptions],
    breaks: Sequence[int] = (),
) -> Reconstruction:
    """`fill_gaps` on a (samples, channels) array. `names` are for errors and the log.

    `asked` may have an item for each channel, and these differ in their model only. An unknown
    time passed before each index in `breaks`, so no fill leans across one.
    """
    each = [asked] * len(names) if isinstance(asked, FillOptions) else asked
    options = each[0]
    cuts = np.array(breaks, np.int64)
    lost = np.isnan(samples)
    starved = _check(np.count_nonzero(~lost, axis=0), names, options)
    values, std = samples.copy(), np.where(lost, np.nan, 0.0)
    longest = math.inf if options.max_gap is None else options.max_gap
    for c in progress.track(range(len(names)), "Filling"):
        wanted = lost[:, c] & ~in_gaps_over(lost[:, c], longest)
        if wanted.any() and not starved[c]:
            random = np.random.default_rng([options.seed, c]) if options.draw else None
            x = np.ascontiguousarray(samples[:, c])
            values[wanted, c], std[wanted, c] = _fill(x, cuts, wanted, names[c], each[c], random)
    return Reconstruction(values, std, lost & ~np.isnan(values))


def _check(counts: np.ndarray, names: Sequence[str], options: FillOptions) -> Flags:
    """Which channels have too few samples for a fit. One dead channel must not stop the rest."""
    if options.model:
        return np.zeros(len(names), np.bool_)
    starved: Flags = counts < max(2, (options.order or 0) + 1)
    for c in np.flatnonzero(starved).tolist():
        problem = f"{names[c]} has {counts[c]} measured samples, and " + (
            "a fit needs at least 2"
            if counts[c] < 2
            else f"order={options.order} needs more; the highest order possible is {counts[c] - 1}"
        )
        if starved.all():
            raise InputError(problem)
        _log.warning("%s; it is left unfilled", problem)
    return starved


def _fill(
    x: Floats,
    breaks: Indices,
    wanted: Flags,
    name: str,
    options: FillOptions,
    random: np.random.Generator | None,
) -> tuple[Floats, Floats]:
    """Each wanted sample's fill, and its standard deviation."""
    if options.model:
        parts = [(Conditional(x, options.model, breaks), _ALL, _ALL)]
        mean, std, noise = _gather(parts, x, random)[:, wanted[np.isnan(x)]]
        return mean + noise, std
    x = without_spikes(x)
    before, after = steps_of(x)
    # A step in the same gap as a break is at the break, and in any other gap it may be anywhere.
    following = np.append(breaks, len(x))[np.searchsorted(breaks, before, "right")]
    steps = np.minimum(after, following)
    level, spread = baseline_of(x, steps)
    rows = np.zeros((3, len(x)))
    if spread.any():
        # A vast gap that is to stay unfilled parts its two sides no better than a long one.
        places = np.arange(len(x))
        depth = places - np.maximum.accumulate(np.where(np.isnan(x), -1, places))
        kept = wanted | (depth <= max(_LONG_GAP, 2 * (options.order or 0)))
        cuts = np.unique(np.searchsorted(places[kept], np.append(steps, breaks)))
        rest = (x - level)[kept] / spread[kept]
        found = _fitted(rest, cuts, wanted[kept], name, options, random)
        rows[:, wanted] = spread[wanted] * found[:, wanted[kept][np.isnan(rest)]]
    mean, std, noise = rows
    mean += level
    for low, high in zip(before[after < following], after[after < following], strict=True):
        gap, height = slice(low + 1, high), x[high] - x[low]
        chance = np.arange(1, high - low) / (high - low)  # that the step has come by then
        std[gap] = np.hypot(std[gap], height * np.sqrt(chance * (1 - chance)))
        mean[gap] = x[low] + height * (chance > random.random() if random else chance)
    return (mean + noise)[wanted], std[wanted]


def _gather(parts: Iterable[Part], x: Floats, random: np.random.Generator | None) -> Floats:
    """Three rows for the lost samples: means, standard deviations, and what a draw adds."""
    rows = np.zeros((3, np.count_nonzero(np.isnan(x))))
    for conditional, its, ours in parts:
        rows[0, ours], rows[1, ours] = conditional.mean()[its], conditional.std()[its]
        if random:
            rows[2, ours] = conditional.draw(random)[its] - rows[0, ours]
    return rows


def _fitted(
    x: Floats,
    cuts: Indices,
    wanted: Flags,
    name: str,
    options: FillOptions,
    random: np.random.Generator | None,
) -> Floats:
    """The rows of `_gather`, from the models that the trials choose."""
    count = f"{np.count_nonzero(wanted):,}"
    if (stride := stride_of(x)) > 1:
        # No trial can hide a sample between these, so none would notice a fill that oscillates.
        model = first_model(
            x, cuts, _SLOW_ORDER if options.order is None else min(options.order, _SLOW_ORDER)
        )
        _log.info(
            "%s: filling %s samples: order %d, smooth between samples %d or more slots apart",
            *(name, count, model.order, stride),
        )
        return _gather([(Conditional(x, model, cuts), _ALL, _ALL)], x, random)
    first = first_model(x, cuts)
    weights = choose(x, cuts, wanted, first, options.order, options.window)
    if len(weights) == 1:
        how = _described(*weights)
    else:
        how = "; ".join(f"{weight:.0%} {_described(each)}" for each, weight in weights.items())
    _log.info("%s: filling %s samples: %s", name, count, how)
    best, *others = weights
    mean, std, noise = _gather(_parts(x, cuts, first, *best), x, random)
    blend, variance = weights[best] * mean, weights[best] * std**2
    for choice in others:
        if choice == STRAIGHT:
            its_mean, its_std = straight_lines(x, cuts, mean), std
        else:
            its_mean, its_std, _ = _gather(_parts(x, cuts, first, *choice), x, None)
        blend += weights[choice] * its_mean
        variance += weights[choice] * its_std**2
    return np.array([blend, np.sqrt(variance), noise])


def _described(choice: Choice) -> str:
    order, window = choice
    fitted = f"windows of {window:,} samples" if window else "the whole record"
    return "straight lines" if choice == STRAIGHT else f"order {order}, fitted to {fitted}"


def _parts(x: Floats, cuts: Indices, first: ARModel, order: int, window: int) -> Iterable[Part]:
    if not order and not window:  # needs no draws, whose noise would move a short record's mean
        white = ARModel([], float(np.nanvar(x)), float(np.nanmean(x)))
        return [(Conditional(x, white), _ALL, _ALL)]
    completion = Completion(x, cuts, first, np.random.default_rng(0))
    draws = min(max(_DRAWN_SAMPLES // len(x), 1), 8)
    rungs = [rung for rung in ladder(order)[-3::-2] if rung > first.order][::-1]
    rounds = [(rung, 1) for rung in rungs] + [(order, draws)] * _ROUNDS
    for each in progress.track(rounds, "Fitting"):
        conditional = completion.fit(*each)
    return completion.fit_locally(order, window, _ROUNDS) if window else [(conditional, _ALL, _ALL)]
