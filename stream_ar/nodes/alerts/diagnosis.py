"""Says what tripped a test on the whitened signal, and when it began.

Explanations are compared by deviance: twice the log likelihood ratio against "nothing happened".
Its square root is an event's strength in sigmas.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from stream_ar.kernels.monitor import colour, energy, lookout
from stream_ar.samples import Floats

HOLD = 352  # slots: what still goes on this long after it began is a change, and not a burst
LEAST_TAIL = 12  # ordinary samples that must follow a burst before it is over
_ONSET_MARGIN = 4.0  # of deviance: the onset is the latest that explains nearly as much as the best
_CLEAR, _OVERWHELMING = 12.0, 80.0  # deviances
_COLOURED = 30.0  # a distance that noise exceeds twice in 10,000 times
_LEAST_CHANGE = 48  # samples
_OFFSET = 0.1  # the share of the power from which an offset is the story


@dataclass(frozen=True)
class Finding:
    """An explanation, which starts at slot `onset` of the evidence."""

    kind: str
    onset: int
    strength: float
    text: str
    size: float  # a transient's deviance, or a change's deviance a sample
    lasting: bool = False
    expected: bool = False  # the model's errors explain it, or it is a return to the model


@dataclass(frozen=True)
class Usual:
    """What was known of a channel when its test tripped."""

    rate: float  # Hz
    level: float
    coarseness: float
    colour: Floats
    colour_count: float  # the samples behind it
    echo: int  # the samples over which the whitening filter spreads a spike
    adrift: bool  # the signal wanders too slowly for its model to know its mean yet


class Evidence:
    """A channel's recent whitened slots. The first `tripped` of them led to the trip."""

    def __init__(self, whitened: Floats, tripped: int, cause: int, usual: Usual) -> None:
        self._length, self._cause, self._usual = len(whitened), cause, usual
        self._slots: NDArray[np.intp] = np.flatnonzero(whitened == whitened)
        self._z = np.clip(whitened[self._slots], -1e50, 1e50) / math.sqrt(max(usual.level, 1e-100))
        excess = (1 - usual.coarseness) * (self._z**2 - 1)
        self._energy = 1 + excess - usual.coarseness * np.minimum(excess, energy.ONE_COUNT)
        self._tripped = int(self._slots.searchsorted(tripped))

    def judge(self, last_chance: bool) -> Finding | int | None:
        """A finding, or the most slots to wait for more evidence, or None if there is nothing."""
        if not self._tripped:
            return None
        since = self._energy[self._tripped :]
        if self._cause == lookout.FALL and since.max(initial=0) > 2 * _OVERWHELMING:
            # A spike must not hide in a lull. If the lull lasts, it will trip again.
            self._cause, self._tripped = lookout.RISE, self._tripped + int(since.argmax()) + 1
        verdict = self._explain(last_chance)
        if isinstance(verdict, Finding) and self._usual.adrift and self._is_drift(verdict):
            return replace(verdict, expected=True)
        return verdict

    def _explain(self, last_chance: bool) -> Finding | int:
        first, last, deviance = self._stretch(rising=self._cause != lookout.FALL)
        if self._cause == lookout.RECOLOURED and deviance < 4 * _CLEAR:
            return self._new_dynamics(self._tripped)
        remaining = 0 if last_chance else int(self._slots[first]) + HOLD - self._length
        if self._cause != lookout.FALL and self._is_over(first, last, deviance, remaining <= 0):
            return self._transient(first, last, deviance)
        if remaining > 0:
            return remaining
        # A great change of noise is named so although it comes with some colour: a refit's after a
        # rise, and after a fall the model's own small errors, which no longer drown.
        share = 3 if self._cause == lookout.FALL else 10
        coloured = self._distance(first) > max(_COLOURED, deviance / share)
        if self._cause == lookout.RECOLOURED or coloured or _is_shifted(self._z[first:]):
            return self._new_dynamics(len(self._z))
        return self._new_noise(first, last, deviance)

    def _stretch(self, rising: bool) -> tuple[int, int, float]:
        """The samples around the trip whose energy is least usual, and their deviance."""
        sign = 1 if rising else -1
        before = sign * _deviances(self._energy[: self._tripped][::-1])
        first = self._tripped - 1 - int(before.argmax())
        last = first + 1 + int((sign * _deviances(self._energy[first:])).argmax())
        before = sign * _deviances(self._energy[:last][::-1])
        return last - _shortest(before), last, max(float(before.max()), 0.0)

    def _is_over(self, first: int, last: int, deviance: float, final: bool) -> bool:
        """Whether the samples after a rise are ordinary. The weaker it was, the more it takes."""
        length, tail = last - first, self._energy[last:]
        if final and len(self._z) - first < _LEAST_CHANGE:
            return True
        if len(tail) < max(LEAST_TAIL, length // (3 if final else 2)):
            return False
        ended = deviance - _deviance(self._energy[first:])
        brief = length <= self._usual.echo
        if ended > _OVERWHELMING:
            return _deviance(tail) < _CLEAR / 2 or (final and (brief or tail.mean() < 2))
        rather_than_doubled = len(tail) * math.log(2) - tail.sum() / 2
        if final:
            ordinary = _deviance(tail) < _CLEAR and (ended > _CLEAR or 2 * length < len(tail))
        else:
            ordinary = ended > _CLEAR and rather_than_doubled > (_CLEAR if brief else 2 * _CLEAR)
        return ordinary and self._distance(last) < 2 * _CLEAR

    def _is_drift(self, finding: Finding) -> bool:
        last = len(self._z) if finding.lasting else self._tripped
        z = self._z[self._slots.searchsorted(finding.onset) : last]
        if len(z) < LEAST_TAIL:
            return False
        offset, power = float(z.mean()), float((z**2).mean())
        return _OFFSET * power < offset**2 < 9 and power - offset**2 < 2

    def _transient(self, first: int, last: int, deviance: float) -> Finding:
        stretch = self._energy[first:last]
        # The echo of a spike can be larger than the spike itself.
        peak = first + int((stretch >= min(9.0, stretch.max())).argmax())
        spike = self._energy[peak : min(last, peak + self._usual.echo)]
        if spike.max() > energy.CLIP and (spike - 1).sum() >= 0.85 * (stretch - 1).sum():
            z = float(self._z[peak + (spike >= max(energy.CLIP, spike.max() / 4)).argmax()])
            side = "above" if z > 0 else "below"
            text = f"A sample lay {_figure(abs(z))} sigma {side} its prediction."
            return Finding("outlier", int(self._slots[peak]), abs(z), text, deviance)
        onset = int(self._slots[first])
        text = (
            f"A burst of {self._slots[last - 1] + 1 - onset} samples held "
            f"{_figure(float(stretch.mean()))} times the usual energy."
        )
        return Finding("burst", onset, math.sqrt(deviance), text, deviance)

    def _new_noise(self, first: int, last: int, deviance: float) -> Finding:
        squares = self._z[first:last] ** 2
        ratio = float(squares.mean())
        text = f"The noise {'rose' if ratio > 1 else 'fell'} to {_times(ratio)}."
        surprise = _deviance(squares * self._usual.level)  # against the model's own level
        if ratio < 1:
            expected = surprise > -_CLEAR
        else:
            expected = surprise < _CLEAR and (ratio < 1.8 or surprise > -_CLEAR)
        size = deviance / max(last - first, 2 * _LEAST_CHANGE)
        onset = int(self._slots[first])
        return Finding("noise", onset, math.sqrt(deviance), text, size, True, expected)

    def _new_dynamics(self, last: int) -> Finding:
        backwards = self._z[:last][::-1]
        colours = self._colours(backwards)
        by_energy = abs(_deviances(self._energy[:last][::-1]))
        deviances = self._distances(colours, self._usual.colour) + by_energy
        deviances[: min(_LEAST_CHANGE, last) - 1] = 0
        # A large rise lends its colour to any quiet samples beside it, so its energy dates it.
        length = _shortest(by_energy if by_energy.max() > 2 * _OVERWHELMING else deviances)
        best = int(deviances.argmax())
        from_white, usually = ((best + 1) * (k @ k) for k in (colours[best], self._usual.colour))
        whiter = from_white < max(2 * _CLEAR, usually)
        expected = bool(whiter) and _deviance(self._energy[last - best - 1 : last]) < 2 * _CLEAR
        deviance = max(float(deviances[best]) - colour.LAGS, 0.0)
        text = _describe(
            backwards[: best + 1], colours[best] - self._usual.colour, self._usual.rate
        )
        size = deviance / max(best + 1, 2 * _LEAST_CHANGE)
        onset = int(self._slots[last - length])
        return Finding("dynamics", onset, math.sqrt(deviance), text, size, True, expected)

    def _colours(self, z: Floats) -> Floats:
        """The partial autocorrelations of each leading part of `z`, which no spike may sway."""
        median = float(np.partition(abs(z), len(z) // 2)[len(z) // 2])
        reach = math.sqrt(energy.CLIP) * max(1.0, 1.48 * median)
        return growing_colours(np.clip(z, -reach, reach))

    def _distance(self, first: int) -> float:
        """How far the colour of the samples from `first` on lies from the usual."""
        return float(self._distances(self._colours(self._z[first:]), self._usual.colour)[-1])

    def _distances(self, colours: Floats, other: Floats) -> Floats:
        unknown = colour.LEAST_WINDOW / (self._usual.colour_count + 1) ** 2
        variances = 1 / np.arange(1, len(colours) + 1) + unknown
        counts = (1 - self._usual.coarseness) ** 2 / variances
        distances: Floats = counts * ((colours - other) ** 2).sum(axis=1)
        return distances


def growing_colours(z: Floats) -> Floats:
    """Row n holds the partial autocorrelations of `z[: n + 1]`."""
    colours = np.empty((len(z), colour.LAGS))
    colour.growing_colours(z, colours, np.zeros((1, colour.SIZE)))
    return colours


def _deviances(energies: Floats) -> Floats:
    """For each leading part, the deviance of its having its own variance: negative if lower."""
    counts = np.arange(1.0, len(energies) + 1)
    ratios = energies.cumsum() / counts + 1e-12
    deviances: Floats = np.copysign(counts * (ratios - 1 - np.log(ratios)), ratios - 1)
    return deviances


def _deviance(energies: Floats) -> float:
    ratio = float(energies.sum()) / len(energies) + 1e-12
    return math.copysign(len(energies) * (ratio - 1 - math.log(ratio)), ratio - 1)


def _shortest(deviances: Floats) -> int:
    """The fewest samples that explain nearly as much as any number does."""
    return 1 + int((deviances >= deviances.max() - _ONSET_MARGIN).argmax())


def _is_shifted(z: Floats) -> bool:
    return bool(z.mean() ** 2 > 2 * _OFFSET * max(float((z**2).mean()), 1.0))


def _describe(z: Floats, shift: Floats, rate: float) -> str:
    offset, power = float(z.mean()), float((z**2).mean())
    if _is_shifted(z):
        side = "above" if offset > 0 else "below"
        return (
            f"The level shifted: samples lie {_figure(abs(offset))} sigma {side} their prediction."
        )
    # To first order, partial autocorrelations are the cosine series of the log spectrum.
    response = 2 * np.fft.rfft([0.0, *shift], 40).real
    place = int(abs(response).argmax())
    side = "more" if response[place] > 0 else "less"
    band = f"near {_figure(rate * place / 40)} Hz" if place else "at the lowest frequencies"
    errors = "" if 0.8 < power < 1.25 else f", and prediction errors of {_times(power)}"
    return f"The dynamics changed: {side} power {band}{errors}."


def _times(variance_ratio: float) -> str:
    return f"{_figure(math.sqrt(variance_ratio))} times the usual size"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 10 <= value < 1e9 else f"{value:.2g}"
