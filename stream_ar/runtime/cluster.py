"""Runs jobs on a Dask cluster: a stream by shards of channels, a batch by recordings."""

import logging
import os
import secrets
import signal
import socket
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import fields, replace
from ipaddress import ip_address
from math import inf
from multiprocessing import resource_tracker
from threading import Event, Thread
from time import monotonic, sleep
from typing import Any
from urllib.parse import urlsplit

from stream_ar.errors import InputError, OperationError, require
from stream_ar.kernels.threads import thread_count
from stream_ar.options.base import PATH, Options
from stream_ar.runtime.batch import Outcome, attempt, conclude
from stream_ar.runtime.coordinator import LOST_SCHEDULER, Coordinator
from stream_ar.runtime.job import Job, execute
from stream_ar.transport.shards import Hub

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
_STOP_SECONDS = 10  # for the recordings in hand to be flushed


@contextmanager
def local_cluster() -> Iterator[str]:
    """The address of a cluster on loopback, with a worker for each core, inside the block."""
    distributed = require("distributed", "cluster")
    try:
        with _deaf_to_ctrl_c():
            cluster = distributed.LocalCluster(
                n_workers=max(2, thread_count()),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                env={"STREAM_AR_THREADS": "1"},
                preload=[__name__],
                silence_logs=logging.CRITICAL,
            )
    except RuntimeError as error:
        raise OperationError(f"cannot start a local cluster: {error}") from None
    with cluster:
        log.info("started a cluster at %s", cluster.scheduler_address)
        yield cluster.scheduler_address


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Put off Ctrl-C. Processes that are started meanwhile never hear it, even while they load."""
    resource_tracker.ensure_running()  # its own start would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def dask_setup(worker: Any) -> None:
    """Dask calls this in each local worker. A signal to our group must leave them to flush."""
    os.setpgrp()


def run_on_cluster(jobs: Sequence[Job], address: str, stop: Event) -> None:
    """Run one job with its channels sharded, or several as a batch."""
    distributed = require("distributed", "cluster")
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError:
        if stop.is_set():
            return
        raise OperationError(f"no Dask scheduler answers at {address}") from None
    except ValueError as error:
        raise InputError(f"--cluster {address} is not a scheduler's address: {error}") from None
    with closing(client):
        if len(jobs) > 1:
            conclude(_outcomes(client, jobs, stop), len(jobs))
            return

        @contextmanager
        def sharded(chain: Sequence[Options], saved: bytes | None) -> Iterator[Any]:
            host = _host_towards(client.scheduler.address)
            with (
                closing(Hub(host, encrypt=not ip_address(host).is_loopback)) as hub,
                closing(Coordinator(client, hub, chain, saved, stop)) as coordinator,
            ):
                yield coordinator

        execute(jobs[0], stop, elsewhere=sharded)


def _attempt(job: Job, halt_name: str) -> Outcome | None:
    """On a worker. Dask cannot cancel a running task, so the task watches a Dask event."""
    import distributed

    halt, stop, over = distributed.Event(halt_name, distributed.get_client()), Event(), Event()

    def watch() -> None:
        with suppress(OSError):
            while not over.wait(0.5) and not stop.is_set():
                if halt.is_set():
                    stop.set()

    if halt.is_set():
        return None
    Thread(target=watch, daemon=True).start()
    try:
        return attempt(job, stop)
    finally:
        over.set()


def _outcomes(client: Any, jobs: Sequence[Job], stop: Event) -> Iterator[Outcome]:
    halt = require("distributed", "cluster").Event(f"stream-ar-{secrets.token_hex(8)}", client)
    waiting = {client.submit(_attempt, _absolute(job), halt.name, pure=False) for job in jobs}
    deadline = inf
    while waiting and monotonic() < deadline:
        sleep(0.1)
        if client.status != "running":
            raise OperationError(LOST_SCHEDULER)
        if stop.is_set() and deadline == inf:
            halt.set()
            deadline = monotonic() + _STOP_SECONDS
        for future in [each for each in waiting if each.done()]:
            waiting.remove(future)
            try:
                outcome = future.result()
            except Exception as error:
                raise OperationError(f"a recording failed on its worker: {error}") from None
            if outcome:
                yield outcome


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
