"""What to simulate, and what to lose of it."""

from dataclasses import dataclass

from stream_ar import limits
from stream_ar.errors import InputError
from stream_ar.options.base import Options, choice, number, option, positive, several, whole
from stream_ar.options.replay import PROBABILITY

_ANY = number("that is finite", lambda value: True)


@dataclass(kw_only=True, eq=False)
class SimulationOptions(Options):
    """The signal and its losses."""

    signal: str = option(
        "paper",
        choice("paper", "spacecraft"),
        "The AR(2) of Zgheib et al., which changes half-way, or six spacecraft sensors.",
    )
    coefficients: tuple[float, ...] = option(
        (), several(_ANY, "A1,A2"), "Simulate this AR model instead."
    )
    variance: float = option(1.0, positive(), "That model's innovation variance.")
    mean: float = option(0.0, _ANY, "That model's mean.")
    samples: int = option(50_000, whole(1), "The record's length.")
    channels: int = option(1, whole(1, limits.CHANNELS), "How many independent copies.")
    rate: float | None = option(
        None, positive("HZ"), "Samples a second: 1, or the spacecraft's 10."
    )
    loss: float = option(0.0, PROBABILITY, "Lose each sample with this probability.")
    bursts: float = option(0.0, PROBABILITY, "Start a gap at each sample with this probability.")
    burst_length: tuple[int, ...] = option(
        (5, 15), several(whole(1, limits.GAP), "MIN,MAX"), "The length of those gaps."
    )
    seed: int = option(0, whole(0), "The seed of the signal and the losses.")

    def __post_init__(self) -> None:
        super().__post_init__()
        lengths = self.burst_length
        if len(lengths) not in (1, 2) or lengths[0] > lengths[-1]:
            raise InputError(f"burst_length={lengths} must be a length, or the least and the most")
        if self.signal == "spacecraft" and (self.coefficients or self.channels > 1):
            raise InputError("the spacecraft has its own channels and coefficients; give neither")
        if not self.coefficients and (self.variance, self.mean) != (1.0, 0.0):
            raise InputError("variance and mean belong to a model; give its coefficients too")
        size = self.samples * (6 if self.signal == "spacecraft" else self.channels)
        if size > limits.SIMULATED_VALUES:
            raise InputError(
                f"samples times channels is {size:,}, and the limit is {limits.SIMULATED_VALUES:,}"
            )
