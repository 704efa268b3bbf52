"""One step of Burg's recursion, and the criteria that choose where it should have stopped.

Equation numbers are those of Martini, Schmidt and Del Pozzo (2021).
"""

import math

from stream_ar.kernels.compiler import kernel, step
from stream_ar.kernels.levinson import Floats, raise_order, step_down

FPE, CAT, OBD, AIC, BIC = range(5)

# The rows of a path, with a column for each order m from 1: the reflection coefficient, the summed
# power of the errors that it came from over the signal's, and the stretches of m + 1 samples.
K, ERRORS, STRETCHES = range(3)

# A reflection coefficient from fewer stretches than this is noise (Broersen et al. 2004).
FEWEST_TERMS = 10.0

_MARGIN = 1e-13  # between a pole and the unit circle
_LEAST_GAIN = 1e-12  # of 1 - k², which keeps that margin
_SAFE_GAIN = 1e-6  # over all orders, above which no pole comes near it


@step
def reflection(plus: float, minus: float, least: float) -> tuple[float, float]:
    """Burg's k and 1 - k², from the sums of (f + b)² and (f - b)² over the prediction errors.

    Where 1 - k² would fall below `least`, as for a signal without noise, it is `least`.
    """
    both = plus + minus
    gain = 4 * (plus / both) * (minus / both)
    least = min(1.0, max(least, _LEAST_GAIN))
    if gain > least:
        return (plus - minus) / both, gain
    return math.sqrt(1 - least) if plus > minus else -math.sqrt(1 - least), least


@step
def ceiling(count: float) -> float:
    """The highest order worth trying on `count` samples (18)."""
    return 2 * count / math.log(2 * count)


@step
def _is_unrepresentative(path: Floats, m: int, count: float, power: float) -> bool:
    """Whether order m's stretches seem to have missed the signal's events.

    The few long stretches of a signal that moves in rare steps may all be flat. Their errors are
    then smaller than the `power` left by the orders before, or a large k comes out of nowhere.
    """
    terms, share = path[STRETCHES, m - 1], path[K, m - 1] * path[K, m - 1]
    quiet = terms < count / 2 and path[ERRORS, m - 1] < (0.1 + share / 2) * terms * power
    sudden = m > 2 and share > 0.75 and path[K, m - 2] * path[K, m - 2] < 0.5
    return bool(quiet or (sudden and terms < min(60.0, count / 4)))


@kernel
def choose_order(path: Floats, highest: int, count: float, criterion: int, a: Floats) -> int:
    """The order up to `highest` at which the criterion is least. `a` is scratch space.

    Each order changes the criterion as it would on a complete record with as many stretches, so
    with nothing lost of the `count` samples these are the textbook rules.
    """
    loss, least, best, power = 0.0, 0.0, 0, 1.0
    precision, norm = 1.0, 0.0  # CAT's unbiased 1 / P_m, and OBD's sum of squared coefficients
    for m in range(1, highest + 1):
        k, terms = path[K, m - 1], path[STRETCHES, m - 1]
        if terms < max(2.0, min(FEWEST_TERMS, count / 2)) or m > ceiling(count):
            break
        if _is_unrepresentative(path, m, count, power):
            break
        n, gain = terms + m, (1 - k) * (1 + k)
        power *= gain
        # A coefficient from few stretches costs more when it is spurious, and so must be rarer.
        caution = 2 * max(0.0, math.log(count / n)) / n
        change = math.log(gain) + caution
        if criterion == FPE:  # (20)
            change += math.log((n + m + 1) / (n + m) * (n - m) / (n - m - 1))
        elif criterion == CAT:  # (22)
            before, precision = precision, precision * (n - m) / (n - m + 1) / gain
            change = precision * (1 / n + caution) - (precision - before)
        elif criterion == OBD:  # (23)
            raise_order(a, m - 1, k)
            before, norm = norm, 0.0
            for i in range(m):
                norm += a[i] * a[i]
            change += (math.log(count) + norm - before - (m + 2) * math.log(gain)) / n
        else:
            change += (2.0 if criterion == AIC else math.log(count)) / n
        loss += change
        if loss < least:
            least, best = loss, m
    return best


@step
def _is_safely_stationary(a: Floats, scratch: Floats) -> bool:
    """Whether the poles are inside the unit circle, and stay so when moved out a little."""
    if not step_down(a, scratch):
        return False
    for i in range(len(a)):
        scratch[i] = a[i] * (1 + _MARGIN * (i + 1))
    return step_down(scratch, scratch)


@kernel
def sound_coefficients(k: Floats, a: Floats, scratch: Floats) -> tuple[int, float]:
    """Write to `a` the highest order of `k` that is still stationary once rounded, then zeros.

    Returns that order, and its prediction error over the signal's power.
    """
    p = len(k)
    while True:
        gain = 1.0
        for m in range(p):
            raise_order(a, m, k[m])
            gain *= (1 - k[m]) * (1 + k[m])
        if gain > _SAFE_GAIN or _is_safely_stationary(a[:p], scratch[:p]):
            break
        p -= 1 + p // 16
    for m in range(p, len(a)):
        a[m] = 0.0
    return p, gain
