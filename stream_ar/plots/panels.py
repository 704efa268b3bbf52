"""The panels of a run's picture, each drawing one part of a channel's story on given axes."""

from typing import Any

import numpy as np

from stream_ar.plots.figure import BLUE, GREEN, GREY, ORANGE, RED, literal
from stream_ar.plots.history.axis import TimeAxis
from stream_ar.plots.history.envelope import BAND
from stream_ar.plots.history.models import SHOWN_COEFFICIENTS, colour_range
from stream_ar.plots.history.store import Story
from stream_ar.samples import Floats

_MOST_RULES = 40
_LEGEND = {"loc": "lower right", "bbox_to_anchor": (1, 1), "frameon": False, "borderaxespad": 0}


def shortened(text: str, most: int) -> str:
    """A user's text as a label of one line and at most `most` letters."""
    text = "".join(letter if letter.isprintable() else " " for letter in text[: most + 1])
    return literal(text if len(text) <= most else text[: most - 1] + "…")


def signal(axes: Any, story: Story, title: str, *, legend: bool = True) -> None:
    """The measured samples, with the fills and their error band set apart."""
    at = story.trace.centres
    low, high = _extremes(story, "measured")
    fill_low, fill_high = _extremes(story, "filled")
    band_low, band_high = _extremes(story, "band")
    # Fills and their band set out from the measured samples on either side of the gap.
    is_fill = ~np.isnan(fill_low)
    beside = ~is_fill & (np.r_[is_fill[1:], False] | np.r_[False, is_fill[:-1]])
    middle = np.where(beside, low / 2 + high / 2, np.nan)
    axes.fill_between(
        at,
        np.fmin(band_low, middle),
        np.fmax(band_high, middle),
        color=ORANGE,
        alpha=0.3,
        linewidth=0,
        label=f"±{BAND:g}σ",
    )
    _stroke(axes, at, np.fmin(fill_low, middle), np.fmax(fill_high, middle), ORANGE, "filled")
    _stroke(axes, at, low, high, BLUE, "measured")
    # A wide band may leave the panel, rather than flatten the signal.
    floor, ceiling = (
        np.fmin.reduce(np.fmin(low, fill_low)),
        np.fmax.reduce(np.fmax(high, fill_high)),
    )
    if (room := (ceiling - floor) / 3) > 1e-12 * abs(ceiling):
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, floor - room), min(top, ceiling + room))
    axes.set_title(title, fontsize=10 if legend else 9, pad=6 if legend else 4)
    axes.set_ylabel(shortened(story.unit, 24 if legend else 10) or "value")
    _mark_alerts(axes, story)
    if legend:
        handles, labels = axes.get_legend_handles_labels()
        order = [2, 1, 0, *range(3, len(handles))]
        axes.legend([handles[n] for n in order], [labels[n] for n in order], ncols=4, **_LEGEND)


def loss(axes: Any, story: Story) -> None:
    """The share of the samples that was lost."""
    axes.stairs(100 * story.trace.lost[:, 0], story.trace.edges - 0.5, fill=True, color=ORANGE)
    axes.set(ylim=(0, 100), yticks=[0, 100], ylabel="lost (%)")


def whitened(axes: Any, story: Story) -> None:
    """The whitened signal, which has unit variance while the model holds."""
    low, high = _extremes(story, "whitened")
    axes.set(title="Whitened", ylabel="σ")
    if np.isnan(low).all():
        _say(axes, "no model yet")
        return
    _stroke(axes, story.trace.centres, low, high, GREEN, "whitened")
    reach = 1.08 * max(4.0, np.nanmax(high), -np.nanmin(low))
    axes.set_ylim(-reach, reach)
    _mark_alerts(axes, story)


def spectrogram(axes: Any, story: Story) -> None:
    """Each model's density, over the samples that came since the model before it."""
    axes.set(title="Spectrogram", ylabel="frequency (Hz)")
    bands = story.models.bands(200)
    levels = story.models.decibels(bands)
    if np.isnan(levels).all():
        _say(axes, "no spectrum")
        return
    low, high = colour_range(levels)
    indices = story.models.indices  # the last model stands until the end
    edges = np.r_[min(story.start, indices[0]), indices[:-1], max(story.stop, indices[-1])]
    mesh = axes.pcolormesh(edges, bands, levels.T, vmin=low, vmax=high, rasterized=True)
    axes.set_yscale("log")
    axes.grid(False)
    bar = axes.inset_axes([0.8, 1.04, 0.14, 0.05])
    axes.figure.colorbar(mesh, cax=bar, orientation="horizontal", ticks=[]).outline.set_linewidth(0)
    bar.text(-0.04, 0.5, f"{low:.0f}", ha="right", va="center", transform=bar.transAxes)
    bar.text(1.04, 0.5, f"{high:.0f} dB", ha="left", va="center", transform=bar.transAxes)


def coefficients(axes: Any, story: Story) -> None:
    """The first coefficients over time."""
    models = story.models
    order = models.coefficients.shape[1]
    shown = f", the first {SHOWN_COEFFICIENTS} of {order}" if order > SHOWN_COEFFICIENTS else ""
    axes.set(title=f"Coefficients{shown}", ylabel="value")
    if not order:
        _say(axes, "order 0: white noise" if len(models.indices) else "no model yet")
        return
    marker = "." if len(models.indices) < 40 else ""
    for lag, series in enumerate(models.coefficients.T[:SHOWN_COEFFICIENTS], 1):
        axes.plot(models.indices, series, marker=marker, label=f"a{lag}")
    axes.legend(ncols=SHOWN_COEFFICIENTS, handlelength=1.2, columnspacing=1, **_LEGEND)


def density(axes: Any, story: Story) -> None:
    """The last model's density, before the range of all the models."""
    bands = story.models.bands(600)
    levels = story.models.decibels(bands)
    unit = shortened(story.unit, 24) or "unit"
    unit = unit if unit.isalpha() else f"({unit})"
    axes.set(title="Power spectral density", xlabel="frequency (Hz)", ylabel=f"{unit}²/Hz")
    if np.isnan(levels).all():
        _say(axes, "no spectrum")
        return
    frequencies, power = (bands[:-1] + bands[1:]) / 2, 10 ** (levels.clip(-3000, 3000) / 10)
    axes.loglog(frequencies, power[-1], color=BLUE, label=f"last, order {story.models.orders[-1]}")
    low, high = np.fmin.reduce(power), np.fmax.reduce(power)
    axes.fill_between(frequencies, low, high, color=BLUE, alpha=0.15, linewidth=0, label="range")
    axes.set_xlim(bands[0], bands[-1])
    axes.legend()


def time_axis(axes: Any, story: Story, axis: TimeAxis, *, labelled: bool) -> None:
    """Mark round times and breaks along the samples."""
    ticks = axis.ticks(story.start, story.stop, 140)
    axes.set_xticks([tick.index for tick in ticks], [tick.label for tick in ticks])
    axes.set_xlim(story.start - 0.5, story.stop - 0.5)
    axes.tick_params(labelbottom=labelled)
    if labelled:
        axes.set_xlabel(axis.label)
    axes.vlines(story.breaks, 0, 1, GREY, "dotted", transform=axes.get_xaxis_transform())


def _extremes(story: Story, curve: str) -> tuple[Floats, Floats]:
    low, high = story.trace.extremes(curve)
    return low[:, 0].clip(-1e300, 1e300), high[:, 0].clip(-1e300, 1e300)


def _stroke(axes: Any, at: Floats, low: Floats, high: Floats, colour: str, label: str) -> None:
    """A line through each bin's extremes, and a dot for a sample that has no neighbour."""
    both = np.column_stack([low, high])
    both[1::2] = both[1::2, ::-1].copy()  # up one bin and down the next
    axes.fill_between(at, low, high, color=colour, linewidth=0, zorder=2)
    axes.plot(at.repeat(2), both.ravel(), color=colour, linewidth=0.7, label=label)
    absent = np.r_[True, np.isnan(low), True]
    alone = absent[:-2] & absent[2:] & (low == high)
    axes.plot(at[alone], low[alone], ".", color=colour, markersize=2)


def _mark_alerts(axes: Any, story: Story) -> None:
    if at := [alert.index for alert in story.alerts]:
        along = axes.get_xaxis_transform()
        if len(at) <= _MOST_RULES:
            axes.vlines(at, 0, 1, RED, linewidth=0.6, alpha=0.4, transform=along, zorder=0)
        axes.plot(at, [0.97] * len(at), "v", color=RED, ms=5, transform=along, label="alert")


def _say(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=axes.transAxes)
    axes.set_yticks([])
