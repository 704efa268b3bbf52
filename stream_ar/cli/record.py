"""`stream-ar record`."""

import click

from stream_ar.cli.arguments import Checked, flags
from stream_ar.cli.signals import stop_on_signals
from stream_ar.errors import InputError
from stream_ar.limits import MIB
from stream_ar.options.base import positive
from stream_ar.options.source import SourceOptions


@click.command()
@click.argument("address")
@click.option("-o", "--output", metavar="FILE.mcap", required=True, help="The recording.")
@click.option("--rotate", type=Checked(positive("MIB")), help="Begin a new part at this size.")
@flags("reading", SourceOptions)
def record(address: str, output: str, rotate: float | None, reading: SourceOptions) -> None:
    """Record a stream as MCAP, until it ends or is stopped.

    The file is synced at least once a second, so a crash costs no more than that.
    """
    if not output.lower().endswith(".mcap"):
        raise InputError(f"the recording {output} must end in .mcap; `export` makes tables of it")
    with stop_on_signals() as stop:
        from stream_ar.formats.atomic import check_distinct
        from stream_ar.formats.recording import RecordingSink
        from stream_ar.runtime.endpoints import open_source
        from stream_ar.runtime.reports import Tally
        from stream_ar.runtime.runner import run

        check_distinct(address, output)
        with (
            Tally() as tally,
            open_source(address, reading) as source,
            RecordingSink(output, rotate=max(1, int(rotate * MIB)) if rotate else None) as sink,
        ):
            run(source, None, [sink, tally], stop)
