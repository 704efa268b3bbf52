"""`stream-ar demo`."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Thread

import click

from stream_ar.cli.arguments import flags
from stream_ar.cli.signals import stop_on_signals
from stream_ar.errors import OperationError
from stream_ar.options.dashboard import DashboardOptions
from stream_ar.options.simulation import SimulationOptions

_RECORDING = SimulationOptions(signal="spacecraft", samples=40_000, loss=0.25, bursts=0.005)
_SECONDS, _SECONDS_WITH_DASHBOARD = 8, 120  # that the replay takes


@click.command()
@click.option("--dashboard", is_flag=True, help="Show it in a web page too, at a gentler pace.")
@flags("serving", DashboardOptions)
def demo(dashboard: bool, serving: DashboardOptions) -> None:
    """Replay a lossy recording over ZeroMQ through the whole chain, and score the result."""
    with stop_on_signals() as stop, ExitStack() as stack:
        from stream_ar.cli.demo_view import DemoView
        from stream_ar.estimate.simulation import simulate
        from stream_ar.formats.ends import Sink
        from stream_ar.formats.files import write_file
        from stream_ar.options.source import SourceOptions
        from stream_ar.runtime.runner import run
        from stream_ar.transport.addresses import free_addresses
        from stream_ar.transport.links import subscribe

        sinks: list[Sink] = []
        if dashboard:
            from stream_ar.dashboard.server import Dashboard

            page = Dashboard(serving.port, serving.host, title="A simulated spacecraft")
            sinks.append(stack.enter_context(page))
            click.echo(f"The dashboard is at {page.url}")
        truth, received = simulate(_RECORDING)
        recording = Path(stack.enter_context(tempfile.TemporaryDirectory()), "spacecraft.csv")
        with write_file(str(recording)) as file:
            file.write(received)
        speed = truth.stop / truth.rate / (_SECONDS_WITH_DASHBOARD if dashboard else _SECONDS)
        raw, processed = free_addresses(2)
        commands = [
            ["replay", str(recording), "--to", raw, "--speed", f"{speed:.0f}"],
            ["process", raw, "--to", processed, "--wait", "1", "--spectrum-forgetting", "0.9997"],
        ]
        for command in commands:
            click.echo("$ stream-ar " + " ".join(command).replace(str(recording), recording.name))
        children = [stack.enter_context(_started(command)) for command in commands]

        def check_children() -> None:
            if any(child.poll() for child in children):
                raise OperationError("a process of the demo failed")

        with DemoView(truth, check_children) as view, subscribe(processed, SourceOptions()) as link:
            run(link, None, [view, *sinks], stop)
        if dashboard and not stop.is_set():
            click.echo(f"The dashboard stays at {page.url} until you press Ctrl-C.")
            while not stop.wait(0.2):
                page.tick()


@contextmanager
def _started(command: list[str]) -> Iterator[subprocess.Popen[str]]:
    """A `stream-ar` process that ends with the block. Its log is shown, except for alerts."""
    words = [sys.executable, "-m", "stream_ar", "--quiet", *command]
    child = subprocess.Popen(words, stderr=subprocess.PIPE, text=True)

    def echo() -> None:
        for line in child.stderr or ():
            if not line.startswith("stream-ar: alert"):  # the view shows those
                sys.stderr.write(line)

    listener = Thread(target=echo)
    listener.start()
    try:
        yield child
    finally:
        child.kill()
        child.wait()
        listener.join()
