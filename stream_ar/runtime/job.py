"""One run, from its description to its end: opens everything, resumes, runs and closes."""

import logging
import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, field, fields
from threading import Event
from time import monotonic
from typing import Any

from stream_ar.errors import InputError
from stream_ar.formats.alerts import AlertLog
from stream_ar.formats.atomic import check_distinct
from stream_ar.formats.ends import Sink, Source
from stream_ar.formats.files import resumable, write_file
from stream_ar.options.base import Options, settings_of
from stream_ar.options.link import PublishOptions
from stream_ar.options.run import OutputOptions, UpkeepOptions
from stream_ar.options.source import FileOptions, SourceOptions
from stream_ar.runtime import checkpoint
from stream_ar.runtime.bookmark import Bookmarked
from stream_ar.runtime.chain import Stopped, build_chain, compiling_until, kind_of, warm_up
from stream_ar.runtime.endpoints import open_source
from stream_ar.runtime.metrics import serving_metrics
from stream_ar.runtime.reports import AlertPrinter, Tally
from stream_ar.runtime.runner import run
from stream_ar.transport.links import is_address, publish
from stream_ar.transport.subscriber import Subscriber

log = logging.getLogger(__name__)

# Makes the chain somewhere else, from its options and its checkpoint if there is one.
Elsewhere = Callable[[Sequence[Options], bytes | None], AbstractContextManager[Any]]

_MOST_TIME_SAVING = 0.1  # a large state is saved less often than asked, rather than all the time


@dataclass(frozen=True)
class Job:
    """What `process` is told by its flags, and `run` by a node file."""

    source: str
    chain: Sequence[Options]
    reading: SourceOptions = field(default_factory=SourceOptions)
    outputs: OutputOptions = field(default_factory=OutputOptions)
    publishing: PublishOptions = field(default_factory=PublishOptions)
    upkeep: UpkeepOptions = field(default_factory=UpkeepOptions)

    def __post_init__(self) -> None:
        file = self.outputs.file
        check_distinct(None if self.live else self.source, *self.files)
        if self.upkeep.checkpoint and file and not resumable(file):
            raise InputError(
                f"a checkpointed run cannot carry on in the output {file}; "
                "write another format, and convert it afterwards"
            )
        if self.outputs.to == self.source:
            raise InputError(f"{self.source} is both the source and the output; use two addresses")

    @property
    def live(self) -> bool:
        """Whether the source is a link."""
        return is_address(self.source)

    @property
    def files(self) -> list[str]:
        """Every file that the job writes."""
        return [p for p in (self.outputs.file, self.outputs.alerts, self.upkeep.checkpoint) if p]


def execute(
    job: Job, stop: Event, extra: Sequence[Sink] = (), elsewhere: Elsewhere | None = None
) -> None:
    """Run a job until its source ends or `stop` is set. The `extra` sinks are closed with it."""
    try:
        _execute(job, stop, extra, elsewhere)
    except Stopped:
        log.info("stopped before the first sample")


def _execute(job: Job, stop: Event, extra: Sequence[Sink], elsewhere: Elsewhere | None) -> None:
    path, tally = job.upkeep.checkpoint, Tally()
    settings = _settings(job) | {"running on a cluster": elsewhere is not None}
    with ExitStack() as stack:
        stack.enter_context(tally)  # closed last, so that its summary follows any failure to close
        for sink in extra:
            stack.enter_context(sink)
        saved = None
        if path:
            stack.enter_context(checkpoint.claimed(path))
            if saved := checkpoint.load(path):
                checkpoint.check_settings(path, saved, settings)
        source = None if job.live else stack.enter_context(_open_file(job, saved, stop))
        chain = stack.enter_context((elsewhere or _here)(job.chain, saved.chain if saved else None))
        if source is None:
            with compiling_until(stop.is_set):
                warm_up(job.chain)
            resume = saved.source if saved else None
            source = stack.enter_context(open_source(job.source, job.reading, resume))
        elif os.path.isfile(job.source):  # it can be read again, so giving up loses nothing
            stack.enter_context(compiling_until(lambda: stop.is_set() and not tally.begun))
            if stop.is_set():
                raise Stopped
        outputs = _open_outputs(job, source, saved, stop, stack, tally)
        if saved:
            log.info("carrying on from sample %d of the checkpoint %s", saved.written, path)
            if isinstance(source, Subscriber) and "file" in outputs:
                source.keep_clear_of(outputs["file"].position().get("stop") or 0)
            if job.outputs.file == "-" and saved.written and not job.live:
                log.warning(
                    "standard output gets only what follows that sample; for a whole output, use -o"
                )
        due, empty = 0.0, True

        def save(written: int, last: bool) -> None:
            nonlocal due, empty
            begun = monotonic()
            # The first samples fix the grid, without which a later run could not count its gap.
            if path and (last or begun >= due or (empty and written)):
                empty = not written
                places = {role: sink.position() for role, sink in outputs.items()}
                now = checkpoint.Saved(
                    settings, chain.checkpoint(), source.position(), places, written
                )
                checkpoint.store(path, now)
                cost = monotonic() - begun
                due = begun + max(job.upkeep.checkpoint_every, cost / _MOST_TIME_SAVING)

        sinks = [*outputs.values(), *extra, AlertPrinter(), tally]
        run(source, chain, sinks, stop, save, saved.written if saved else 0)
        if stop.is_set() and os.path.isfile(job.source):
            log.warning("stopped, so the output may hold only the beginning of %s", job.source)


def _here(chain: Sequence[Options], saved: bytes | None) -> AbstractContextManager[Any]:
    return nullcontext(build_chain(chain, saved))


def _open_file(job: Job, saved: checkpoint.Saved | None, stop: Event) -> Source:
    source = open_source(job.source, job.reading)
    if not job.upkeep.checkpoint:
        return source
    bookmarked = Bookmarked(source, job.source, saved.source if saved else None)
    try:
        bookmarked.seek(stop)
    except BaseException:
        source.close()
        raise
    return bookmarked


def _open_outputs(
    job: Job,
    source: Source,
    saved: checkpoint.Saved | None,
    stop: Event,
    stack: ExitStack,
    tally: Tally,
) -> dict[str, Sink]:
    """Ports come before files, so that a port in use leaves the files as they were."""
    places = saved.sinks if saved else {}
    wanted, opened = job.outputs, dict[str, Sink]()
    if wanted.to:
        publisher = publish(
            wanted.to,
            job.publishing,
            stop=stop,
            patient=lambda: source.patient,
            resume=places.get("to"),
        )
        opened["to"] = stack.enter_context(publisher)
    if job.upkeep.metrics:
        stack.enter_context(serving_metrics(job.upkeep.metrics, tally, opened.get("to")))
    # What a live link gave after the last checkpoint cannot be made again, so it is kept.
    if wanted.file:
        as_json = wanted.file == "-" and job.publishing.output_format == "json"
        file = write_file(
            wanted.file,
            format="jsonl" if as_json else None,
            direct=job.live or bool(job.upkeep.checkpoint),
            resume=places.get("file"),
            keep=job.live,
        )
        opened["file"] = stack.enter_context(file)
    if wanted.alerts:
        alerts = AlertLog(wanted.alerts, resume=places.get("alerts"), keep=job.live)
        opened["alerts"] = stack.enter_context(alerts)
    return opened


def _settings(job: Job) -> dict[str, Any]:
    """What must stay the same for a run to carry on. Addresses, keys and timing may change."""
    settings: dict[str, Any] = {
        "the source": "a link" if job.live else "a file",
        "the chain": [kind_of(options) for options in job.chain],
    }
    for place, options in enumerate(job.chain, 1):
        for name, value in settings_of(options).items():
            settings[f"{name} of node {place} ({kind_of(options)})"] = value
    settings |= {each.name: getattr(job.reading, each.name) for each in fields(FileOptions)}
    if not job.live:  # an output that joins half-way would lack the beginning, unnoticed
        settings["writing samples"] = bool(job.outputs.file)
        settings["writing alerts"] = bool(job.outputs.alerts)
    return settings
