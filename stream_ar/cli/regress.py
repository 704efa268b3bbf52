"""`stream-ar regress`."""

from dataclasses import replace
from typing import TYPE_CHECKING

import click

from stream_ar.cli.arguments import flags, output_flag, plot_flag
from stream_ar.cli.console import printable
from stream_ar.options.regressor import RegressionOptions
from stream_ar.options.source import FileOptions

if TYPE_CHECKING:
    from stream_ar.estimate.regression import Regression
    from stream_ar.estimate.regressors import Design


@click.command()
@click.argument("file")
@output_flag("Write the estimates here: .csv, or .json with covariances and noise models.")
@plot_flag
@flags("fitting", RegressionOptions)
@flags("reading", FileOptions)
def regress(
    file: str,
    output: str | None,
    plot: str | None,
    fitting: RegressionOptions,
    reading: FileOptions,
) -> None:
    """Fit columns, sinusoids and a trend, with error bars that allow for gaps and coloured noise.

    Time is in seconds since the first sample.
    """
    from stream_ar.estimate.regression import regress_channels
    from stream_ar.estimate.regressors import Design, elapsed
    from stream_ar.formats.atomic import check_distinct
    from stream_ar.formats.estimates import check_suffix, write_estimates
    from stream_ar.formats.record import read
    from stream_ar.options.base import settings_of
    from stream_ar.plots.figure import check_picture
    from stream_ar.plots.regress import draw_regression

    check_distinct(file, output, plot)
    if output:
        check_suffix(output)
    if plot:
        check_picture(plot)
    if reading.channels:
        wanted = dict.fromkeys(reading.channels + fitting.regressors)
        reading = replace(reading, channels=tuple(wanted))
    record = read(file, **settings_of(reading))
    design = Design(fitting, record.channels, record.rate)
    design.leave_out_dead(record.values)
    seconds = elapsed(record._timeline.pieces(record._start, len(record), record.rate))
    matrix = design.matrix(record.values, seconds)
    samples = record.values[:, design.fitted]
    result = regress_channels(
        samples, matrix, design.channels, design.names, order=fitting.order, breaks=record.breaks
    )
    if output:
        write_estimates(output, design, result)
    if output != "-":
        click.echo(_table(design, result))
    if plot:
        draw_regression(plot, record, design, matrix, result)


def _table(design: "Design", result: "Regression") -> str:
    lines = []
    for c, channel in enumerate(design.channels):
        model = result.model[c]
        rows = [("term", "estimate", "std", "z")]
        columns = design.names, result.coefficients[c], result.std[c], result.z[c]
        for name, estimate, std, z in zip(*columns, strict=True):
            rows.append((printable(name), f"{estimate:.8g}", f"{std:.3g}", f"{z:.1f}"))
        amplitudes = design.amplitudes(result.coefficients[c], result.covariance[c])
        for hz, (amplitude, std) in zip(design.frequencies, amplitudes, strict=True):
            rows.append((f"amplitude {hz:.10g} Hz", f"{amplitude:.8g}", f"{std:.3g}", ""))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines.append(
            f"{printable(channel)}: noise of order {model.order}, "
            f"innovation std {model.variance**0.5:.3g}"
        )
        for name, *cells in rows:
            lines.append("  ".join(["", name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
    return "\n".join(map(str.rstrip, lines))
