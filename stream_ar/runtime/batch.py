"""Runs one job for each recording, so that a bad recording does not cost the others."""

import logging
from collections.abc import Iterable, Sequence
from threading import Event
from typing import NamedTuple

from stream_ar.errors import InputError
from stream_ar.runtime.job import Job, execute

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """How one recording fared."""

    source: str
    fault: str | None = None
    stopped: bool = False


def run_batch(jobs: Sequence[Job], stop: Event) -> None:
    """Run the jobs here, one after another."""
    if len(jobs) == 1:
        execute(jobs[0], stop)
    else:
        conclude((attempt(job, stop) for job in jobs if not stop.is_set()), len(jobs))


def attempt(job: Job, stop: Event) -> Outcome:
    """Run a job, and say what was wrong with its recording, if anything."""
    try:
        execute(job, stop)
    except InputError as error:
        return Outcome(job.source, str(error))
    return Outcome(job.source, stopped=stop.is_set())


def conclude(outcomes: Iterable[Outcome], total: int) -> None:
    """Log each outcome as it comes, and fail at the end if any recording did."""
    failed, done = [], 0
    for source, fault, stopped in outcomes:
        if stopped:
            continue
        done += 1
        if fault:
            failed.append(source)
        level = logging.WARNING if fault else logging.INFO
        log.log(level, "%d of %d, %s: %s", done, total, source, fault or "done")
    if done < total:
        log.warning("stopped with %d of %d recordings unfinished", total - done, total)
    if failed:
        raise InputError(f"{len(failed)} of {total} recordings failed: {', '.join(failed[:10])}")
