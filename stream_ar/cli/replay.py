"""`stream-ar replay`."""

import click

from stream_ar.cli.arguments import Sectioned, flags
from stream_ar.cli.signals import stop_on_signals
from stream_ar.errors import InputError
from stream_ar.options.link import PublishOptions
from stream_ar.options.replay import ReplayOptions
from stream_ar.options.source import FileOptions


@click.command(cls=Sectioned)
@click.argument("file")
@click.option("--to", metavar="ADDRESS", required=True, help="Publish on this address.")
@flags("playing", ReplayOptions)
@flags("publishing", PublishOptions, defaults={"wait": 1})
@flags("reading", FileOptions)
def replay(
    file: str, to: str, playing: ReplayOptions, publishing: PublishOptions, reading: FileOptions
) -> None:
    """Publish a recording as if it were live.

    It waits for its subscribers, and for a slow one, so that nothing is lost.
    """
    if playing.loop and file == "-":
        raise InputError("--loop needs a file, since stdin cannot be read twice")
    with stop_on_signals() as stop:
        from stream_ar.formats.files import read_file
        from stream_ar.runtime.replay import Replay
        from stream_ar.runtime.reports import Tally
        from stream_ar.runtime.runner import run
        from stream_ar.transport.links import publish

        with (
            Tally() as tally,
            Replay(lambda: read_file(file, reading), playing) as source,
            publish(to, publishing, stop=stop, patient=lambda: True) as publisher,
        ):
            run(source, None, [publisher, tally], stop)
