"""Fills a whole record's gaps from both sides (Chandrasekaran 2004)."""

import logging
import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from stream_ar import progress
from stream_ar.errors import InputError
from stream_ar.estimate.completion import Completion, Part, first_model, ladder
from stream_ar.estimate.conditional import Conditional, in_gaps_over
from stream_ar.estimate.holdout import choose
from stream_ar.estimate.results import Reconstruction
from stream_ar.model import ARModel, check_stationary
from stream_ar.options.fill import FillOptions
from stream_ar.samples import Flags, Floats, as_samples, shaped_like

_log = logging.getLogger(__name__)

_ROUNDS = 4  # of fitting and drawing at the final order
_DRAWN_SAMPLES = 200_000  # a shorter record is completed several times over for each fit
_LONG_GAP = 1000  # lost samples that stand for a break, or for any longer gap that stays
_ROUNDING = 1e-15
_ALL = slice(None)


def fill_gaps(
    y: ArrayLike,
    order: int | None = None,
    window: int | None = None,
    model: ARModel | None = None,
    max_gap: int | None = None,
    *,
    draw: bool = False,
    seed: int = 0,
) -> Reconstruction:
    """Fill each lost sample of `y`, (n,) or (n, c), from the measured ones on both sides.

    A fill is the exact conditional mean under an AR model, and `std` its standard deviation, in
    the units of `y`. The model is `model`, or else one of this `order`, fitted to the `window`
    measured samples around each gap; `window=0` fits one model to the whole record. Each that is
    None is chosen by hiding stretches shaped like the gaps, and seeing what fills them best.

    A gap of more than `max_gap` samples stays NaN. With `draw`, the fills are one random draw
    from their joint distribution, the same for the same `seed`, and as noisy as the record.

    >>> result = fill_gaps([1.0, float("nan"), 2.0], model=ARModel([0.5]))
    >>> result.values.round(3), (result.std**2).round(3)
    (array([1. , 1.2, 2. ]), array([0. , 0.8, 0. ]))

    After H. Chandrasekaran, "Short Data Gap Filling Algorithm Prototype", NASA/TP-2004-220501.
    """
    options = FillOptions(
        order=order, window=window, model=model, max_gap=max_gap, draw=draw, seed=seed
    )
    samples = as_samples(y)
    names = ["y"] if np.ndim(y) == 1 else [f"channel {c}" for c in range(samples.shape[1])]
    result = fill_channels(samples, names, options)
    return Reconstruction(*(shaped_like(y, a) for a in (result.values, result.std, result.filled)))


def fill_channels(
    samples: Floats, names: Sequence[str], options: FillOptions, breaks: Sequence[int] = ()
) -> Reconstruction:
    """`fill_gaps` on a (samples, channels) array. `names` are for errors and the log.

    An unknown time passed before each index in `breaks`, which counts as a long gap.
    """
    spacers = np.repeat(
        np.array(breaks, int), min(_LONG_GAP, 1 + len(samples) // (len(breaks) or 1))
    )
    lost = np.isnan(samples)
    starved = _check(np.count_nonzero(~lost, axis=0), names, options)
    values, std = samples.copy(), np.where(lost, np.nan, 0.0)
    longest = math.inf if options.max_gap is None else options.max_gap
    for c in progress.track(range(len(names)), "Filling"):
        wanted = lost[:, c] & ~in_gaps_over(lost[:, c], longest)
        if wanted.any() and not starved[c]:
            random = np.random.default_rng([options.seed, c]) if options.draw else None
            x, chosen = np.insert(samples[:, c], spacers, np.nan), np.insert(wanted, spacers, False)
            values[wanted, c], std[wanted, c] = _fill(x, chosen, names[c], options, random)
    return Reconstruction(values, std, lost & ~np.isnan(values))


def _check(counts: np.ndarray, names: Sequence[str], options: FillOptions) -> Flags:
    """Which channels have too few samples for a fit. One dead channel must not stop the rest."""
    if options.model:
        check_stationary(options.model)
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
    x: Floats, wanted: Flags, name: str, options: FillOptions, random: np.random.Generator | None
) -> Floats:
    """Two rows, with a column for each wanted sample: its fill and its standard deviation."""
    if options.model:
        return _gather([(Conditional(x, options.model), _ALL, _ALL)], x, wanted, random)
    baseline, scale = _baseline(x)
    fills = np.zeros((2, np.count_nonzero(wanted)))
    if scale:
        # A vast gap that is to stay unfilled parts its two sides no better than a long one.
        places = np.arange(len(x))
        depth = places - np.maximum.accumulate(np.where(np.isnan(x), -1, places))
        kept = wanted | (depth <= max(_LONG_GAP, 2 * (options.order or 0)))
        rest = (x - baseline)[kept] / scale
        parts = _fitted(rest, wanted[kept], name, options)
        fills = scale * _gather(parts, rest, wanted[kept], random)
    fills[0] += baseline[wanted]
    return fills


def _gather(
    parts: Iterable[Part], x: Floats, wanted: Flags, random: np.random.Generator | None
) -> Floats:
    lost = np.isnan(x)
    fills = np.empty((2, np.count_nonzero(lost)))
    for conditional, its, ours in parts:
        fills[0, ours] = (conditional.draw(random) if random else conditional.mean())[its]
        fills[1, ours] = conditional.std()[its]
    return fills[:, wanted[lost]]


def _baseline(x: Floats) -> tuple[Floats, float]:
    """The level, or the straight line where that dominates, and the size of what is left."""
    where = np.flatnonzero(~np.isnan(x))
    level = x[where[0]]
    size = float(np.abs(x[where] - level).max())
    if not size:
        return np.full(len(x), level), 0.0
    rest = (x[where] - level) / size
    times, centre = np.arange(len(x)) - where.mean(), rest.mean()
    rest -= centre
    slope = times[where] @ rest / (times[where] @ times[where])
    # A stationary model would pull a gap at either end of a ramp back towards its middle.
    if len(where) < 5 or np.var(rest - slope * times[where]) > 0.5 * np.var(rest):
        slope = 0.0
    left = float(np.std(rest - slope * times[where]))
    return level + size * (centre + slope * times), size * left if left > _ROUNDING else 0.0


def _fitted(x: Floats, wanted: Flags, name: str, options: FillOptions) -> Iterable[Part]:
    first = first_model(x)
    order, window = choose(x, wanted, first, options.order, options.window)
    _log.info(
        "%s: filling %s samples at order %d, fitted to %s",
        name,
        f"{np.count_nonzero(wanted):,}",
        order,
        f"windows of {window:,} samples" if window else "the whole record",
    )
    completion = Completion(x, first, np.random.default_rng(0))
    draws = min(max(_DRAWN_SAMPLES // len(x), 1), 8)
    rungs = [rung for rung in ladder(order)[-3::-2] if rung > first.order][::-1]
    rounds = [(rung, 1) for rung in rungs] + [(order, draws)] * _ROUNDS
    for each in progress.track(rounds, "Fitting"):
        conditional = completion.fit(*each)
    return completion.fit_locally(order, window, _ROUNDS) if window else [(conditional, _ALL, _ALL)]
