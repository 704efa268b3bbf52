"""What a command says beside its data: logs and progress bars, all on stderr."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from stream_ar import progress

_PATIENCE = 1.0  # seconds of work before a bar is worth showing


def printable(text: str) -> str:
    """The text with control characters spelt out, so that a name cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class _Handler(logging.Handler):
    def __init__(self, speaker: str) -> None:
        super().__init__()
        self._speaker = speaker

    def emit(self, record: logging.LogRecord) -> None:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.WARNING else ""
        try:
            # One write, so that the lines of several processes do not mingle.
            sys.stderr.write(printable(f"{self._speaker}: {level}{record.getMessage()}") + "\n")
        except OSError:
            self.handleError(record)


def start_logging(level: int, speaker: str = "stream-ar") -> None:
    """Send the package's log to stderr, a line a record."""
    log = logging.getLogger("stream_ar")
    log.handlers[:] = [_Handler(speaker)]
    log.setLevel(level)
    log.propagate = False


@contextmanager
def progress_bars() -> Iterator[None]:
    """Show a bar for each long task inside the block, if stderr is a terminal."""
    begun = time.monotonic()
    bars: Any = None
    tasks: dict[str, Any] = {}

    def show(task: str, done: float, total: float) -> None:
        nonlocal bars
        if done >= total:
            if task in tasks:
                bars.remove_task(tasks.pop(task))
                if not tasks:
                    bars.stop()
        elif task in tasks:
            bars.update(tasks[task], completed=done, total=total)
        elif time.monotonic() - begun > _PATIENCE:
            from rich.console import Console
            from rich.markup import escape
            from rich.progress import Progress

            if not tasks:
                bars = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                bars.start()
            tasks[task] = bars.add_task(escape(printable(task)), completed=done, total=total)

    token = progress.watcher.set(show if sys.stderr.isatty() else None)
    try:
        yield
    finally:
        progress.watcher.reset(token)
        if tasks:
            bars.stop()
