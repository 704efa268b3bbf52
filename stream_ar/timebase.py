"""What time it is at each sample index."""

from dataclasses import dataclass

import numpy as np

from stream_ar.codec import storable
from stream_ar.samples import Floats


@storable
@dataclass(frozen=True)
class Timebase:
    """From sample `index` on, sample `i` is at `origin + (i - index) * step`.

    A source sends one before its first block, and another when its clock drifts or breaks. In a
    stream without one, sample `i` is at `i / rate` seconds.
    """

    index: int
    origin: float
    step: float
    kind: str = "number"

    @property
    def dated(self) -> bool:
        """Whether `seconds` counts from 1970-01-01 UTC."""
        return self.kind != "number"

    def seconds(self, start: int, count: int) -> Floats:
        """The times of `count` samples from index `start`, in seconds."""
        return self.origin + (start - self.index + np.arange(count, dtype=np.float64)) * self.step
