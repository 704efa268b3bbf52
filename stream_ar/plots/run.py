"""The picture of a finished run: the dashboard's story on one page."""

from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np

from stream_ar import limits
from stream_ar.formats.ends import Sink
from stream_ar.messages import Message
from stream_ar.plots import panels
from stream_ar.plots.figure import GREY, RED, check_picture, literal, picture
from stream_ar.plots.history.envelope import Budget
from stream_ar.plots.history.store import History, Story
from stream_ar.plots.history.vitals import Standing
from stream_ar.runtime.reports import counted

_BUDGET = Budget(memory=128 * limits.MIB, samples=256, tiers=1)
_MOST_STRIPS = 8
_MOST_LISTED = 6
_POINTS, _MODELS = 2000, 400


class RunPlot(Sink):
    """Summarises a run of any length in bounded memory, and draws it to `path` when closed.

    The channel that fared worst is drawn in full, and the next ones as strips beneath it.
    """

    def __init__(self, path: str | Path) -> None:
        check_picture(path)
        self._path = path
        self._history: History | None = History(_BUDGET, live=False)

    def write(self, message: Message) -> None:
        if self._history is not None:
            self._history.add(message)

    def close(self) -> None:
        history, self._history = self._history, None
        if history is not None:
            history.settle()
            _draw(history, self._path)

    def abort(self) -> None:
        self._history = None


def _draw(history: History, path: str | Path) -> None:
    standing = history.vitals.standing()
    stories = [
        history.story(history.channels[column], history.start, history.stop, _POINTS, _MODELS)
        for column in standing.worst_first[: 1 + _MOST_STRIPS]
    ]
    heights = [2.3, 0.4, 1.4, 1.7, 1.4] + [0.85] * len(stories[1:])
    with picture(path, 14, sum(heights) + 1.3) as figure:
        if not stories:
            figure.text(0.5, 0.5, "The run had no samples.", ha="center", color=GREY)
            return
        left, right = figure.subfigures(1, 2, width_ratios=[2.5, 1])
        rows = list(left.subplots(len(heights), height_ratios=heights))
        density, alerts = right.subplots(2, height_ratios=[3, sum(heights) - 3])
        story = stories[0]
        figure.suptitle(_summary(history), x=0.005, ha="left", fontweight="bold")
        panels.signal(rows[0], story, _caption(history, standing, story))
        panels.loss(rows[1], story)
        panels.whitened(rows[2], story)
        panels.spectrogram(rows[3], story)
        panels.coefficients(rows[4], story)
        for axes, other in zip(rows[5:], stories[1:], strict=True):
            panels.signal(axes, other, _caption(history, standing, other), legend=False)
        for axes in rows:
            panels.time_axis(axes, story, history.axis, labelled=axes in (rows[4], rows[-1]))
        left.align_ylabels(rows)
        panels.density(density, story)
        _list_alerts(alerts, history, _MOST_LISTED + len(stories[1:]))


def _summary(history: History) -> str:
    slots, channels = history.stop - history.start, len(history.channels)
    shown = f", the worst {1 + _MOST_STRIPS} shown" if channels > 1 + _MOST_STRIPS else ""
    return (
        f"{counted(slots, 'sample')} at {history.axis.rate:.6g} Hz  ·  "
        f"{counted(channels, 'channel')}{shown}  ·  "
        f"{history.vitals.lost.sum() / slots / channels:.1%} lost  ·  "
        f"{counted(history.alert_count, 'alert')}"
    )


def _caption(history: History, standing: Standing, story: Story) -> str:
    column = history.columns[story.name]
    whiteness = standing.whiteness[column]
    return (
        f"{panels.shortened(story.name, 50)}:  {standing.loss[column]:.1%} lost, "
        + ("" if np.isnan(whiteness) else f"whiteness {whiteness:.2f}, ")
        + counted(standing.alerts[column], "alert")
    )


def _list_alerts(axes: Any, history: History, most: int) -> None:
    """The strongest alerts, in order of time."""
    strongest = sorted(history.alerts, key=lambda alert: -alert.strength)[:most]
    strongest.sort(key=lambda alert: alert.index)
    title = f"The {most} strongest of {history.alert_count:,} alerts"
    axes.set_title(title if history.alert_count > most else "Alerts" if strongest else "No alerts")
    axes.set_axis_off()
    place = {"xy": (0, 1), "xycoords": "axes fraction", "textcoords": "offset points", "va": "top"}
    depth = 4.0
    for alert, time in zip(
        strongest, history.axis.texts([alert.index for alert in strongest]), strict=True
    ):
        heading = f"{time}  {panels.shortened(alert.channel or 'link', 18)}: "
        text = fill(alert.text, 56, max_lines=3, placeholder=" …")
        for line, style, gap in (
            (heading + panels.shortened(alert.kind, 10), {"color": RED, "weight": "bold"}, 1),
            (literal(text), {}, 8),
        ):
            note = axes.annotate(line, xytext=(0, -depth), fontsize=8, **place, **style)
            note.set_in_layout(False)
            depth += 10 * (line.count("\n") + 1) + gap
