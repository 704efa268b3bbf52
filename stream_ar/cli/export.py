"""`stream-ar export`."""

import threading

import click

from stream_ar.cli.arguments import flags
from stream_ar.options.source import FileOptions


@click.command()
@click.argument("file")
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    default="-",
    help="Where to write: .mcap, .csv, .jsonl, .npy or .parquet. CSV on stdout by default.",
)
@flags("reading", FileOptions)
def export(file: str, output: str, reading: FileOptions) -> None:
    """Convert a recording, or any other input, for other tools.

    An .mcap output holds JSON messages with a schema, which Foxglove and PlotJuggler can plot.
    """
    from stream_ar.formats.atomic import check_distinct
    from stream_ar.formats.files import read_file, write_file
    from stream_ar.formats.recording.export import ExportSink
    from stream_ar.formats.recording.parts import check_not_a_part
    from stream_ar.runtime.runner import run

    check_distinct(file, output)
    check_not_a_part(file, output)
    open_sink = ExportSink if output.lower().endswith(".mcap") else write_file
    with read_file(file, reading) as source, open_sink(output) as sink:
        run(source, None, [sink], threading.Event())
