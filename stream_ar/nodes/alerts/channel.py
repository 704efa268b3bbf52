"""What to do when one of a channel's tests trips: wait, judge, raise an alert, learn anew."""

import math
from dataclasses import dataclass

import numpy as np

from stream_ar.kernels.monitor import colour, energy, runs
from stream_ar.kernels.monitor import lookout as look
from stream_ar.messages import Alert
from stream_ar.nodes.alerts import habits
from stream_ar.nodes.alerts.calibration import limits_for
from stream_ar.nodes.alerts.diagnosis import HOLD, Evidence, Finding, Usual
from stream_ar.samples import Floats

BACK = "back"  # the kind of a notice to `LinkWatch`, which goes no further

_FIRST_LOOK = 16  # slots
_FIRST_LOOK_AT_COLOUR = 64
_COARSE = 0.25  # half of the samples repeat: only steps of several counts can then be an event
_LEAST_STRENGTH = 0.9  # of an outlier's: a weaker finding does not bear its trip out


@dataclass
class Channel:
    """One channel's lane of the kernel's `state`, and its habits' `record`, before slot `now`."""

    name: str
    state: Floats
    record: Floats
    now: int
    rate: float  # Hz
    false_alarm_rate: float

    def __post_init__(self) -> None:
        self._sigmas = limits_for(self.false_alarm_rate).sigmas
        self._runs = self.state[look.RUNS : look.ENERGY]

    def attend(self, trips: int) -> list[Alert]:
        """Act on the bits of `trips`, and return the alerts that result."""
        alerts = []
        if trips & look.STUCK:
            alerts += self._stuck() if self._runs[runs.FROZEN] else self._freed()
        elif trips & look.DUE:
            alerts += self._look(self.now, last_chance=False)
        elif trips & (look.RISE | look.FALL | look.RECOLOURED):
            self._open(trips & -trips)
        if trips & look.SILENT:
            alerts.append(self._silent())
        elif trips & look.BACK:
            alerts.append(Alert(self.name, BACK, self.now, 0.0, ""))
        elif trips & look.DEGRADED:
            alerts.append(self._degraded())
        return alerts

    def conclude(self) -> list[Alert]:
        """Judge an open event on the evidence that there is."""
        return self._look(self.now, last_chance=True)

    def _open(self, cause: int) -> None:
        self.state[look.CAUSE], self.state[look.TRIPPED] = cause, self.now
        self.state[look.WAIT] = _FIRST_LOOK_AT_COLOUR if cause == look.RECOLOURED else _FIRST_LOOK

    def _look(self, stop: int, last_chance: bool) -> list[Alert]:
        cause, tripped, settled, echo, adrift = map(int, self.state[look.CAUSE : look.RESTLESS])
        if not cause:
            self._settle()
            return []
        first, waited = max(settled, self.now - look.HISTORY), self.now - tripped
        if not last_chance and 2 * self._runs[runs.REPEAT_AGE] > waited:
            verdict: Finding | int | None = waited  # it may yet prove stuck
        else:
            usual = Usual(
                self.rate,
                float(self.state[look.ENERGY + energy.LEVEL]),
                float(self._runs[runs.COARSENESS]),
                self.state[look.COLOUR + colour.USUAL :][: colour.LAGS],
                float(self.state[look.COLOUR + colour.TOTAL + colour.N]),
                echo,
                bool(adrift),
            )
            past = self.state[look.PAST :][np.arange(first, stop) % look.HISTORY]
            verdict = Evidence(past, tripped - first, cause, usual).judge(
                last_chance or waited >= 2 * HOLD
            )
        if isinstance(verdict, int):
            self.state[look.WAIT] = min(verdict, max(_FIRST_LOOK, waited // 2))
            return []
        self._settle()
        return [] if verdict is None else self._act_on(verdict, first + verdict.onset, cause)

    def _act_on(self, finding: Finding, onset: int, cause: int) -> list[Alert]:
        if finding.lasting:
            self.state[look.ENERGY : look.PAST] = 0
        elif finding.kind == "burst" or cause == look.RECOLOURED:
            self._forget_recent_colour()
        coarse = self._runs[runs.COARSENESS] > _COARSE
        flicker = coarse and self._runs[runs.LEAP_AGE] > self.now - onset
        if finding.expected or flicker or finding.strength < _LEAST_STRENGTH * self._sigmas:
            return []
        weight = 1 + self.state[look.RESTLESS]
        if not habits.is_news(
            self.record, finding, self.state[look.MEASURED], self.false_alarm_rate, weight
        ):
            self.state[look.RESTLESS] += 0.5
            return []
        return [Alert(self.name, finding.kind, onset, finding.strength, finding.text)]

    def _settle(self) -> None:
        self.state[look.CAUSE], self.state[look.SETTLED] = 0, self.now
        self.state[look.WAIT] = 0
        self.state[look.ENERGY + energy.SUMS : look.COLOUR] = 0

    def _forget_recent_colour(self) -> None:
        self.state[look.COLOUR + colour.NEW : look.PAST] = 0

    def _stuck(self) -> list[Alert]:
        onset = self.now - int(self._runs[runs.REPEAT_AGE])
        # The jump to the stuck value is part of this event; anything earlier is another.
        earlier = self.state[look.TRIPPED] < onset - _FIRST_LOOK
        alerts = self._look(onset - 1, last_chance=True) if earlier else []
        self._settle()
        value, repeats = self._runs[runs.LAST], self._runs[runs.REPEATS]
        text = f"The value is stuck at {value:.10g}: it has repeated {repeats:,.0f} times."
        return [*alerts, Alert(self.name, "stuck", onset, self._sigmas, text)]

    def _freed(self) -> list[Alert]:
        self._forget_recent_colour()
        self._settle()
        self.state[look.WAIT] = _FIRST_LOOK + 2 * self.state[look.ECHO]  # to let the jump back pass
        return []

    def _silent(self) -> Alert:
        gap = int(self._runs[runs.GAP])
        self._runs[runs.EXCESS :] = 0
        text = f"No sample has arrived for {gap:,} slots."
        return Alert(self.name, "silent", self.now - gap, self._sigmas, text)

    def _degraded(self) -> Alert:
        _, _, age, slots, lost = self._runs[runs.EXCESS :]
        usual = self._runs[runs.LOSS]
        text = f"Loss rose from {usual:.0%} to {lost / slots:.0%}."
        spread = math.sqrt(self._runs[runs.EXCESS_SQUARES])
        strength = max(float(lost - usual * slots) / spread, self._sigmas)
        self._runs[runs.LOSS :] = 0
        self._runs[runs.ALLOWED] = 1
        return Alert(self.name, "degraded", self.now - int(age), strength, text)
