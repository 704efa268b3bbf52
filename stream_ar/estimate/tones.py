"""The exact model of a signal that is nothing but sinusoids.

Burg's recursion never revisits a reflection coefficient, so on a few periods without noise it
misplaces the lines by several per cent. Such a signal obeys a recurrence that least squares finds.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_ar.kernels.levinson import step_down
from stream_ar.model import ARModel
from stream_ar.samples import Floats

_HIGHEST_ORDER = 32
_SAMPLES = 4096
_DAMPING = 1e-7  # a stationary model needs its poles inside the unit circle


def fit_tones(x: Floats, highest: int, noise: float) -> ARModel | None:
    """The shortest undamped recurrence that leaves less than `noise` of power, if there is one.

    `x` has no gaps, and is of about unit size.
    """
    for order in range(1, min(highest, _HIGHEST_ORDER, len(x) // 3) + 1):
        rows = sliding_window_view(x[:_SAMPLES], order + 1)
        design = np.column_stack([rows[:, -2::-1], np.ones(len(rows))])
        *a, constant = np.linalg.lstsq(design, rows[:, -1])[0]
        polynomial = np.r_[1.0, -np.array(a)]
        if np.mean((np.convolve(x, polynomial, "valid") - constant) ** 2) > noise:
            continue
        poles = np.roots(polynomial)
        if np.abs(np.abs(poles) - 1).max() > _DAMPING / 2 or np.abs(poles - 1).min() < 1e-5:
            return None  # a decay or a trend
        damped = np.array(-np.poly(poles * (1 - _DAMPING)).real[1:], np.float64)
        k = np.empty(order)
        if not step_down(damped, k):
            return None
        mean = constant / polynomial.sum()
        return ARModel(damped, np.mean((x - mean) ** 2) * np.prod((1 - k) * (1 + k)), mean)
    return None
