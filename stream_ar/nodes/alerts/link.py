"""Alerts about loss: one for a silent link, and one for all the channels that fail together."""

import math
from typing import Any

from stream_ar.messages import Alert, Health

WHOLE_LINK = ""  # an alert's channel when it concerns several

_LEAST_SILENCE = 5.0  # seconds
_PERIODS = 5  # missed arrivals that make a silence
_GATHER = 128  # slots to wait for other channels
_SAME_EVENT = {"silent": 512, "degraded": 2048}  # slots between onsets
_NAMED = 3


class LinkWatch:
    """Keeps its memory in `state`, as plain values that a checkpoint can hold."""

    def __init__(self, state: dict[str, Any]) -> None:
        self._state = state
        state.update(received=0, arrivals=0, silence=0.0, usual_silence=0.0, silent=False)
        # For each kind: the alert being gathered, and the onset of the last one about many.
        state.update(gathering={}, shared={})

    def hear(self, health: Health, index: int, rate: float, sigmas: float) -> list[Alert]:
        """An alert if this report is the first of a silence. `index` is the next slot."""
        state = self._state
        if health.received != state["received"] or health.silence < state["silence"]:
            longest = min(state["silence"], 2 * self._patience(rate))
            state["usual_silence"] = max(0.99 * state["usual_silence"], longest)
            state.update(arrivals=state["arrivals"] + 1, silent=False)
        state.update(received=health.received, silence=health.silence)
        patience = self._patience(rate)
        if state["silent"] or not patience < health.silence < math.inf:
            return []
        state["silent"], state["shared"]["silent"] = True, index
        text = f"The link is silent: nothing has arrived for {health.silence:,.0f} s."
        strength = sigmas * math.sqrt(health.silence / patience)
        return [Alert(WHOLE_LINK, "silent", index, strength, text)]

    def gather(self, alert: Alert, place: int, channels: int) -> None:
        """Take one channel's alert about loss, which arose just before slot `place`."""
        gathering, shared = self._state["gathering"], self._state["shared"].get(alert.kind)
        if shared is not None and abs(alert.index - shared) <= _SAME_EVENT[alert.kind]:
            return
        due = place + (_GATHER if channels > 1 else 0)
        group = gathering.setdefault(alert.kind, {"due": due, "alert": alert, "names": {}})
        group["names"][alert.channel] = alert.index

    def release(self, place: float, channels: int) -> list[tuple[int, Alert]]:
        """The gathered alerts that are due by slot `place`, each with the slot that it precedes."""
        gathering, released = self._state["gathering"], []
        for kind in sorted(kind for kind, group in gathering.items() if group["due"] <= place):
            group = gathering.pop(kind)
            alert, onsets = group["alert"], sorted(group["names"].values())
            if len(onsets) > 1:
                onset = self._state["shared"][kind] = onsets[len(onsets) // 2]
                text = f"{alert.text[:-1]}, on {_list(list(group['names']), channels)}."
                alert = Alert(WHOLE_LINK, kind, onset, alert.strength, text)
            released.append((group["due"], alert))
        return released

    def _patience(self, rate: float) -> float:
        """The seconds of silence that are too many: by the link's own pace once that is known."""
        pace = self._state["usual_silence"]
        if self._state["arrivals"] < _PERIODS:
            pace = max(pace, 1 / rate)
        return float(max(_LEAST_SILENCE, _PERIODS * pace))


def _list(names: list[str], channels: int) -> str:
    if len(names) == channels:
        return f"all {channels:,} channels"
    others = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return f"{len(names):,} of {channels:,} channels: {', '.join(names[:_NAMED])}{others}"
