"""`stream-ar fill`."""

import click

from stream_ar.cli.arguments import flags, output_flag, plot_flag
from stream_ar.options.fill import FillOptions
from stream_ar.options.source import FileOptions


@click.command()
@click.argument("file")
@output_flag("Write the filled record here, in the suffix's format; CSV on stdout by default.")
@plot_flag
@flags("filling", FillOptions)
@flags("reading", FileOptions)
def fill(
    file: str, output: str | None, plot: str | None, filling: FillOptions, reading: FileOptions
) -> None:
    """Fill a record's gaps from both sides, with error bars."""
    from stream_ar.estimate.fill import fill_channels
    from stream_ar.formats.atomic import check_distinct
    from stream_ar.formats.record import read, write_record
    from stream_ar.options.base import settings_of
    from stream_ar.plots.figure import check_picture
    from stream_ar.plots.fill import draw_fill

    check_distinct(file, output, plot)
    if plot:
        check_picture(plot)
    record = read(file, **settings_of(reading))
    result = fill_channels(record.values, record.channels, filling, record.breaks)
    if output or not plot:
        write_record(output or "-", record, **vars(result))
    if plot:
        draw_fill(plot, record, result)
