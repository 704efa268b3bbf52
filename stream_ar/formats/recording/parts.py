"""The files that make up one recording, and how each says which one it follows."""

import logging
import re
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path

from mcap import records

from stream_ar.errors import InputError
from stream_ar.formats.recording.container import read_records

log = logging.getLogger(__name__)

VERSION = 1
ENCODING = "stream-ar"
TOPICS = ["/stream", "/context"]
STREAM, CONTEXT = range(2)

_LABEL = "stream-ar.recording"


@dataclass(frozen=True)
class Label:
    """Part `part` of the recording `identity` continues part `follows` after `after` messages."""

    identity: str
    part: int = 0
    follows: int = -1
    after: int = 0

    def metadata(self) -> records.Metadata:
        """The record that opens a part."""
        entries = {"version": VERSION} | asdict(self)
        return records.Metadata(_LABEL, {key: str(value) for key, value in entries.items()})


def read_label(path: Path) -> Label | None:
    """The label of a part. None for any other MCAP file, or one that is cut before its label."""
    with closing(read_records(path, quiet=True)) as found:  # type: ignore[type-var]
        first = next(found, None)
    if not (isinstance(first, records.Metadata) and first.name == _LABEL):
        return None
    entries = first.metadata
    try:
        version = int(entries["version"])
        if version <= VERSION:
            numbers = (int(entries[key]) for key in ("part", "follows", "after"))
            return Label(entries["identity"], *numbers)
    except (KeyError, ValueError):
        raise InputError(f"the recording {path} has a damaged label: {entries!r:.200}") from None
    raise InputError(
        f"the recording {path} has format version {version}, and this release reads up to "
        f"{VERSION}; upgrade stream-ar"
    )


def part_path(first: Path, number: int) -> Path:
    """`run.mcap`, `run.0001.mcap`, `run.0002.mcap` and so on."""
    return first.with_name(f"{first.stem}.{number:04d}{first.suffix}") if number else first


def later_parts(first: Path) -> dict[int, Path]:
    """The files beside `first` that are named like its parts, by number, in order."""
    pattern = re.compile(rf"{re.escape(first.stem)}\.([0-9]{{4,}}){re.escape(first.suffix)}")
    matches = [(pattern.fullmatch(path.name), path) for path in first.parent.iterdir()]
    numbered = {int(match[1]): path for match, path in matches if match and int(match[1])}
    return dict(sorted(numbered.items()))


def parts_of(path: Path, label: Label) -> list[tuple[Path, int | None]]:
    """The files to read for `path`, each with how many of its messages count, if not all.

    The first part stands for the whole recording, and any other for itself.
    """
    parts = {label.part: (path, label)}
    for number, other in ({} if label.part else later_parts(path.resolve())).items():
        try:
            found = read_label(other)
        except InputError:
            found = None
        if found and (found.identity, found.part) == (label.identity, number):
            parts[number] = (other, found)
        else:
            log.warning("skipped %s, which is cut short or belongs to another recording", other)
    # A resumed run follows its checkpoint, and so passes over what was written after that.
    chain: list[tuple[Path, int | None]] = []
    follows, after = max(parts), None
    for number, (file, found) in reversed(parts.items()):
        if number > follows and number != label.part:
            continue
        if number < follows:
            log.warning("%s is missing; its samples count as lost", part_path(path, follows))
        chain.append((file, after if number == follows else None))
        follows, after = found.follows, found.after
    return chain[::-1]


def check_not_a_part(source: str, output: str) -> None:
    """Refuse an output that would overwrite one of the input's later parts."""
    if Path(source).is_file():
        for part in later_parts(Path(source).resolve()).values():
            if part == Path(output).resolve():
                raise InputError(f"{output} is a part of the input, {source}; choose another name")
