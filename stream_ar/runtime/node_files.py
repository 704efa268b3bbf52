"""Reads node files: TOML that describes a source, a chain and outputs."""

import codecs
import glob
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from stream_ar import limits
from stream_ar.errors import InputError
from stream_ar.formats.atomic import check_distinct
from stream_ar.formats.files import resumable
from stream_ar.model import ARModel
from stream_ar.options.base import Options, check_keys, choice, text, whole
from stream_ar.options.link import PublishOptions
from stream_ar.options.run import OutputOptions, UpkeepOptions
from stream_ar.options.source import SourceOptions
from stream_ar.runtime.chain import NODES
from stream_ar.runtime.job import Job

VERSION = 1
_LARGEST = 4 * limits.MIB  # room for the names of the most channels allowed


def read_node_file(path: str) -> list[Job]:
    """The file's job, or one for each recording if its source is a pattern such as `*.csv`."""
    with _inside(path):
        table = _parse(path)
        version = whole(1).check("version", table.pop("version", 1))
        if version > VERSION:
            raise InputError(f"version={version}, and this release reads up to {VERSION}; upgrade")
        (upkeep,) = _options(table, UpkeepOptions, also=("version", "source", "chain", "output"))
        with _inside("[source]"):
            section = _table(table.get("source", {}))
            (reading,) = _options(section, SourceOptions, also=("from",))
            if "from" not in section:
                raise InputError('it needs from = "a file or an address"')
            source = text().check("from", section["from"])
        with _inside("[output]"):
            section = _table(table.get("output", {}))
            outputs, publishing = _options(section, OutputOptions, PublishOptions)
            if not (outputs.file or outputs.to or outputs.alerts):
                raise InputError("it needs at least one of the keys 'file', 'to' and 'alerts'")
        chain = table.get("chain", [])
        if not isinstance(chain, list):
            raise InputError("write each node as [[chain]], with double brackets")
        nodes = [_node(place, section) for place, section in enumerate(chain, 1)]
        return _expand(Job(source, nodes, reading, outputs, publishing, upkeep))


def check_together(jobs: list[Job]) -> None:
    """Refuse jobs that would write to the same place, or over each other's input."""
    written = [path for job in jobs for path in job.files]
    check_distinct(None, *written)
    for source in {job.source for job in jobs if not job.live}:
        check_distinct(source, *written)
    addresses = [job.outputs.to for job in jobs if job.outputs.to]
    for address in addresses:
        if addresses.count(address) > 1:
            raise InputError(f"two nodes publish on {address}; give each its own address")


@contextmanager
def _inside(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _parse(path: str) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            data = file.read(_LARGEST + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if len(data) > _LARGEST:
        raise InputError(f"it is larger than {_LARGEST // limits.MIB} MiB, so it is no node file")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(re.sub("\r\n?", "\n", data.decode("utf-16" if wide else "utf-8-sig")))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8; save the file as UTF-8") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}") from None
    except RecursionError:
        raise InputError("its values are nested too deeply") from None


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"it must be a table of keys, and is {value!r:.80}")
    return value


def _options(table: dict[str, Any], *kinds: type[Options], also: tuple[str, ...] = ()) -> list[Any]:
    """Each kind of options, from the table's keys that belong to it."""
    names = [[each.name for each in fields(kind)] for kind in kinds]
    check_keys(table, [*also, *(name for group in names for name in group)])
    return [
        kind(**{name: table[name] for name in group if name in table})
        for kind, group in zip(kinds, names, strict=True)
    ]


def _node(place: int, section: Any) -> Any:
    with _inside(f"[[chain]] number {place}"):
        section = dict(_table(section))
        if "node" not in section:
            check_keys(
                section, ["node", *sorted({f.name for k in NODES.values() for f in fields(k)})]
            )
            raise InputError(f"it needs the key 'node', {choice(*NODES).wanted}")
        kind = NODES[choice(*NODES).check("node", section["node"])]
        if isinstance(model := section.get("model"), dict):
            check_keys(model, ["coefficients", "variance", "mean"])
            section["model"] = ARModel(model.pop("coefficients", []), **model)
        return _options(section, kind, also=("node",))[0]


def _expand(job: Job) -> list[Job]:
    if job.live and job.outputs.file and not resumable(job.outputs.file):
        raise InputError(
            f"[output]: a restarted node could not carry on in {job.outputs.file}; "
            "write another format, and convert it afterwards"
        )
    if job.live or Path(job.source).exists():
        sources = [job.source]
    elif not (sources := sorted(glob.glob(job.source))):
        raise InputError(f"[source]: there is no file {job.source}")
    if len(sources) > 1 and (job.outputs.to or job.upkeep.metrics):
        raise InputError("a batch of recordings is written to files; drop 'to' and 'metrics'")
    if len(sources) > 1 and not all("{name}" in path for path in job.files):
        raise InputError(f"{job.source} matches {len(sources)} files; put {{name}} in each output")
    return [_for_recording(job, source) for source in sources]


def _for_recording(job: Job, source: str) -> Job:
    def named(path: str | None) -> str | None:
        return path and path.replace("{name}", Path(source.removesuffix(".gz")).stem)

    return replace(
        job,
        source=source,
        outputs=replace(
            job.outputs, file=named(job.outputs.file), alerts=named(job.outputs.alerts)
        ),
        upkeep=replace(job.upkeep, checkpoint=named(job.upkeep.checkpoint)),
    )
