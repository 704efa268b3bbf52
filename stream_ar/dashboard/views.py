"""What the page asks for, as plain data: the overview, and one channel's story."""

import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice

import numpy as np

from stream_ar import __version__, limits
from stream_ar.dashboard.link import LinkWatch
from stream_ar.dashboard.shapes import Json, models_json, stretch_json, trace_json, trends_json
from stream_ar.messages import Alert, Message
from stream_ar.plots.history.envelope import Budget
from stream_ar.plots.history.store import History
from stream_ar.plots.history.vitals import STATES

_LIVE = Budget(memory=256 * limits.MIB, samples=2**20, tiers=4)
_FILE = replace(_LIVE, disk=2048 * limits.MIB)  # a file ends, so all its samples can be kept
_ROWS = 50  # of the overview, on one of its pages
_TREND_POINTS = 64
_FEWEST_MODELS, _MODELS = 48, 240


class Views:
    """Shared by the run, which calls `add`, and the server's thread, which asks the rest."""

    def __init__(self, title: str, live: bool) -> None:
        self._title = title.encode(errors="replace").decode()  # a file's name need not be Unicode
        self._live = live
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
        self, name: str, stop: int | None, span: int | None, width: int, height: int, linear: bool
    ) -> Json | None:
        """A channel's `span` samples before `stop`, for plots `width` by `height` pixels.

        No `stop` means the newest, and no `span` the whole run. None if there is no such channel.
        """
        with self._settled() as history:
            if name not in history.columns:
                return None
            whole = history.stop - history.start
            span = min(span or whole, whole)
            stop = history.stop if stop is None else stop
            stop = min(max(stop, history.start + span), history.stop)
            close = history.story(name, stop - span, stop, points=width * 3 // 2, models=0)
            # Models come seldom, so their charts would be flat over the stretch of a close look.
            around = history.widened(close.start, stop, _FEWEST_MODELS)
            wide = history.story(name, *around, points=2, models=_MODELS)
            samples, models = (stretch_json(story, history.axis, width) for story in (close, wide))
            samples["times"] = history.axis.times(close.trace.edges[:-1])
            ended = self._link.ended
        return {
            "name": name,
            "unit": close.unit,
            "ended": ended,
            "samples": samples | {"trace": trace_json(close.trace)},
            "models": models | models_json(wide.models, stop, height, linear),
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
        low, high = trends_json(history.envelope.trace(columns, start, history.stop, _TREND_POINTS))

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
        listed.sort(key=lambda each: -each[1].index)  # by onset, which may precede the raising
        times = history.axis.texts([alert.index for _, alert in listed])
        return {
            "count": history.alert_count,
            "more": next(newest, None) is not None,
            "rows": [
                vars(alert) | {"number": number, "time": time}
                for (number, alert), time in zip(listed, times, strict=True)
            ],
        }
