"""A Kalman filter for each channel: lays out the kernel's state, and loads models into it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_ar import limits
from stream_ar.kernels import kalman
from stream_ar.kernels.lanes import WIDTH, aligned_zeros, group_count
from stream_ar.kernels.threads import spread
from stream_ar.model import ARModel
from stream_ar.samples import Flags, Floats

# Up to this order, room for every sample to be lost is cheap, and so is sharing rows among lanes.
_LOW_ORDER = 64
_FEWEST_IN_LANES = 3
_OUTAGE_WORK = 2**31  # multiply-adds spent on one outage at a high order, before starting afresh
_PIECE = 4096  # samples between checks that a high order has room for its lost samples
_UNWANTED = np.empty((0, 1))


class Filters:
    """Kalman filters whose whole state is in the dict `state`, where a checkpoint can find it.

    `exact` follows an outage for as long as the model remembers, whatever that costs.
    """

    def __init__(self, state: dict[str, Any] | None = None, *, exact: bool = False) -> None:
        self._state = {} if state is None else state
        self._exact = exact

    @property
    def loaded(self) -> bool:
        """Whether there are models to run."""
        return "filters" in self._state

    def load_models(self, models: Sequence[ARModel]) -> None:
        """Start from the stationary distribution of one model for each channel."""
        a = np.zeros((len(models), max(model.order for model in models)))
        for row, model in zip(a, models, strict=True):
            row[: model.order] = model.coefficients
        self.load(a, np.array([m.variance for m in models]), np.array([m.mean for m in models]))

    def load(
        self, a: Floats, variances: Floats, means: Floats, *, alike: bool = False
    ) -> kalman.Integers:
        """The same from a row of coefficients for each channel. Returns their orders.

        A channel whose model is unsound gives NaN. `alike` promises that all channels lose the same
        samples, so that lanes pay at any order.
        """
        orders = ((a != 0) * np.arange(1, a.shape[1] + 1)).max(axis=1, initial=0)
        a = np.ascontiguousarray(a[:, : orders.max()])
        k, sound = _reflections(a, orders)
        sound &= (variances >= 0) & np.isfinite(variances) & np.isfinite(means)
        # A constant's model has no variance, but its samples still have their rounding.
        floor = np.maximum(np.abs(means) * 2.0**-50, 1e-300)
        std = np.where(sound, np.maximum(np.sqrt(np.abs(variances)), floor), np.nan)
        a, k = (np.where(sound[:, None], each, 0.0) for each in (a, k))
        self.load_stationary(a, k, 1 / std, means, orders * sound, alike=alike)
        return np.asarray(orders * sound)

    def load_stationary(
        self,
        a: Floats,
        k: Floats,
        scales: Floats | float,
        means: Floats,
        orders: kalman.Integers,
        *,
        alike: bool,
    ) -> None:
        """The same, unchecked, with reflection coefficients and `1 / sqrt(variance)`."""
        channels, p = a.shape
        width = max(p, 1) if p <= _LOW_ORDER else p + -p % WIDTH
        size = kalman.VECTORS + kalman.VECTOR_COUNT * width
        lanes = WIDTH if channels >= _FEWEST_IN_LANES and (alike or p <= _LOW_ORDER) else 1
        groups = group_count(channels) if lanes > 1 else channels
        limits.check_state(8 * groups * lanes * size, f"order {p} on {channels:,} channels")

        head = np.zeros((groups * lanes, kalman.VECTORS + 2 * width))
        head[channels:, kalman.SCALE] = np.nan
        head[:channels, kalman.MEAN], head[:channels, kalman.SCALE] = means, scales
        head[:channels, kalman.POWER] = 1 / np.maximum(((1 - k) * (1 + k)).prod(axis=1), 1e-200)
        for vector, values in ((kalman.COEFFICIENTS, a), (kalman.REFLECTIONS, k)):
            head[:channels, kalman.VECTORS + vector * width :][:, :p] = values
        filters = aligned_zeros(groups, size, lanes)
        filters[:, : head.shape[1]] = head.reshape(groups, lanes, -1).transpose(0, 2, 1)

        counters = np.zeros((groups, kalman.BIRTHS), np.int64)
        highest = np.maximum(np.maximum.reduceat(orders, np.arange(0, channels, lanes)), 1)
        counters[:, kalman.ORDER], counters[:, kalman.PATIENCE] = highest, 2**62
        if p > _LOW_ORDER and not self._exact:
            high = highest > _LOW_ORDER
            patience = np.maximum(4 * highest, _OUTAGE_WORK // highest**2)
            counters[high, kalman.PATIENCE] = patience[high]
        self._allocate(filters if lanes > 1 else filters[..., 0], counters, min(width, _LOW_ORDER))
        self._state["width"] = width

    def restart(self) -> None:
        """Forget the samples so far, and keep the models."""
        if self.loaded:
            self._state["counters"][:, kalman.AGE] = 0

    def run(
        self, samples: Floats, variances: Floats = _UNWANTED, predictions: Floats = _UNWANTED
    ) -> Floats:
        """The normalised innovations of the next (n, channels) samples.

        Also fills `variances` and `predictions` if given, in units of the model's innovations.
        """
        whitened = np.empty(samples.shape)
        if self._state["width"] <= _LOW_ORDER:
            self._run(samples, whitened, variances, predictions)
            return whitened
        for first in range(0, len(samples), _PIECE):
            rows = slice(first, first + _PIECE)
            self._make_room(samples[rows])
            self._run(samples[rows], whitened[rows], variances[rows], predictions[rows])
        return whitened

    def _run(self, samples: Floats, *outputs: Floats) -> None:
        state = self._state
        arrays = state["filters"], state["systems"], state["counters"]
        work = samples.size * (16 + 4 * state["width"])
        spread(kalman.run_filters, len(arrays[0]), work, *arrays, samples, *outputs)

    def _allocate(self, filters: Floats, counters: kalman.Integers, capacity: int) -> None:
        shape = (len(filters), capacity * (kalman.U + capacity), *filters.shape[2:])
        cause = f"following {capacity:,} lost samples at once on every channel"
        limits.check_state(8 * shape[1] * filters[:, 0].size, cause)
        wider = np.zeros((len(filters), kalman.BIRTHS + capacity), np.int64)
        wider[:, : kalman.BIRTHS] = counters[:, : kalman.BIRTHS]
        self._state.update(filters=filters, systems=aligned_zeros(*shape), counters=wider)

    def _make_room(self, samples: Floats) -> None:
        """Grow the triangular systems, which start small, to hold what these samples may add."""
        filters, systems, counters = (self._state[n] for n in ("filters", "systems", "counters"))
        old, width = counters.shape[1] - kalman.BIRTHS, self._state["width"]
        held = int(counters[:, kalman.ROWS].max())
        if old == width or held + len(samples) <= old:
            return
        means, scales = (
            filters[:, n].ravel()[: samples.shape[1]] for n in (kalman.MEAN, kalman.SCALE)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            lost = ~(np.abs((samples - means) * scales) < kalman.CORRUPT / 2) & (scales == scales)
        times, channels = np.divmod(np.flatnonzero(lost), samples.shape[1])
        added = len(np.unique(times)) if filters.ndim == 3 else np.bincount(channels).max(initial=0)
        if held + added <= old:
            return
        new = min(width, max(held + int(added), 2 * old))
        self._allocate(filters, counters, new)
        groups = np.arange(len(filters))[:, None]
        oldest_first = (counters[:, [kalman.OLDEST]] + np.arange(old)) % old
        grown = self._state["systems"].reshape(len(filters), new, kalman.U + new, -1)
        rows = systems.reshape(len(filters), old, kalman.U + old, -1)
        grown[:, :old, : kalman.U + old] = rows[groups, oldest_first]
        births = self._state["counters"][:, kalman.BIRTHS :]
        births[:, :old] = counters[groups, kalman.BIRTHS + oldest_first]
        self._state["counters"][:, kalman.OLDEST] = 0


def predict(samples: Floats, models: Sequence[ARModel]) -> tuple[Floats, Floats]:
    """The mean and variance of each of (n, c) samples, given the measured ones before it."""
    filters = Filters(exact=True)
    filters.load_models(models)
    variances, predictions = np.empty(samples.shape), np.empty(samples.shape)
    filters.run(samples, variances, predictions)
    noise = np.array([model.variance for model in models])
    return [model.mean for model in models] + np.sqrt(noise) * predictions, noise * variances


def _reflections(a: Floats, orders: kalman.Integers) -> tuple[Floats, Flags]:
    """Each row's reflection coefficients, and whether it has any.

    Rounding can put a fitted pole just outside the unit circle. The filter needs reflection
    coefficients only to start, so it then takes those of a slightly damped model.
    """
    k, stationary = np.zeros(a.shape), np.zeros(len(a), np.bool_)
    for damping in (0.0, 1e-9, 1e-7, 1e-5, 1e-3):
        damped = a * (1 - damping) ** np.arange(1, a.shape[1] + 1) if damping else a
        kalman.find_reflections(damped, orders, k, stationary)
        if stationary.all():
            break
    return k, stationary
