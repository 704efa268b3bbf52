"""The Vostok ice core's temperature spectrum by likelihood, beside Burg and Lomb-Scargle.

python -m benchmarks.vostok [PICTURE]
"""

import sys

import numpy as np
from scipy.signal import lombscargle

import stream_ar as sar
from benchmarks.harness import print_table, real_data
from stream_ar.estimate.surface import Surface
from stream_ar.kernels.levinson import step_down
from stream_ar.plots.figure import BLUE, GREY, ORANGE, picture
from stream_ar.samples import Floats

_RATE = 4.0  # slots in a thousand years


def _criteria(y: Floats) -> Floats:
    """GIC(p, 3) at orders 1 to 10, above its least."""
    centre, scale = np.nanmean(y), np.nanstd(y)
    surface, found = Surface((y - centre) / scale), []
    for order in range(1, 11):
        step_down(sar.fit_ml(y, order).coefficients.copy(), k := np.empty(order))
        found.append(surface.descend(np.append(np.arctanh(k), 0)).cost + 3 * order)
    return np.asarray(np.array(found) - min(found))


def _draw(path: str, y: Floats, fitted: sar.ARModel, burg: sar.ARModel) -> None:
    ages, kept = np.arange(len(y)) / _RATE, ~np.isnan(y)
    f = np.arange(1, 2 * len(y)) * _RATE / (4 * len(y))
    power = lombscargle(ages[kept], y[kept] - y[kept].mean(), 2 * np.pi * f)
    with picture(path, 9, 5) as figure:
        axes = figure.subplot_mosaic("AA;BC", height_ratios=[1, 2])
        axes["A"].plot(ages, y, ".", ms=1.5)
        axes["A"].set(title="Vostok, in slots of 250 years", xlabel="age (ky)", ylabel="ΔT (K)")
        for name in "BC":
            axes[name].plot(f, 2 * power / _RATE, color=GREY, lw=0.5, label="Lomb-Scargle")
            axes[name].plot(f, burg.psd(f, _RATE), color=ORANGE, label=f"burg, order {burg.order}")
            label = f"fit_ml, order {fitted.order}"
            axes[name].plot(f, fitted.psd(f, _RATE), "--", color=BLUE, lw=1.5, label=label)
            axes[name].set(xlabel="cycles/ky", ylabel="K² ky")
        axes["B"].set(xscale="log", yscale="log", ylim=(1e-3, 3e3))
        axes["C"].set(xlim=(0, 0.06), ylim=(0, None))
        axes["C"].legend()


def main() -> None:
    """Print the counts and the criterion, and draw the spectra if asked."""
    record = sar.read(
        real_data("tables/vostok.txt"), time="Ice age (GT4)", channels="deltaTS", rate=1 / 250
    )
    y = record.values[:, 0]
    fitted, burg = sar.fit_ml(y), sar.burg(y, criterion="bic")
    counts = [len(y), np.count_nonzero(~np.isnan(y)), fitted.order, burg.order]
    print_table(["slots", "occupied", "`fit_ml` order", "`burg` order, by BIC"], [counts])
    print_table(["order", *map(str, range(1, 11))], [["GIC", *_criteria(y).round(1).tolist()]])
    if sys.argv[1:]:
        _draw(sys.argv[1], y, fitted, burg)


if __name__ == "__main__":
    main()
