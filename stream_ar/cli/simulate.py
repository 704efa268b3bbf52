"""`stream-ar simulate`."""

from contextlib import ExitStack

import click

from stream_ar.cli.arguments import flags, output_flag, plot_flag
from stream_ar.options.simulation import SimulationOptions


@click.command()
@output_flag("Write what is received here, not to stdout.")
@click.option("--truth", metavar="FILE", help="Write the signal without its losses here.")
@plot_flag
@flags("options", SimulationOptions)
def simulate(
    output: str | None, truth: str | None, plot: str | None, options: SimulationOptions
) -> None:
    """Make a recording of an AR signal with lost samples."""
    from stream_ar import limits
    from stream_ar.estimate import simulation
    from stream_ar.formats.atomic import check_distinct
    from stream_ar.formats.files import write_file
    from stream_ar.messages import cut
    from stream_ar.plots.figure import check_picture
    from stream_ar.plots.simulation import draw_simulation

    check_distinct(None, output, truth, plot)
    if plot:
        check_picture(plot)
    whole, received = simulation.simulate(options)
    rows = limits.block_rows(len(whole.channels))
    with ExitStack() as stack:
        for path, block in ((truth, whole), (output or (None if plot else "-"), received)):
            if path:
                sink = stack.enter_context(write_file(path))
                for start in range(0, block.stop, rows):
                    sink.write(cut(block, start, start + rows))
        if plot:
            draw_simulation(plot, whole, received)
