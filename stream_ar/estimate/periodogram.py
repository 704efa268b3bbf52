"""The Lomb-Scargle periodogram of a record with lost samples, to set beside a model's spectrum."""

import numpy as np

from stream_ar.samples import Floats


def lomb_scargle(x: Floats, points: int, rate: float) -> Floats:
    """A one-sided density at `points` frequencies from 0 to `rate / 2`, from the slots' times.

    It is the power of the least-squares sinusoid at each frequency. On a grid, all the sums that
    this takes are Fourier transforms: of the samples, and of the mask at twice the frequency.
    """
    times = np.flatnonzero(~np.isnan(x))
    size, count = 2 * (points - 1), len(times)
    signal = np.fft.rfft(np.bincount(times % size, x[times] - x[times].mean(), size))
    mask = np.fft.rfft(np.bincount(2 * times % size, minlength=size))
    signal *= np.exp(-0.5j * np.angle(mask))  # from this origin, sine and cosine are orthogonal
    cosines, sines = (count + np.abs(mask)) / 2, (count - np.abs(mask)) / 2
    power = signal.real**2 / cosines + signal.imag**2 / np.where(sines > 1e-6, sines, np.inf)
    return np.asarray(power / rate)
