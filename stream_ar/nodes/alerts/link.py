"""Alerts about loss: one for a silent link, and one for all the channels that fail together."""

import math
from typing import Any

from stream_ar.kernels.monitor.runs import SILENT_GAP
from stream_ar.messages import Alert, Health

WHOLE_LINK = ""  # an alert's channel when it concerns several

_LEAST_SILENCE = 5.0  # seconds
_PERIODS = 5  # missed arrivals that make a silence
_GATHER = {"silent": 128, "degraded": 512}  # slots to wait for other channels
_SAME_EVENT = {"silent": 512, "degraded": 2048}  # slots between onsets
_NAMED = 3


class LinkWatch:
    """Keeps its memory in `state`, as plain values that a checkpoint can hold."""

    def __init__(self, state: dict[str, Any]) -> None:
        self._state = state
        # From the link's reports. `hushed` is the slot at which its last silence began.
        state.update(received=0, arrivals=0, silence=0.0, pace=0.0, silent=False, hushed=None)
        # For each kind: the alert being gathered, and the onset of the last one about many.
        state.update(gathering={}, shared={})
        # The channels of the shared silence that are still away, and when to miss them.
        state.update(away={}, roll_call=None)

    @property
    def waiting(self) -> bool:
        """Whether `release` will have something, sooner or later."""
        return bool(self._state["gathering"]) or self._state["roll_call"] is not None

    def hear(self, health: Health, now: int, rate: float, sigmas: float) -> Alert | None:
        """An alert if this report, which came before slot `now`, is the first of a silence."""
        state = self._state
        if health.received != state["received"] or health.silence < state["silence"]:
            longest = min(state["silence"], self._patience(rate))
            state["pace"] = max(0.95 * state["pace"], longest)
            state.update(arrivals=state["arrivals"] + 1, silent=False)
        state.update(received=health.received, silence=health.silence)
        patience = self._patience(rate)
        if state["silent"] or not patience < health.silence < math.inf:
            return None
        state.update(silent=True, hushed=now)
        text = f"The link is silent: nothing has arrived for {health.silence:,.0f} s."
        return Alert(WHOLE_LINK, "silent", now, sigmas * math.sqrt(health.silence / patience), text)

    def gather(self, alert: Alert, now: int, channels: int) -> None:
        """Take one channel's alert about loss, which arose just before slot `now`."""
        state = self._state
        if not _near(alert, state["shared"].get(alert.kind)):
            due = now + (_GATHER[alert.kind] if channels > 1 else 0)
            group = {"due": due, "alert": alert, "onsets": {}}
            state["gathering"].setdefault(alert.kind, group)["onsets"][alert.channel] = alert.index
        elif alert.kind == "silent":
            state["away"][alert.channel] = alert

    def welcome(self, name: str, now: int) -> None:
        """Note that a silent channel has come back. Those that fell silent with it should too."""
        state = self._state
        if "silent" in state["gathering"]:
            state["gathering"]["silent"].setdefault("back", {})[name] = now
        if state["away"].pop(name, None) and state["roll_call"] is None:
            state["roll_call"] = now + SILENT_GAP

    def release(self, now: int, channels: int) -> list[tuple[int, Alert]]:
        """The alerts that are due by slot `now`, each after the slot that it precedes."""
        state, released = self._state, []
        while state["roll_call"] is not None or state["gathering"]:
            dues = {kind: group["due"] for kind, group in state["gathering"].items()}
            if state["roll_call"] is not None:
                dues["roll_call"] = state["roll_call"]
            due, task = min((due, task) for task, due in dues.items())
            if due > now:
                break
            alerts = self._miss(channels) if task == "roll_call" else self._close(task, channels)
            released += [(due, alert) for alert in alerts]
        return released

    def hurry(self, channels: int) -> list[Alert]:
        """The alerts that are being gathered, at once."""
        kinds = sorted(self._state["gathering"])
        return [alert for kind in kinds for alert in self._close(kind, channels)]

    def _close(self, kind: str, channels: int) -> list[Alert]:
        state = self._state
        group = state["gathering"].pop(kind)
        alert, names = group["alert"], list(group["onsets"])
        if len(names) > 1:
            onset = state["shared"][kind] = sorted(group["onsets"].values())[len(names) // 2]
            if kind == "silent":
                state.update(away=dict.fromkeys(names, alert), roll_call=None)
                for name, slot in group.get("back", {}).items():
                    self.welcome(name, slot)
            alert = _about(names, channels, alert, onset, alert.text)
        told = kind == "silent" and _near(alert, state["hushed"])
        return [] if told and len(names) >= min(2, channels) else [alert]

    def _miss(self, channels: int) -> list[Alert]:
        state = self._state
        away, onset = state["away"], state["shared"].pop("silent")
        state.update(away={}, roll_call=None)
        text = "No sample has arrived since the outage, though other channels are back."
        return [_about(list(away), channels, alert, onset, text) for alert in [*away.values()][:1]]

    def _patience(self, rate: float) -> float:
        """The seconds of silence that are too many: by the link's own pace once that is known."""
        pace = self._state["pace"]
        if self._state["arrivals"] < _PERIODS:
            pace = max(pace, 1 / rate)
        return float(max(_LEAST_SILENCE, _PERIODS * pace))


def _near(alert: Alert, onset: int | None) -> bool:
    return onset is not None and abs(alert.index - onset) <= _SAME_EVENT[alert.kind]


def _about(names: list[str], channels: int, first: Alert, onset: int, text: str) -> Alert:
    """One alert for all these channels."""
    if len(names) == 1:
        return Alert(names[0], first.kind, onset, first.strength, text)
    others = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    some = f"{len(names):,} of {channels:,} channels ({', '.join(names[:_NAMED])}{others})"
    which = f"all {channels:,} channels" if len(names) == channels else some
    text = f"On {which}, {text[0].lower()}{text[1:]}"
    return Alert(WHOLE_LINK, first.kind, onset, first.strength, text)
