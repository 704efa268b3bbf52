"""Everything that `stream-ar spectrum` works out for a record's channels."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stream_ar import limits, progress
from stream_ar.errors import InputError
from stream_ar.estimate.band import band_of, density
from stream_ar.estimate.fitting import fit_model
from stream_ar.estimate.forecast import forecast_channel
from stream_ar.estimate.periodogram import lomb_scargle
from stream_ar.estimate.slow import stride_of
from stream_ar.model import ARModel
from stream_ar.options.spectrum import RecordSpectrumOptions
from stream_ar.samples import Floats

_log = logging.getLogger(__name__)

_BREAK = 256  # lost samples that stand for the unknown time at a break
_COARSEST, _FINE = 1024, 8192  # intervals of the frequency grid
_MOST_LOGGED = 16


@dataclass(frozen=True, eq=False)
class Spectra:
    """Each array has a column for each channel, of NaN where the channel has no model.

    `curves` are (frequencies, channels): the density as "values", and any of "lower", "upper" and
    "lomb_scargle". `forecast` is the means and the standard deviations, each (steps, channels).
    """

    frequencies: Floats
    curves: dict[str, Floats]
    models: list[ARModel | None]
    methods: list[str]
    forecast: Floats


def estimate_spectra(
    samples: Floats,
    names: Sequence[str],
    rate: float,
    breaks: Sequence[int],
    options: RecordSpectrumOptions,
) -> Spectra:
    """Fit each channel of (samples, channels), and log how. The periodogram is always included."""
    if np.isnan(samples).all():
        raise InputError(f"all {len(samples):,} samples are lost; a spectrum needs measured ones")
    limits.check_state(48 * (options.forecast or 0) * len(names), f"--forecast {options.forecast}")
    spacers = np.repeat(np.array(breaks, int), min(_BREAK, 1 + len(samples) // (len(breaks) or 1)))
    columns = np.insert(samples.T, spacers, np.nan, axis=1)
    fits = [
        _fit(np.ascontiguousarray(columns[c]), names[c], options, tell=c < _MOST_LOGGED)
        for c in progress.track(range(len(names)), "Channels")
    ]
    highest = max(model.order for model, _ in fits if model)
    intervals = max(_COARSEST, min(_FINE, len(samples)), 8 * highest)
    frequencies = np.linspace(0, rate / 2, 1 + (1 << (intervals - 1).bit_length()))

    kinds = ["values", *(["lower", "upper"] if options.band else []), "lomb_scargle"]
    curves = {kind: np.full((len(frequencies), len(names)), np.nan) for kind in kinds}
    forecast = np.full((2, options.forecast or 0, len(names)), np.nan)
    for c, (x, (model, method)) in enumerate(zip(columns, fits, strict=True)):
        if model is None:
            continue
        curves["values"][:, c] = density(model, frequencies, rate)
        curves["lomb_scargle"][:, c] = lomb_scargle(x, len(frequencies), rate)
        if options.band:
            band = band_of(x, model, method == "ml", options, frequencies, rate)
            curves["lower"][:, c], curves["upper"][:, c] = band
        if options.forecast:
            forecast[..., c] = forecast_channel(x, options.forecast, model)
    return Spectra(frequencies, curves, [m for m, _ in fits], [how for _, how in fits], forecast)


def _fit(
    x: Floats, name: str, options: RecordSpectrumOptions, *, tell: bool
) -> tuple[ARModel | None, str]:
    count = np.count_nonzero(~np.isnan(x))
    if not count:
        _log.warning("%s has no measured samples, and so no spectrum", name)
        return None, ""
    try:
        model, by_likelihood = fit_model(x, options)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if by_likelihood and options.method == "auto":
        _log.info(
            "%s: with %.1f%% lost, too few segments are left for Burg's method; using maximum "
            "likelihood",
            name,
            100 * (1 - count / len(x)),
        )
    if (stride := stride_of(x)) > 1:
        _log.warning(
            "%s: its samples lie %d or more slots apart, so only the lowest 1/%d of its spectrum "
            "is measured; a lower --rate resolves that better",
            *(name, stride, stride),
        )
    if tell:
        how = "maximum likelihood" if by_likelihood else "Burg's method"
        _log.info("%s: order %d by %s, from %s samples", name, model.order, how, f"{count:,}")
    return model, "ml" if by_likelihood else "burg"
