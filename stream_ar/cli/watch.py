"""`stream-ar watch`."""

import logging
from contextlib import ExitStack
from pathlib import Path

import click

from stream_ar.cli.arguments import flags
from stream_ar.cli.chain import chain_flags
from stream_ar.cli.signals import stop_on_signals
from stream_ar.options.base import Options
from stream_ar.options.dashboard import DashboardOptions
from stream_ar.options.source import SourceOptions

log = logging.getLogger(__name__)


@click.command()
@click.argument("source")
@flags("page", DashboardOptions)
@chain_flags
@flags("reading", SourceOptions)
def watch(
    source: str, page: DashboardOptions, chain: list[Options], reading: SourceOptions
) -> None:
    """Show a file or a live link on a web page, until Ctrl-C.

    SOURCE is a file, - for stdin, or an address (tcp://, ipc://, udp://). A raw stream goes through
    the chain of `process`; a processed one gets only what it lacks.
    """
    with stop_on_signals() as stop, ExitStack() as stack:
        from stream_ar.dashboard.server import Dashboard
        from stream_ar.runtime.endpoints import open_source
        from stream_ar.transport.addresses import is_address, parse_address

        # A wrong source fails before a page is promised. A link is joined last, so that its first
        # samples do not wait for the compiler.
        if link := is_address(source):
            parse_address(source)
        opened = None if link else stack.enter_context(open_source(source, reading))
        live = link or not Path(source).is_file()
        title = "stdin" if source == "-" else source if link else Path(source).name
        dashboard = stack.enter_context(Dashboard(page.port, page.host, title=title, live=live))
        log.info("the dashboard is at %s", dashboard.url)

        from stream_ar.dashboard.completion import Completion
        from stream_ar.runtime.chain import warm_up
        from stream_ar.runtime.head_start import head_start
        from stream_ar.runtime.reports import AlertPrinter, Tally
        from stream_ar.runtime.runner import run

        stack.enter_context(head_start())
        completion = Completion(chain)
        if opened is None:
            warm_up(chain)
            opened = open_source(source, reading)
        with opened, Tally() as tally:
            run(opened, completion, [dashboard, AlertPrinter(), tally], stop)
        if not stop.is_set():
            log.info("the source has ended; the dashboard stays until Ctrl-C")
            while not stop.wait(0.2):
                dashboard.tick()
