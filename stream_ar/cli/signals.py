"""Turns SIGINT and SIGTERM into a request to finish."""

import atexit
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Event, Thread
from time import monotonic

_INSIST_AFTER = 2.0  # seconds; a shell and a supervisor may both pass on the same Ctrl-C


@contextmanager
def stop_on_signals() -> Iterator[Event]:
    """An event that either signal sets. A later second signal ends the process at once."""
    yield listen()


@cache
def listen() -> Event:
    """Catch both signals from now until the process ends."""
    stop = Event()
    first: list[float] = []

    def handle(number: int, frame: object) -> None:
        if not first:
            first.append(monotonic())
            # Event.set takes a lock that the interrupted code may hold, inside Event.wait.
            Thread(target=stop.set).start()
        elif monotonic() - first[0] > _INSIST_AFTER:
            os.write(sys.stderr.fileno(), b"stream-ar: error: stopped before it could finish\n")
            os._exit(128 + number)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
        # Python drops its handlers as it winds down, when a signal would spoil a clean exit.
        atexit.register(signal.signal, number, signal.SIG_IGN)
    return stop
