"""Turns parts of the history into the plain data that the page draws."""

from base64 import b64encode
from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_ar.plots.history.axis import TimeAxis
from stream_ar.plots.history.envelope import BAND, CURVES, Trace
from stream_ar.plots.history.models import SHOWN_COEFFICIENTS, Models, colour_range
from stream_ar.plots.history.store import Story
from stream_ar.samples import Floats

Json = dict[str, Any]

_DENSITY_BANDS = 480
_LETTER = 7  # pixels


def trends_json(trace: Trace) -> tuple[Any, Any]:
    """Each channel's extremes in hundredths of its own range, as (channels, bins)."""
    low, high = (side.T for side in trace.extremes("measured"))
    floor = np.fmin.reduce(low, axis=1, initial=np.inf, keepdims=True)
    ceiling = np.fmax.reduce(high, axis=1, initial=-np.inf, keepdims=True)
    with np.errstate(all="ignore"):
        scaled = 100 * (np.stack([low, high]) - floor) / (ceiling - floor)
    scaled = np.where((ceiling == floor) & ~np.isnan(low), 50.0, scaled).round()
    return tuple(np.ascontiguousarray(scaled))


def trace_json(trace: Trace) -> Json:
    """One channel's bins. NaN becomes null when it is encoded."""
    curves = {
        curve: [np.ascontiguousarray(side[:, 0]) for side in trace.extremes(curve)]
        for curve in CURVES
    }
    return curves | {"edges": trace.edges, "lost": trace.lost[:, 0].round(3), "sigmas": BAND}


def models_json(models: Models, stop: int, height: int, linear: bool) -> Json:
    """Coefficients, a spectrogram `height` bands high, and the densities at first and at `stop`."""
    if not len(models.indices):
        return {}
    shown = min(int(np.searchsorted(models.indices, stop)), len(models.indices) - 1)
    bands = models.bands(_DENSITY_BANDS)
    return {
        "indices": models.indices,
        "order": models.orders[shown],
        "coefficients": np.ascontiguousarray(models.coefficients.T[:SHOWN_COEFFICIENTS]),
        "frequencies": (bands[:-1] + bands[1:]) / 2,
        "densities": models.pick([0, shown]).decibels(bands).round(2),
        "spectrogram": _spectrogram(models, models.bands(height, linear=linear)),
    }


def _spectrogram(models: Models, bands: Floats) -> Json | None:
    levels = models.decibels(bands)
    if np.isnan(levels).all():
        return None
    low, high = colour_range(levels)
    shades = np.nan_to_num((levels - low) / (high - low)).clip(0, 1) * 255
    return {
        "linear": bands[0] == 0,
        "frequencies": [bands[0], bands[-1]],
        "decibels": [low, high],
        "shades": b64encode(shades.astype(np.uint8).tobytes()).decode(),
    }


def stretch_json(story: Story, axis: TimeAxis, width: int) -> Json:
    """A time axis, with at most one mark of an alert or a break for every few pixels."""
    cell = max(1, 4 * (story.stop - story.start) // width)

    def thinned(indices: Sequence[int]) -> list[int]:
        return list({index // cell: index for index in indices}.values())

    ticks = axis.ticks(story.start, story.stop, width / _LETTER)
    return {
        "start": story.start,
        "stop": story.stop,
        "axis": {
            **{name: getattr(axis, name) for name in ("label", "dated", "step", "unit")},
            "ticks": [tick.index for tick in ticks],
            "labels": [tick.label for tick in ticks],
            "ends": axis.texts([story.start, story.stop - 1]),
        },
        "marks": {
            "alerts": thinned([alert.index for alert in story.alerts]),
            "breaks": thinned(story.breaks),
        },
    }
