"""`stream-ar run`."""

import logging
import os
import sys
import tempfile
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from threading import Event

import click

from stream_ar.cli.console import start_logging
from stream_ar.cli.signals import stop_on_signals
from stream_ar.errors import InputError, OperationError


@click.command()
@click.argument("files", metavar="FILE.toml...", nargs=-1, required=True)
@click.option(
    "--cluster",
    metavar="ADDRESS|local",
    help="Share the work among the workers of this Dask scheduler, or of one started here.",
)
# The supervisor's process id, a spare file, and how many of the other nodes read this one.
@click.option("--child", type=(int, str, int), hidden=True)
def run(files: tuple[str, ...], cluster: str | None, child: tuple[int, str, int] | None) -> None:
    """Run node files, each as a process that is restarted if it dies."""
    with stop_on_signals() as stop:
        if child:
            _run_one(files[0], cluster, *child, stop)
        else:
            _run_all(files, cluster, stop)


def _run_all(files: tuple[str, ...], cluster: str | None, stop: Event) -> None:
    from stream_ar.runtime.node_files import check_together, read_node_file
    from stream_ar.runtime.supervisor import Child, supervise

    jobs = [read_node_file(file) for file in files]
    check_together([job for batch in jobs for job in batch])
    sources, published = [job.source for job, *_ in jobs], [job.outputs.to for job, *_ in jobs]
    quiet = [] if logging.getLogger("stream_ar").isEnabledFor(logging.INFO) else ["--quiet"]
    with ExitStack() as stack:
        if cluster == "local":
            from stream_ar.runtime.cluster import local_cluster

            cluster = stack.enter_context(local_cluster())
        spare = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="stream-ar-")))
        # Without -P, a script of the user's in this folder could stand in for a library.
        safely = [] if os.getcwd() in sys.path else ["-P"]
        command = [sys.executable, *safely, "-m", "stream_ar", *quiet, "run"]
        command += ["--cluster", cluster] if cluster else []
        children = []
        for number, (file, address) in enumerate(zip(files, published, strict=True)):
            facts = os.getpid(), spare / str(number), sum(each == address for each in sources)
            children.append(Child(file, [*command, "--child", *map(str, facts), "--", file]))
        for child, source in zip(children, sources, strict=True):
            child.feeder = children[published.index(source)] if source in published else None
        supervise(children, stop)


def _run_one(
    file: str, cluster: str | None, parent: int, spare: str, readers: int, stop: Event
) -> None:
    from stream_ar.formats.files import resumable
    from stream_ar.runtime.batch import run_batch
    from stream_ar.runtime.node_files import read_node_file
    from stream_ar.runtime.supervisor import stop_with_parent

    start_logging(logging.getLogger("stream_ar").level, Path(file).name)
    stop_with_parent(parent, stop)
    jobs = read_node_file(file)
    job = jobs[0]
    if readers > job.publishing.wait:  # they start with it, and must not miss its first samples
        job = jobs[0] = replace(job, publishing=replace(job.publishing, wait=readers))
    streams = job.live or (job.outputs.to and resumable(job.outputs.file or ""))
    if streams and not job.upkeep.checkpoint:
        # Without one, a restart would forget the models, and repeat or overwrite its output.
        jobs = [replace(job, upkeep=replace(job.upkeep, checkpoint=spare))]
    try:
        if cluster:
            from stream_ar.runtime.cluster import run_on_cluster

            run_on_cluster(jobs, cluster, stop)
        else:
            run_batch(jobs, stop)
    except (InputError, OperationError) as error:
        raise type(error)(f"{file}: {error}") from None
    finally:
        if os.getppid() != parent:  # the supervisor was killed, and cannot clear up
            with suppress(OSError):
                Path(spare).unlink(missing_ok=True)
                Path(spare).parent.rmdir()
