"""Runs jobs on a Dask cluster: a stream by shards of channels, a batch by recordings."""

import logging
import os
import socket
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import fields, replace
from ipaddress import ip_address
from threading import Event
from typing import Any
from urllib.parse import urlsplit

from stream_ar.errors import InputError, OperationError, require
from stream_ar.kernels.threads import thread_count
from stream_ar.options.base import PATH, Options
from stream_ar.runtime.batch import attempt, conclude
from stream_ar.runtime.job import Job, execute
from stream_ar.transport.shards import Hub

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10


@contextmanager
def local_cluster() -> Iterator[str]:
    """The address of a cluster on loopback, with a worker for each core, inside the block."""
    distributed = require("distributed", "cluster")
    with distributed.LocalCluster(
        n_workers=max(2, thread_count()),
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        env={"STREAM_AR_THREADS": "1"},
        preload=[__name__],
        silence_logs=logging.CRITICAL,
    ) as cluster:
        log.info("started a cluster at %s", cluster.scheduler_address)
        yield cluster.scheduler_address


def dask_setup(worker: Any) -> None:
    """Dask calls this in each local worker. Ctrl-C must leave them to finish the run's flush."""
    os.setpgrp()


def run_on_cluster(jobs: Sequence[Job], address: str, stop: Event) -> None:
    """Run one job with its channels sharded, or several as a batch."""
    distributed = require("distributed", "cluster")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise OperationError(f"no Dask scheduler answers at {address}") from None
    except ValueError as error:
        raise InputError(f"--cluster {address} is not a scheduler's address: {error}") from None
    with closing(client):
        if len(jobs) > 1:
            futures = [client.submit(_attempt, _absolute(job), pure=False) for job in jobs]
            conclude(_outcomes(futures, stop), len(jobs))
            return

        @contextmanager
        def sharded(chain: Sequence[Options], saved: bytes | None) -> Iterator[Any]:
            from stream_ar.runtime.coordinator import Coordinator

            host = _host_towards(client.scheduler.address)
            with (
                closing(Hub(host, encrypt=not ip_address(host).is_loopback)) as hub,
                closing(Coordinator(client, hub, chain, saved, stop)) as coordinator,
            ):
                yield coordinator

        execute(jobs[0], stop, elsewhere=sharded)


def _attempt(job: Job) -> tuple[str, str | None]:
    return attempt(job, Event())


def _outcomes(futures: list[Any], stop: Event) -> Iterator[tuple[str, str | None]]:
    waiting = set(futures)
    while waiting and not stop.wait(0.1):
        for future in [each for each in waiting if each.done()]:
            waiting.remove(future)
            try:
                yield future.result()
            except Exception as error:
                raise OperationError(f"a recording failed on its worker: {error}") from None


def _absolute(job: Job) -> Job:
    """The job for a worker, which shares our files but not our working directory."""

    def moved(options: Any, *names: str) -> Any:
        paths = {name: getattr(options, name) for name in names}
        return replace(options, **{name: os.path.abspath(p) for name, p in paths.items() if p})

    inputs = [f.name for f in fields(job.reading) if f.metadata["rule"].metavar == PATH.metavar]
    return replace(
        job,
        source=os.path.abspath(job.source),
        reading=moved(job.reading, *inputs),
        outputs=moved(job.outputs, "file", "alerts"),
        upkeep=moved(job.upkeep, "checkpoint"),
    )


def _host_towards(scheduler: str) -> str:
    """Our address on the network that the scheduler is on. No packet is sent to find it."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        parts = urlsplit(scheduler)
        probe.connect((parts.hostname, parts.port))
        return str(probe.getsockname()[0])
