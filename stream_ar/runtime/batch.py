"""Runs one job for each recording, so that a bad recording does not cost the others."""

import logging
from collections.abc import Iterable, Sequence
from threading import Event

from stream_ar.errors import InputError
from stream_ar.runtime.job import Job, execute

log = logging.getLogger(__name__)


def run_batch(jobs: Sequence[Job], stop: Event) -> None:
    """Run the jobs here, one after another."""
    if len(jobs) == 1:
        execute(jobs[0], stop)
    else:
        conclude((attempt(job, stop) for job in jobs if not stop.is_set()), len(jobs))


def attempt(job: Job, stop: Event) -> tuple[str, str | None]:
    """Run a job, and return its source with what was wrong with it, if anything."""
    try:
        execute(job, stop)
    except InputError as error:
        return job.source, str(error)
    return job.source, None


def conclude(outcomes: Iterable[tuple[str, str | None]], total: int) -> None:
    """Log each outcome as it comes, and fail at the end if any recording did."""
    failed = []
    for done, (source, fault) in enumerate(outcomes, 1):
        if fault:
            failed.append(source)
        level = logging.WARNING if fault else logging.INFO
        log.log(level, "%d of %d, %s: %s", done, total, source, fault or "done")
    if failed:
        raise InputError(f"{len(failed)} of {total} recordings failed: {', '.join(failed[:10])}")
