"""`stream-ar spectrum`."""

import click

from stream_ar.cli.arguments import flags, output_flag, plot_flag
from stream_ar.options.source import FileOptions
from stream_ar.options.spectrum import RecordSpectrumOptions


@click.command()
@click.argument("file")
@output_flag("Write .csv, .npy, or .json with the models too; CSV on stdout by default.")
@plot_flag
@flags("asked", RecordSpectrumOptions)
@flags("reading", FileOptions)
def spectrum(
    file: str,
    output: str | None,
    plot: str | None,
    asked: RecordSpectrumOptions,
    reading: FileOptions,
) -> None:
    """Estimate a record's spectra through its gaps, or forecast it."""
    import numpy as np

    from stream_ar.estimate.spectra import estimate_spectra
    from stream_ar.formats.atomic import check_distinct
    from stream_ar.formats.record import read, write_record
    from stream_ar.formats.spectra import check_spectra_path, write_spectra
    from stream_ar.options.base import settings_of
    from stream_ar.plots.figure import check_picture
    from stream_ar.plots.spectrum import draw_spectra

    check_distinct(file, output, plot)
    if plot:
        check_picture(plot)
    if output and not asked.forecast:
        check_spectra_path(output)
    record = read(file, **settings_of(reading))
    spectra = estimate_spectra(record.values, record.channels, record.rate, record.breaks, asked)
    target = output or (None if plot else "-")
    if target and asked.forecast:
        values, std = spectra.forecast
        std = np.vstack([0 * np.abs(record.values), std])
        ahead = np.vstack([np.zeros(record.shape, bool), ~np.isnan(values)])
        write_record(
            target, record, values=np.vstack([record.values, values]), std=std, filled=ahead
        )
    elif target:
        kinds = [kind for kind in spectra.curves if kind != "lomb_scargle" or asked.lomb_scargle]
        write_spectra(target, record.channels, spectra, kinds)
    if plot:
        draw_spectra(plot, record, spectra, asked.band)
