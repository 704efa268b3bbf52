"""Keeps a channel quiet about what it does all the time.

Real telemetry has heavy tails and restless noise, so tests that are exact for Gaussian noise trip
far more often on it. Each recent event raises the size that the next one needs, up to twice the
largest of them. A channel with few events is not affected.
"""

import math

from stream_ar.nodes.alerts.diagnosis import Finding
from stream_ar.samples import Floats

# A channel's record: the last event's slot and deviance, then a count and a largest size for
# transients, and the same for changes.
_WHEN, _DEVIANCE, _TRANSIENTS, _CHANGES = 0, 1, 2, 4
SIZE = 6

_MEMORY = 8192  # slots
_STEP = 1.5
_AFTERMATH = 512  # slots in which a far weaker event is part of the one before
_LEAST_CHANGE = 0.1  # deviance a sample: noise up by a quarter


def is_news(record: Floats, finding: Finding, onset: int, rate: float, sigmas: float) -> bool:
    """Add an event to the channel's record, and say whether it stands out from those before it."""
    elapsed = max(onset - record[_WHEN], 0.0)
    # The false alarms that the caller asked for must not become a habit themselves.
    kept = math.exp(-elapsed * max(1 / _MEMORY, 10 * rate))
    record[_TRANSIENTS:] *= kept
    place = _CHANGES if finding.lasting else _TRANSIENTS
    count, largest = record[place : place + 2]
    least = _LEAST_CHANGE if finding.lasting else sigmas**2
    needed = min(least * _STEP ** min(count - 1, 100), 2 * largest) if count > 1 else 0.0
    deviance = finding.strength**2
    aftermath = elapsed < _AFTERMATH and deviance < record[_DEVIANCE] / 20

    record[place : place + 2] = count + 1, max(largest, finding.size)
    record[_WHEN], record[_DEVIANCE] = onset, deviance
    return finding.size >= needed and not aftermath
