"""How fills of real channels are scored: hide samples, fill them, and compare with a plain fill.

The hidden samples after a record's first tenth and before its last 40 count. A score is the RMS
error over that of holding the last value (causal) or of linear interpolation (with lag), averaged
over loss seeds.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

import stream_ar as sar
from stream_ar.estimate.simulation import burst_loss, hold_last, random_loss
from stream_ar.samples import Floats

Loss = Callable[[Floats, int], Floats]

LOSSES: dict[str, Loss] = {
    "random": lambda x, seed: random_loss(x, 0.3, seed),
    "bursts": lambda x, seed: burst_loss(x, 0.01, seed),
    "long gaps": lambda x, seed: burst_loss(x, 0.0015, seed, (30, 300)),
}
CASES = (("random", 0), ("random", 32), ("bursts", 0), ("bursts", 32))
SHORT = 800


@dataclass(frozen=True)
class Trial:
    """A channel's truth and its lossy copies, a column for each seed."""

    truth: Floats
    lossy: Floats

    @classmethod
    def of(cls, x: Floats, loss: str, seeds: int, length: int | None = None) -> "Trial":
        """With a `length`, each seed takes another stretch of the record."""
        length = min(length or len(x), len(x))
        starts = np.linspace(0, len(x) - length, seeds).astype(int)
        stretches = [x[start : start + length] for start in starts]
        lossy = [LOSSES[loss](each, seed) for seed, each in enumerate(stretches)]
        return cls(np.column_stack(stretches), np.column_stack(lossy))

    def scored(self) -> Any:
        """Which samples count."""
        hidden = np.isnan(self.lossy) & ~np.isnan(self.truth) & ~np.isnan(hold_last(self.lossy))
        hidden[: len(hidden) // 10] = hidden[-40:] = False
        return hidden

    def ratios(self, filled: Floats, against: Floats) -> Floats:
        """Each seed's RMS error over another fill's, leaving out seeds where that has none."""
        scored = self.scored()
        ours, theirs = (
            np.sum(np.where(scored, each - self.truth, 0) ** 2, axis=0)
            for each in (filled, against)
        )
        return np.sqrt(ours[theirs > 0] / theirs[theirs > 0])


@dataclass(frozen=True)
class Score:
    """The mean and the worst seed's error ratio, and how often the 90% band held the truth."""

    ratio: float
    worst: float
    coverage: float


def interpolate(lossy: Floats) -> Floats:
    """Each column with straight lines across its gaps."""
    n = np.arange(len(lossy))
    return np.column_stack([np.interp(n, n[~np.isnan(y)], y[~np.isnan(y)]) for y in lossy.T])


def score(trial: Trial, lag: int, **options: Any) -> Score:
    """Score the reconstructor with these options."""
    result = sar.reconstruct(trial.lossy, lag=lag, **options)
    ratios = trial.ratios(result.values, (interpolate if lag else hold_last)(trial.lossy))
    covered = np.abs(result.values - trial.truth) <= 1.645 * result.std
    return Score(ratios.mean(), ratios.max(), covered[trial.scored()].mean())


def score_cases(x: Floats, seeds: int, length: int | None = None, **options: Any) -> list[Score]:
    """A score for each of `CASES`."""
    return [score(Trial.of(x, loss, seeds, length), lag, **options) for loss, lag in CASES]


def geometric_mean(ratios: Iterable[float]) -> float:
    """The mean in which halving one series' error counts as much as halving another's."""
    return float(np.exp(np.mean(np.log(list(ratios)))))
