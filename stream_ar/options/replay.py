"""How a recording is played back."""

import math
from dataclasses import dataclass

from stream_ar.errors import InputError
from stream_ar.options.base import FLAG, Options, Rule, number, option, positive, whole

PROBABILITY = number("from 0 to 1", lambda value: 0 <= value <= 1, "Q")
_SECONDS = number("of seconds, 0 or more", lambda value: value >= 0, "SECONDS")
_SPEED = Rule(
    'a number above 0, or "max"',
    lambda value: value == math.inf or positive().accepts(value),
    float,
    lambda word: math.inf if word == "max" else float(word),
    "X|max",
)


@dataclass(kw_only=True, eq=False)
class ReplayOptions(Options):
    """The pace, the part and the damage."""

    speed: float = option(1.0, _SPEED, "How many times faster than it was recorded.")
    start: float = option(0.0, _SECONDS, "Begin this long after the first sample.")
    stop: float | None = option(None, _SECONDS, "End this long after the first sample.")
    loop: bool = option(False, FLAG, "Start again at the end, until stopped.")
    loss: float = option(0.0, PROBABILITY, "Lose each sample with this probability.")
    seed: int = option(0, whole(0), "The seed of the losses.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stop is not None and self.stop <= self.start:
            raise InputError(f"stop={self.stop:g} must come after start={self.start:g}")
