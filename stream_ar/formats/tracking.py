"""Follows a drifting clock, so that each timestamp finds its slot."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_ar.samples import Floats

_POINTS = 512  # the latest samples, through which the line is fitted
_SOON, _CALM = 128, 1024  # samples between fits: at most, and while the times are exact
_SETTLED = 16  # samples before the jitter is known
_CHANCE = 0.25  # residuals that spread this much, of 0.289 for chance, say nothing about drift
_PULL = 0.7  # the share of its residual by which a sample moves a loose line
_SLACK = 0.2  # steps that a loose line may move before the output's times follow
_DRIFT = 0.1  # how far the step may stray from the nominal one


@dataclass
class Tracker:
    """A line from time to slot: slot `base` is `zero` ticks after `origin`, and then `step` apart.

    It is fitted anew after fixed numbers of samples, so it does not depend on their batching. When
    the sampling jumps to another phase, the line stays and `bias` follows, so that jitter about a
    slot's edge does not crowd some slots and empty others. A `rigid` line never moves. A
    `loose` one moves with every sample, for a clock whose errors add up.
    """

    origin: Any
    base: int
    nominal: float
    step: float
    rigid: bool = False
    loose: bool = False
    zero: float = 0.0
    bias: float = 0.0
    spread: float = 0.0  # the jitter, in steps
    reach: float = 1.0  # a larger residual is a jump of phase
    seen: int = 0
    trusted: int = 0  # samples behind the first line, which fewer must not overrule
    until_fit: int = 2
    slots: list[int] = field(default_factory=list)
    elapsed: list[float] = field(default_factory=list)

    def restarted(self, origin: Any, base: int) -> "Tracker":
        """The same clock after a break."""
        return Tracker(origin, base, self.nominal, self.step, self.rigid, self.loose)

    def position(self, times: Any) -> Any:
        """Where times fall, in steps from slot `base`, allowing for the present phase."""
        return ((times - self.origin) - self.zero) / self.step - self.bias

    def fraction(self, slot: int) -> float:
        """The ticks from `origin` to a slot."""
        return self.zero + (slot - self.base) * self.step

    def follow_one(self, time: Any) -> tuple[int, float]:
        """Learn from a sample. Returns its slot, and how many steps after that slot it lies."""
        position = self.position(time)
        steps = math.floor(position + 0.5)
        if (
            not self.loose
            and abs(position - steps) > self.reach
            and self._has_crept(position - steps)
        ):
            self.loose, self.until_fit = True, 1
        if self.loose:
            return self.base + steps, self._pull(steps, position - steps)
        position += self.bias
        if abs(position - self.bias - steps) > self.reach:
            steps = math.floor(position + 0.5)
            self.bias = position - steps if abs(position - steps) > self.reach else 0.0
        elif not self.rigid:
            self.slots.append(steps)
            self.elapsed.append((time - self.origin) - self.bias * self.step)
        self._count(1)
        return self.base + steps, position - steps

    def _pull(self, steps: int, residual: float) -> float:
        """Move a loose line towards a sample, and return what is left of its residual."""
        self._count(1)
        # Samples that come faster than the slots would drag the line along with them.
        self.slots = [*self.slots[-2:], steps]
        if len({*self.slots}) < len(self.slots):
            return residual
        self.zero += _PULL * residual * self.step
        return (1 - _PULL) * residual

    def _has_crept(self, residual: float) -> bool:
        """Whether the samples came this far from the line by small moves, and not by a jump."""
        slots, elapsed = np.array(self.slots[-_SETTLED:]), np.array(self.elapsed[-_SETTLED:])
        residuals = np.append((elapsed - self.zero) / self.step - slots, residual)
        moves = np.abs(np.diff(residuals))
        restless = len(moves) == _SETTLED and np.median(moves) > 0.004
        return bool(restless and (np.diff(slots) > 0).all() and moves[-1] < self.reach / 2)

    def follow(self, times: NDArray[Any], slots: NDArray[np.int64]) -> None:
        """Learn from at most `until_fit` samples, all within reach of their slots."""
        if not self.rigid:
            self.slots += (slots[-_POINTS:] - self.base).tolist()
            self.elapsed += ((times[-_POINTS:] - self.origin) - self.bias * self.step).tolist()
        self._count(len(times))

    def _count(self, samples: int) -> None:
        self.seen += samples
        self.until_fit -= samples

    def fit(self) -> None:
        """Move the line to the latest samples."""
        del self.slots[:-_POINTS], self.elapsed[:-_POINTS]
        self.until_fit = _CALM if self.rigid else min(_SOON, max(2, self.seen // 4))
        if self.loose:
            self.until_fit = 1
        if self.loose or len(self.slots) < 2 or self.seen < self.trusted:
            return
        slots = np.array(self.slots, np.float64)
        late: Floats = (np.array(self.elapsed) - self.zero) / self.step - slots
        centre, shift = float(slots.mean()), float(late.mean())
        slots -= centre
        late -= shift
        step = self._likely_step(slots, late)
        late -= (step / self.step - 1) * slots
        spread = math.sqrt(late @ late / (len(late) - 1))
        if spread > _CHANCE or abs(step / self.nominal - 1) > _DRIFT:
            return
        if abs(shift) > 1e-6 or step != self.step:
            self.zero += shift * self.step + centre * (self.step - step)
            self.step = step
        self.spread = spread
        if len(slots) >= _SETTLED:
            # Errors that add up spread far more widely than their single moves do.
            jitter = min(spread, float(np.diff(late).std()))
            self.reach = max(0.25, 6 * jitter)
        if len(slots) == _POINTS and max(spread, abs(shift)) < 1e-3:
            self.until_fit = _CALM

    def _likely_step(self, slots: Floats, late: Floats) -> float:
        """The fitted step, if the samples can tell it from the nominal and the present one."""
        leverage = float(slots @ slots)
        if len(slots) < _SETTLED // 2 or not leverage:
            return self.step
        slope = float(slots @ late) / leverage
        variance = max(0.0, float(late @ late) - slope**2 * leverage) / (len(slots) - 2)
        margin = max(3 * math.sqrt(variance / leverage), 1e-12)
        for step in (self.nominal, self.step):
            if abs(step / self.step - 1 - slope) <= margin:
                return step
        return self.step * (1 + slope)

    def departs(self, slot: int, fraction: float) -> bool:
        """Whether a slot's announced time is further from the line than jitter excuses."""
        distance = abs(self.fraction(slot) - fraction) / self.step
        return self.seen >= _SETTLED and distance > (
            _SLACK if self.loose else max(0.02, self.spread)
        )
