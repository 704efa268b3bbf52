"""The picture of a regression: each channel with its fit, its residual, and their spectrum."""

from pathlib import Path
from typing import Any

import numpy as np

from stream_ar.estimate.regression import Regression
from stream_ar.estimate.regressors import Design
from stream_ar.formats.record import Record
from stream_ar.model import ARModel
from stream_ar.plots.figure import BLUE, GREEN, GREY, RED, literal, picture
from stream_ar.samples import Floats

_MOST_CHANNELS = 4
_MOST_POINTS = 3000


def draw_regression(
    path: str | Path, record: Record, design: Design, matrix: Floats, result: Regression
) -> None:
    """Draw the first few channels. `matrix` holds the design's columns."""
    shown = design.fitted[:_MOST_CHANNELS]
    # Times go back at a clock's reset, and would draw the record over itself.
    times = np.arange(len(record)) if record.breaks else record.times
    label = "sample" if record.breaks else "" if times.dtype.kind == "M" else "time"
    with picture(path, 12, 0.4 + 2.8 * len(shown)) as figure:
        grid = figure.subplots(len(shown), 3, squeeze=False, width_ratios=[3, 3, 2.4])
        for n, ((whole, left, spectrum), c) in enumerate(zip(grid, shown, strict=True)):
            y, fit = record.values[:, c], matrix @ result.coefficients[n]
            unit = literal(record.units[c]) if record.units else ""
            _trace(whole, times, y, BLUE, "measured")
            _trace(whole, times, fit, RED, "fit", alpha=0.7)
            whole.set(title=literal(record.channels[c]), xlabel=label, ylabel=unit)
            whole.legend()
            _trace(left, times, y - fit, GREEN, "residual")
            left.set(title="Residual", xlabel=label, ylabel=unit)
            _noise(spectrum, result.model[n], record, design.frequencies)
        if len(shown) < len(design.fitted):
            figure.suptitle(f"{len(shown)} of {len(design.fitted):,} channels", x=0.01, ha="left")


def _trace(
    axes: Any, times: Any, values: Floats, colour: str, label: str, alpha: float = 1
) -> None:
    starts = np.arange(0, len(values), -(-len(values) // _MOST_POINTS))
    extremes = np.column_stack([each.reduceat(values, starts) for each in (np.fmin, np.fmax)])
    style = {"color": colour, "alpha": alpha, "lw": 0.6, "marker": ".", "ms": 1}
    axes.plot(times[starts].repeat(2), extremes.ravel(), label=label, **style)
    axes.tick_params("x", labelrotation=30 if times.dtype.kind == "M" else 0)


def _noise(axes: Any, model: ARModel, record: Record, marked: tuple[float, ...]) -> None:
    if not model.variance:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "an exact fit: no noise", ha="center", color=GREY)
        return
    frequencies = np.geomspace(record.rate / max(len(record), 4), record.rate / 2, 2000)
    axes.loglog(frequencies, model.psd(frequencies, record.rate), color=GREEN)
    axes.vlines(marked, 0, 1, RED, "dotted", transform=axes.get_xaxis_transform())
    axes.set(title=f"Noise, order {model.order}", xlabel="frequency (Hz)", ylabel="unit²/Hz")
