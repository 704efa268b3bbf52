"""The picture of a record's spectra, each over its periodogram, with any forecast beside it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stream_ar.estimate.spectra import Spectra
from stream_ar.formats.record import Record
from stream_ar.plots.figure import BLUE, GREY, RED, literal, picture
from stream_ar.timebase import DAY, YEAR

_MOST_CHANNELS = 6
_METHODS = {"burg": "Burg", "ml": "maximum likelihood"}
_PERIODS = ((YEAR, "years"), (DAY, "days"), (3600, "hours"), (1, "s"))


def draw_spectra(path: str | Path, record: Record, spectra: Spectra, level: float | None) -> None:
    """Draw the first few channels that have a model. `level` is the band's, if there is one."""
    shown = [c for c, model in enumerate(spectra.models) if model][:_MOST_CHANNELS]
    columns = 2 if spectra.forecast.size else 1
    with picture(path, 6 + 3 * columns, 1.8 + 2.4 * len(shown)) as figure:
        grid = figure.subplots(len(shown), columns, squeeze=False)
        for row, c in zip(grid, shown, strict=True):
            _draw_spectrum(row[0], record, spectra, c, level)
            if columns == 2:
                _draw_forecast(row[1], record, spectra.forecast[..., c], c)
        for axes, place in zip(grid[0], ("lower left", "upper left"), strict=False):
            axes.legend(loc=place)
        grid[-1, 0].set_xlabel("frequency (Hz)")
        # Nobody thinks of a day as 11.6 µHz. But plain numbers for times may not be seconds.
        if record.rate < (1 / 30 if record.times.dtype.kind == "M" else 1 / DAY):
            _add_periods(grid[0, 0], 30 / record.rate)
        if len(shown) < len(record.channels):
            figure.suptitle(f"{len(shown)} of {len(record.channels):,} channels", x=0.01, ha="left")


def _draw_spectrum(
    axes: Any, record: Record, spectra: Spectra, c: int, level: float | None
) -> None:
    f, curves = spectra.frequencies[1:], {k: curve[1:, c] for k, curve in spectra.curves.items()}
    model, psd, periodogram = spectra.models[c], curves["values"], curves["lomb_scargle"]
    assert model is not None
    name = "Lomb-Scargle" if np.isnan(record.values[:, c]).any() else "periodogram"
    axes.plot(f, periodogram, color=GREY, lw=0.5, alpha=0.45, label=name)
    if level:
        band = curves["lower"], curves["upper"]
        style = {"color": BLUE, "alpha": 0.3, "lw": 0, "zorder": 3, "rasterized": True}
        axes.fill_between(f, *band, label=f"{100 * level:g}% band", **style)
    axes.plot(f, psd, color=BLUE, lw=1.2, zorder=4, label="AR model")
    axes.set(xscale="log", xlim=(f[0], f[-1]))
    if model.variance:
        axes.set(yscale="log", ylim=(psd.min() / 30, 5 * max(psd.max(), periodogram.max())))
    unit = literal(record.units[c]) if record.units and record.units[c] else "unit"
    axes.set_ylabel(f"{unit}²/Hz" if unit.isalpha() else f"({unit})²/Hz")
    method = _METHODS[spectra.methods[c]]
    axes.set_title(f"{literal(record.channels[c])}: order {model.order:,}, {method}")


def _add_periods(axes: Any, typical: float) -> None:
    seconds, name = next(period for period in _PERIODS if typical >= period[0])

    def invert(x: Any) -> Any:
        return 1 / seconds / np.maximum(x, 1e-300)

    axes.secondary_xaxis("top", functions=(invert, invert)).set_xlabel(f"period ({name})")


def _draw_forecast(axes: Any, record: Record, forecast: Any, c: int) -> None:
    (values, std), steps = forecast, forecast.shape[1]
    past = record.values[-min(max(50, 3 * steps), 20_000) :, c]
    whole = replace(record, values=np.empty((len(record) + steps, 0)))
    times = (np.arange(len(whole)) if record.breaks else whole.times)[-len(past) - steps :]
    axes.plot(times[:-steps], past, color=BLUE, lw=0.7, marker=".", ms=1.5, label="measured")
    axes.plot(times[-steps:], values, color=RED, marker=".", ms=1.5, label="forecast")
    band = values - 1.96 * std, values + 1.96 * std
    axes.fill_between(times[-steps:], *band, color=RED, alpha=0.2, lw=0, label="95% band")
    axes.set_title(f"the next {steps:,} samples")
    axes.set_ylabel(literal(record.units[c]) if record.units else "")
    axes.tick_params("x", labelrotation=20 if times.dtype.kind == "M" else 0)
