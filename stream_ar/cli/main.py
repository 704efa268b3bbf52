"""The `stream-ar` command: finds the subcommand, and turns each failure into one line."""

import logging
import os
import sys
from importlib import import_module
from typing import NoReturn

import click

from stream_ar import __version__
from stream_ar.cli.console import printable, progress_bars, start_logging
from stream_ar.cli.signals import listen
from stream_ar.errors import InputError, OperationError

# Each is the function of that name in the module of that name. A command imports the heavy
# libraries in its body, so that help is quick.
_COMMANDS = (
    "demo",
    "process",
    "run",
    "replay",
    "record",
    "export",
    "watch",
    "inspect",
    "fill",
    "spectrum",
    "regress",
    "simulate",
    "keygen",
)
_STOPPABLE = ("demo", "process", "run", "replay", "record", "watch")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"stream_ar.cli.{cmd_name}"), cmd_name)
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] in _STOPPABLE:
            listen()  # before the command's imports, which take a while
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except BrokenPipeError:  # the reader, such as `head`, has all that it wants
            _abandon_stdout()


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="stream-ar")
@click.option("-q", "--quiet", is_flag=True, help="Log only warnings, alerts and errors.")
@click.pass_context
def _root(context: click.Context, quiet: bool) -> None:
    """Fill, model, whiten and watch telemetry that arrives with holes."""
    start_logging(logging.WARNING if quiet else logging.INFO)
    context.with_resource(progress_bars())


def main() -> NoReturn:
    """Run the command line. Exits 0, or 2 for a mistake in the call, or 1 for any other failure."""
    _replace_closed_streams()
    try:
        sys.exit(_root(prog_name="stream-ar", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        _fail(error.format_message(), 2)
    except InputError as error:
        _fail(str(error), 2)
    except OperationError as error:
        _fail(str(error), 1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except MemoryError:
        _fail("there is not enough memory", 1)
    except click.Abort:
        _fail("interrupted", 130)


def _replace_closed_streams() -> None:
    """A service may be started without them, and a log must never land in an output's place."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115


def _abandon_stdout() -> None:
    """Keep Python from failing once more, at exit, on what could not be written."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str, status: int) -> NoReturn:
    try:
        sys.stdout.flush()
    except OSError:
        _abandon_stdout()
    print(f"stream-ar: error: {printable(message)}", file=sys.stderr)
    sys.exit(status)
