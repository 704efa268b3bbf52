"""The picture of a filled record: each channel whole, and close up around its longest fill."""

from pathlib import Path
from typing import Any

import numpy as np

from stream_ar.estimate.conditional import gaps_of
from stream_ar.estimate.results import Reconstruction
from stream_ar.formats.record import Record
from stream_ar.plots.figure import BLUE, GREY, RED, literal, picture

_MOST_CHANNELS = 6
_MOST_POINTS = 4000


def draw_fill(path: str | Path, record: Record, result: Reconstruction) -> None:
    """Draw the channels that have the most fills."""
    counts = np.count_nonzero(result.filled, axis=0)
    alive = np.flatnonzero(~np.isnan(result.values).all(axis=0))
    shown = sorted(alive[np.argsort(-counts[alive], kind="stable")[:_MOST_CHANNELS]].tolist())
    # Times go back at a clock's reset, and would draw the record over itself.
    times = np.arange(len(record)) if record.breaks else record.times
    with picture(path, 11, 0.7 + 2.3 * len(shown)) as figure:
        grid = figure.subplots(len(shown), 2, squeeze=False, width_ratios=[2, 1])
        for (whole, close), c in zip(grid, shown, strict=True):
            columns = times, result.values[:, c], result.std[:, c], result.filled[:, c]
            _draw(whole, *columns)
            whole.set_title(f"{literal(record.channels[c])}: {counts[c]:,} samples filled")
            whole.set_ylabel(literal(record.units[c]) if record.units else "")
            starts, lengths = gaps_of(result.filled[:, c])
            if not len(starts):
                close.set_axis_off()
                continue
            start, length = starts[lengths.argmax()], lengths.max()
            margin = max(20, 2 * length)
            near = slice(max(0, start - margin), start + length + margin)
            _draw(close, *(column[near] for column in columns))
            close.set_title(f"the longest gap: {length:,}")
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
        if record.breaks or times.dtype.kind != "M":
            figure.supxlabel("sample" if record.breaks else "time", fontsize="medium")
        if len(shown) < len(counts):
            figure.suptitle(f"{len(shown)} of {len(counts):,} channels", x=0.01, ha="left")


def _draw(axes: Any, times: Any, values: Any, std: Any, filled: Any) -> None:
    stride = -(-len(times) // _MOST_POINTS)
    if stride > 4:  # each stride's extremes look the same as all its samples
        measured = _extremes(np.where(filled, np.nan, values), stride)
        axes.plot(times[::stride].repeat(2), measured, color=BLUE, lw=0.6, label="measured")
        fills = _extremes(np.where(filled, values, np.nan), stride)
        axes.plot(times[::stride].repeat(2), fills, ".", color=RED, ms=2, label="filled")
    else:
        beside = np.convolve(filled, np.ones(3), "full")[1:-1] > 0
        style = {"color": BLUE, "lw": 0.6, "marker": ".", "ms": 3 if len(times) < 400 else 0.8}
        axes.plot(times, np.where(filled, np.nan, values), label="measured", **style)
        axes.plot(times, np.where(beside, values, np.nan), color=GREY, lw=0.3)
        style |= {"color": RED, "lw": 1.0}
        axes.plot(times, np.where(filled, values, np.nan), label="filled", **style)
        band = values - 1.96 * std, values + 1.96 * std
        axes.fill_between(times, *band, where=beside, color=RED, alpha=0.2, lw=0, label="95% band")
    if times.dtype.kind == "M":
        from matplotlib import dates

        locator = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        axes.locator_params("x", nbins=5)


def _extremes(values: Any, stride: int) -> Any:
    starts = np.arange(0, len(values), stride)
    return np.column_stack([each.reduceat(values, starts) for each in (np.fmin, np.fmax)]).ravel()
