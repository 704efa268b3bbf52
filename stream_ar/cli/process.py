"""`stream-ar process`."""

from dataclasses import replace

import click

from stream_ar.cli.arguments import Sectioned, flags, plot_flag
from stream_ar.cli.chain import chain_flags
from stream_ar.cli.signals import stop_on_signals
from stream_ar.options.base import Options
from stream_ar.options.link import PublishOptions
from stream_ar.options.run import OutputOptions, UpkeepOptions
from stream_ar.options.source import SourceOptions


@click.command(cls=Sectioned)
@click.argument("source")
@plot_flag
@flags("outputs", OutputOptions, names={"file": "output"})
@chain_flags
@flags("reading", SourceOptions)
@flags("publishing", PublishOptions)
@flags("upkeep", UpkeepOptions)
def process(
    source: str,
    outputs: OutputOptions,
    plot: str | None,
    chain: list[Options],
    reading: SourceOptions,
    publishing: PublishOptions,
    upkeep: UpkeepOptions,
) -> None:
    """Fill, model, whiten and monitor a file or a live link.

    SOURCE is a file, - for stdin, or an address (tcp://, ipc://, udp://). With no other output,
    the samples go to stdout as CSV.
    """
    with stop_on_signals() as stop:
        from stream_ar.formats.atomic import check_distinct
        from stream_ar.runtime.head_start import head_start
        from stream_ar.runtime.job import Job, execute

        if not (outputs.file or outputs.to or outputs.alerts or plot):
            outputs = replace(outputs, file="-")
        job = Job(source, chain, reading, outputs, publishing, upkeep)
        pictures = []
        if plot:
            from stream_ar.plots.run import RunPlot

            check_distinct(source, *job.files, plot)
            pictures.append(RunPlot(plot))
        with head_start():
            execute(job, stop, pictures)
