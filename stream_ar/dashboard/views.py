"""What the page asks for, as plain data: the overview, and one channel's story."""

import secrets
import threading
from base64 import b64encode
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from stream_ar import __version__, limits
from stream_ar.dashboard.link import LinkWatch
from stream_ar.messages import Alert, Message
from stream_ar.plots.history.envelope import BAND, CURVES, Budget, Trace
from stream_ar.plots.history.models import Models, colour_range
from stream_ar.plots.history.store import History, Story
from stream_ar.plots.history.vitals import STATES

Json = dict[str, Any]

_LIVE = Budget(memory=256 * limits.MIB, samples=2**20, tiers=4)
_FILE = replace(_LIVE, disk=2048 * limits.MIB)  # a file ends, so all its samples can be kept
_ROWS = 50  # of the overview, on one of its pages
_TREND_POINTS = 64
_COEFFICIENTS = 6
_MODELS, _SPECTROGRAM_BANDS, _DENSITY_BANDS = 240, 160, 480
_LETTER = 7  # pixels


class Views:
    """Shared by the run, which calls `add`, and the server's thread, which asks the rest."""

    def __init__(self, title: str, live: bool) -> None:
        self._title, self._live = title, live
        self._run = secrets.token_hex(8)  # tells a page that it has reconnected to another run
        self._lock = threading.Lock()
        self._history = History(_LIVE if live else _FILE, live=live)
        self._link = LinkWatch()

    def add(self, message: Message) -> None:
        """Take the run's next message."""
        with self._lock:
            self._history.add(message)
            self._link.add(message)

    def overview(
        self, search: str, page: int, shown: str | None, alerts: int, own_alerts: bool
    ) -> Json:
        """The link, a page of the channels whose names hold every word of `search`, and alerts.

        The page shows the channel `shown`, and may want only its own among the `alerts` newest.
        """
        with self._settled() as history:
            return {
                "version": __version__,
                "run": self._run,
                "title": self._title,
                "live": self._live,
                "start": history.start,
                "stop": history.stop,
                "rate": history.axis.rate,
                "window": self._window(),
                "link": self._link_health(),
                "channels": self._channels(search, page, shown),
                "alerts": self._alerts(alerts, shown if own_alerts else None),
            }

    def channel(
        self, name: str, stop: int | None, span: int | None, width: int, linear: bool
    ) -> Json | None:
        """A channel's `span` samples before `stop`, for plots `width` pixels wide.

        No `stop` means the newest, and no `span` the whole run. None if there is no such channel.
        """
        with self._settled() as history:
            if name not in history.columns:
                return None
            whole = history.stop - history.start
            span = min(span or whole, whole)
            stop = history.stop if stop is None else stop
            stop = min(max(stop, history.start + span), history.stop)
            story = history.story(name, stop - span, stop, width * 3 // 2, _MODELS)
            ended = self._link.ended
            ticks = history.axis.ticks(story.start, stop, width / _LETTER)
            axis = {
                "label": history.axis.label,
                "dated": history.axis.dated,
                "ticks": [tick.index for tick in ticks],
                "labels": [tick.label for tick in ticks],
                "times": history.axis.times(story.trace.edges[:-1]),
                "ends": history.axis.texts([story.start, stop - 1]),
                "step": history.axis.step,
                "unit": history.axis.unit,
            }
        return {
            "name": name,
            "unit": story.unit,
            "start": story.start,
            "stop": story.stop,
            "ended": ended,
            "axis": axis,
            "trace": _trace(story.trace),
            "models": _models(story, linear),
            "marks": _marks(story, width),
        }

    @contextmanager
    def _settled(self) -> Iterator[History]:
        with self._lock:
            self._history.settle()
            yield self._history

    def _window(self) -> int:
        """How many samples a live page follows at first: enough to see each of them."""
        return int(min(max(1000, 2 * self._history.axis.rate), 100_000))

    def _link_health(self) -> Json:
        history, health = self._history, self._link.health
        values = (history.stop - history.start) * len(history.channels)
        lost = int(history.vitals.lost.sum())
        return {
            "status": self._link.status,
            "rate": self._link.rate,
            "silence": self._link.silence,
            "lost": lost,
            "loss": lost / values if values else None,
            "breaks": history.break_count,
            **{
                name: None if health is None else float(getattr(health, name))
                for name in ("late", "duplicates", "malformed")
            },
        }

    def _channels(self, search: str, page: int, shown: str | None) -> Json:
        history = self._history
        standing = history.vitals.standing()
        found = standing.worst_first
        for word in search.casefold().split():
            found = found[[word in history.channels[column].casefold() for column in found]]
        pages = max(1, -(-len(found) // _ROWS))
        page = min(page, pages - 1)
        columns = found[page * _ROWS :][:_ROWS]
        start = history.stop - self._window() if self._live else history.start
        low, high = _trends(history.envelope.trace(columns, start, history.stop, _TREND_POINTS))

        def state(column: int) -> str:
            return STATES[int(standing.states[column])]

        worst = [{"name": history.channels[c], "state": state(c)} for c in standing.worst_first[:1]]
        return {
            "count": len(history.channels),
            "worst": worst[0] if worst else None,
            "shown": state(history.columns[shown]) if shown in history.columns else None,
            "states": dict(
                zip(STATES, np.bincount(standing.states, minlength=len(STATES)), strict=True)
            ),
            "found": len(found),
            "page": page,
            "pages": pages,
            "rows": [
                {
                    "name": history.channels[column],
                    "unit": history.units.get(history.channels[column], ""),
                    "state": state(column),
                    "value": history.vitals.latest[column],
                    "loss": standing.loss[column],
                    "whiteness": standing.whiteness[column],
                    "alerts": standing.alerts[column],
                    "trend": [low[row], high[row]],
                }
                for row, column in enumerate(columns)
            ],
        }

    def _alerts(self, most: int, channel: str | None) -> Json:
        history = self._history
        newest: Iterator[tuple[int, Alert]] = (
            (history.alert_count - age, alert) for age, alert in enumerate(reversed(history.alerts))
        )
        if channel is not None:
            newest = (each for each in newest if each[1].channel in (channel, ""))
        listed = list(islice(newest, min(most, len(history.alerts))))
        times = history.axis.texts([alert.index for _, alert in listed])
        return {
            "count": history.alert_count,
            "more": next(newest, None) is not None,
            "rows": [
                vars(alert) | {"number": number, "time": time}
                for (number, alert), time in zip(listed, times, strict=True)
            ],
        }


def _trends(trace: Trace) -> tuple[Any, Any]:
    """Each channel's extremes in hundredths of its own range, as (channels, bins)."""
    low, high = (side.T for side in trace.extremes("measured"))
    floor = np.fmin.reduce(low, axis=1, initial=np.inf, keepdims=True)
    ceiling = np.fmax.reduce(high, axis=1, initial=-np.inf, keepdims=True)
    with np.errstate(all="ignore"):
        scaled = 100 * (np.stack([low, high]) - floor) / (ceiling - floor)
    scaled = np.where((ceiling == floor) & ~np.isnan(low), 50.0, scaled).round()
    return tuple(np.ascontiguousarray(scaled))


def _trace(trace: Trace) -> Json:
    curves = {
        curve: [np.ascontiguousarray(side[:, 0]) for side in trace.extremes(curve)]
        for curve in CURVES
    }
    return curves | {"edges": trace.edges, "lost": trace.lost[:, 0].round(3), "sigmas": BAND}


def _models(story: Story, linear: bool) -> Json | None:
    models = story.models
    if not len(models.indices):
        return None
    bands = models.bands(_DENSITY_BANDS)
    return {
        "indices": models.indices,
        "order": models.orders[-1],
        "coefficients": np.ascontiguousarray(models.coefficients.T[:_COEFFICIENTS]),
        "frequencies": (bands[:-1] + bands[1:]) / 2,
        "densities": models.pick([0, -1]).decibels(bands).round(2),
        "spectrogram": _spectrogram(models, linear),
    }


def _spectrogram(models: Models, linear: bool) -> Json | None:
    bands = models.bands(_SPECTROGRAM_BANDS, linear=linear)
    levels = models.decibels(bands)
    if np.isnan(levels).all():
        return None
    low, high = colour_range(levels)
    shades = np.nan_to_num((levels - low) / (high - low)).clip(0, 1) * 255
    return {
        "linear": linear,
        "frequencies": [bands[0], bands[-1]],
        "decibels": [low, high],
        "shades": b64encode(shades.astype(np.uint8).tobytes()).decode(),
    }


def _marks(story: Story, width: int) -> Json:
    """Where the alerts and breaks are: at most one of each for every few pixels."""
    cell = max(1, 4 * (story.stop - story.start) // width)

    def thinned(indices: Sequence[int]) -> list[int]:
        return list({index // cell: index for index in indices}.values())

    return {
        "alerts": thinned([alert.index for alert in story.alerts]),
        "breaks": thinned(story.breaks),
    }
