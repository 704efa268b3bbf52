"""Signals for judging alerts: noise that must raise none, and events that must raise one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

import stream_ar as sar
from stream_ar.samples import Floats

Random = np.random.Generator
BEFORE, AFTER = sar.ARModel([1.5, -0.7]), sar.ARModel([1.0, -0.5])  # Zgheib et al. 2006, section 6


def drive(innovations: Floats, model: sar.ARModel = BEFORE) -> Floats:
    """The process that these innovations make, from rest."""
    return np.asarray(lfilter([1.0], np.r_[1.0, -model.coefficients], innovations, axis=0))


def noise(
    random: Random, samples: int, channels: int, model: sar.ARModel = BEFORE, loss: float = 0.3
) -> Floats:
    """Settled AR noise with random loss."""
    return lose(random, drive(random.standard_normal((samples + 500, channels)), model)[500:], loss)


def lose(random: Random, x: Floats, loss: float) -> Floats:
    """A copy in which each sample is lost with this probability."""
    return np.where(random.random(x.shape) < loss, np.nan, x)


def alerts_of(
    values: Floats, nodes: Iterable[sar.Node] | None = None, rows: int = 8192
) -> list[tuple[int, sar.Alert]]:
    """Each alert, after the index of the sample that follows it in the stream."""
    chain = sar.Pipeline(list(nodes or [sar.BurgSpectrum(), sar.Whitener(), sar.Monitor()]))
    found, place = [], 0
    for start in [*range(0, len(values), rows), None]:
        block = None if start is None else sar.Block(values[start : start + rows], start)
        for message in chain.flush() if block is None else chain.push(block):
            if isinstance(message, sar.Block):
                place = message.stop
            elif isinstance(message, sar.Alert):
                found.append((place, message))
    return found


@dataclass(frozen=True)
class Event:
    """`make(innovations, onset)` gives a signal on which an alert of `kind` is due."""

    name: str
    kind: str
    make: Callable[[Floats, int], Floats]


def _added(size: float, length: int) -> Callable[[Floats, int], Floats]:
    def make(e: Floats, onset: int) -> Floats:
        x = drive(e)
        x[onset : onset + length] += size
        return x

    return make


def _scaled(factor: float, length: int) -> Callable[[Floats, int], Floats]:
    def make(e: Floats, onset: int) -> Floats:
        e[onset : onset + length] *= factor
        return drive(e)

    return make


def _held(value: float | None, length: int) -> Callable[[Floats, int], Floats]:
    def make(e: Floats, onset: int) -> Floats:
        x = drive(e)
        x[onset : onset + length] = x[onset] if value is None else value
        return x

    return make


def _switched(one: sar.ARModel, other: sar.ARModel) -> Callable[[Floats, int], Floats]:
    def make(e: Floats, onset: int) -> Floats:
        x = drive(e, one)
        for n in range(onset, len(x)):
            x[n] = other.coefficients @ x[n - other.order : n][::-1] + e[n]
        return x

    return make


def _with_tone(e: Floats, onset: int) -> Floats:
    x = drive(e)
    x[onset:] += 0.7 * np.sin(1.6 * np.arange(len(x) - onset))[:, None]
    return x


_EVER = 10**9
EVENTS = (
    Event("spike of 20 sigma", "outlier", _added(20, 1)),
    Event("noise times 1.6", "noise", _scaled(1.6, _EVER)),
    Event("stuck sensor", "stuck", _held(None, _EVER)),
    Event("the paper's change of coefficients", "dynamics", _switched(BEFORE, AFTER)),
    Event("the same change, reversed", "dynamics", _switched(AFTER, BEFORE)),
    Event("spike of 10,000 sigma", "outlier", _added(1e4, 1)),
    Event("noise times 10", "noise", _scaled(10, _EVER)),
    Event("noise halved", "noise", _scaled(0.5, _EVER)),
    Event("16 samples at 6 times the noise", "burst", _scaled(6, 16)),
    Event("64 samples at 3 times the noise", "burst", _scaled(3, 64)),
    Event("200 samples at twice the noise", "burst", _scaled(2, 200)),
    Event("stuck at a rail for 300 samples", "stuck", _held(50, 300)),
    Event("step of 10 sigma", "dynamics", _added(10, _EVER)),
    Event("a tone appears", "dynamics", _with_tone),
)


def scene(event: Event, random: Random, onset: int, channels: int, after: int = 4000) -> Floats:
    """The event at 20% loss, which spares its first sample, on independent channels."""
    x = event.make(random.standard_normal((onset + after, channels)), onset)
    y = lose(random, x, 0.2)
    y[onset] = x[onset]
    return y
