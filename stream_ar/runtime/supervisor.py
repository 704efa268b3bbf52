"""Keeps child processes running: restarts the dead, and stops them all together."""

import logging
import os
import signal
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass
from threading import Event, Thread

from stream_ar.errors import OperationError

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0  # seconds before a restart, doubling each time
_HEALTHY_AFTER = 60.0  # a child that lived this long starts with a clean slate
_ERRORS_ALLOWED = 3  # that a child reports itself, in a row; being killed is never held against it
_STRANDED_AFTER = 20.0  # that a restarted child may outlast its feeder
_DRAIN_TIME, _STOP_TIME = 2.0, 15.0
_MISTAKE = 2  # the exit status for a wrong argument or input, which no restart will mend


@dataclass
class Child:
    """A command to keep running. Its `feeder` is the child whose stream it reads, if any."""

    name: str
    command: Sequence[str]
    feeder: "Child | None" = None
    process: subprocess.Popen[bytes] | None = None
    started: float = 0.0
    due: float | None = 0.0  # when to start it; None while it runs and once it has finished
    finished: float | None = None
    deaths: int = 0
    errors: int = 0

    @property
    def running(self) -> bool:
        """Whether its process is alive."""
        return self.process is not None and self.process.poll() is None


def supervise(children: Sequence[Child], stop: Event) -> None:
    """Return when every child has finished or `stop` is set. No child outlives the call."""
    try:
        while not stop.is_set() and any(c.process or c.due is not None for c in children):
            for child in children:
                _tend(child)
            stop.wait(0.05)
    finally:
        unclean = _stop_all(children)
    if unclean:
        raise OperationError(f"{', '.join(unclean)} did not stop cleanly")


def stop_with_parent(parent: int, stop: Event) -> None:
    """In a child: set `stop` when the supervisor is gone, even if it was killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        stop.set()

    Thread(target=watch, daemon=True).start()


def _tend(child: Child) -> None:
    now = time.monotonic()
    if child.due is not None and now >= child.due:
        # In a session of its own, so that Ctrl-C reaches the supervisor alone.
        child.process = subprocess.Popen(child.command, start_new_session=True)
        child.started, child.due = now, None
        log.info("%s runs as process %d", child.name, child.process.pid)
    if child.process is None:
        return
    if (status := child.process.poll()) is None:
        if _is_stranded(child, now):
            log.warning("%s was down when its stream ended, and may lack the end", child.name)
            child.process.terminate()
            child.deaths = 0  # so that it is told once
        return
    child.process = None
    if status == 0:
        child.finished = now
        return
    if now - child.started > _HEALTHY_AFTER:
        child.deaths = child.errors = 0
    child.errors += status > 0
    if status == _MISTAKE or child.errors >= _ERRORS_ALLOWED:
        raise OperationError(f"{child.name} cannot run, so all nodes are stopped")
    pause = min(_LONGEST_PAUSE, _FIRST_PAUSE * 2 ** min(child.deaths, 16))
    child.deaths += 1
    child.due = now + pause
    fate = f"was ended by {signal.strsignal(-status)!r}" if status < 0 else "failed"
    log.warning("%s %s; restarting it in %g s", child.name, fate, pause)


def _is_stranded(child: Child, now: float) -> bool:
    """Whether it came back too late for its feeder's end of stream, and would wait for ever."""
    ended = child.feeder.finished if child.feeder else None
    if ended is None or not child.deaths or child.started < ended - _HEALTHY_AFTER:
        return False
    return now > max(child.started, ended) + _STRANDED_AFTER


def _stop_all(children: Sequence[Child]) -> list[str]:
    """Stop the first of each chain, let their end of stream flush the others, then insist."""
    alive = [(child, child.process) for child in children if child.process]
    for heads, patience in ((True, _DRAIN_TIME), (False, _STOP_TIME)):
        for child, process in alive:
            if (child.feeder is None) == heads:
                process.terminate()
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline and any(child.running for child, _ in alive):
            time.sleep(0.02)
    for _, process in alive:
        process.kill()
    # A child that was still starting has no handler yet, and has done nothing that could be lost.
    return [child.name for child, process in alive if process.wait() not in (0, -signal.SIGTERM)]
