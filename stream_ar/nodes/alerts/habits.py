"""Keeps a channel quiet about what it does all the time.

Real telemetry has heavy tails and restless noise, so tests that are exact for Gaussian noise trip
far more often on it. Each recent event raises the size that the next one needs, up to twice the
largest of them. A channel with few events is not affected.
"""

import math

from stream_ar.kernels.monitor.lookout import HABIT
from stream_ar.nodes.alerts.calibration import limits_for
from stream_ar.nodes.alerts.diagnosis import Finding
from stream_ar.samples import Floats

# A channel's record: the last event's time and deviance, then a count and a largest size for
# transients, and the same for changes.
_WHEN, _DEVIANCE, _TRANSIENTS, _CHANGES = 0, 1, 2, 4
SIZE = 6

_TRANSIENT_STEP, _CHANGE_STEP = 1.5, 2.0
_HABITUAL = 9  # recent events, after which any size is a habit, such as a counter's wrapping
_AFTERMATH = 512  # samples in which a far weaker event is part of the one before
_LEAST_CHANGE = 0.1  # deviance a sample: noise up by a quarter


def is_news(record: Floats, finding: Finding, samples: float, rate: float, weight: float) -> bool:
    """Add an event to the channel's record, and say whether it stands out from those before it.

    The clock is the channel's measured `samples`, so that an outage does not erase its habits. The
    event counts as `weight` events, since widened limits hide others like it.
    """
    sigmas = limits_for(rate).sigmas
    elapsed = samples - record[_WHEN]
    # The false alarms that the caller asked for must not become a habit themselves.
    kept = math.exp(-elapsed * max(1 / HABIT, 10 * rate))
    record[_TRANSIENTS:] *= kept
    place = _CHANGES if finding.lasting else _TRANSIENTS
    count, largest = record[place : place + 2]
    least, step = (_LEAST_CHANGE, _CHANGE_STEP) if finding.lasting else (sigmas**2, _TRANSIENT_STEP)
    raised = least * step ** (count - 1) if count < _HABITUAL else math.inf
    needed = min(raised, 2 * largest) if count > 1 else 0.0
    deviance = finding.strength**2
    aftermath = elapsed < _AFTERMATH and deviance < record[_DEVIANCE] / 20

    record[place : place + 2] = count + weight, max(largest, finding.size)
    record[_WHEN], record[_DEVIANCE] = samples, deviance
    return finding.size >= needed and not aftermath
