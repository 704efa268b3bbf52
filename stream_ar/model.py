"""The autoregressive model."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from stream_ar.codec import storable
from stream_ar.errors import InputError
from stream_ar.samples import Floats, as_samples


@storable
@dataclass(frozen=True, eq=False, init=False)
class ARModel:
    """`x[n] - mean = sum(a[k] * (x[n-1-k] - mean)) + e[n]`, with `var(e) = variance`.

    `coefficients` is `a`, a read-only array. A model need not be stationary; the methods that need
    a stationary one say so.

    >>> ARModel([1.5, -0.7]).order
    2
    """

    coefficients: Floats
    variance: float
    mean: float

    def __init__(self, coefficients: ArrayLike, variance: float = 1.0, mean: float = 0.0) -> None:
        a = as_samples(coefficients, "coefficients")
        if np.ndim(coefficients) != 1 or np.isnan(a).any():
            raise InputError(f"coefficients={coefficients!r} must be a flat list of finite numbers")
        if not (isinstance(variance, Real) and 0 <= float(variance) < math.inf):
            raise InputError(f"variance={variance!r} must be a finite number, 0 or more")
        if not (isinstance(mean, Real) and math.isfinite(mean)):
            raise InputError(f"mean={mean!r} must be a finite number")
        a = a.reshape(-1)
        a.flags.writeable = False
        vars(self).update(coefficients=a, variance=float(variance), mean=float(mean))

    @property
    def order(self) -> int:
        """The number of coefficients."""
        return len(self.coefficients)

    def psd(self, frequencies: ArrayLike, rate: float = 1.0) -> Floats:
        """The one-sided density at `frequencies` (Hz), in unit²/Hz.

        Its area from 0 to `rate / 2` is the variance of the process.

        >>> ARModel([], variance=1.0).psd([0.0, 25.0], rate=100.0)
        array([0.02, 0.02])
        """
        rate = check_rate(rate)
        z = np.exp(-2j * np.pi * np.asarray(frequencies, dtype=np.float64) / rate)
        response = 1 - z * np.polyval(self.coefficients[::-1], z)
        with np.errstate(divide="ignore"):
            density: Floats = 2 * self.variance / rate / np.abs(response) ** 2
        return density

    def simulate(self, n: int, seed: int | np.random.Generator | None = 0) -> Floats:
        """`n` samples with Gaussian innovations, the same for the same seed.

        A stationary model starts in its stationary distribution, and any other at its mean.

        >>> ARModel([1.5, -0.7]).simulate(100, seed=1).shape
        (100,)
        """
        from stream_ar.kernels.levinson import synthesize

        if not isinstance(n, Integral) or n < 0:
            raise InputError(f"n={n!r} must be a whole number, 0 or more")
        x = np.random.default_rng(seed).standard_normal(n)
        synthesize(self.coefficients.copy(), x)
        if not np.isfinite(x).all():
            raise InputError(f"{self!r} is explosive, and overflows within n={n} samples")
        return self.mean + math.sqrt(self.variance) * x

    def _key(self) -> tuple[float, ...]:
        return (self.variance, self.mean, *self.coefficients.tolist())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ARModel) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        a = np.array2string(self.coefficients, separator=", ", threshold=16, max_line_width=999)
        return f"ARModel({a}, variance={self.variance:.6g}, mean={self.mean:.6g})"


def check_rate(rate: float) -> float:
    """A sampling rate as a float, or an error."""
    if not (isinstance(rate, Real) and 0 < float(rate) < math.inf):
        raise InputError(f"rate={rate!r} must be a finite number of Hz, above 0")
    return float(rate)


def check_stationary(model: ARModel) -> None:
    """Refuse a model that has no stationary distribution."""
    from stream_ar.kernels.levinson import step_down

    if not step_down(model.coefficients.copy(), np.empty(model.order)):
        raise InputError(
            f"model={model!r} must be stationary, and has a pole on or outside the unit circle"
        )
