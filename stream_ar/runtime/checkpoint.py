"""A whole run's checkpoint on disk: its settings, its chain, and its place in input and output."""

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stream_ar import codec
from stream_ar.errors import FormatError, InputError, OperationError
from stream_ar.formats.atomic import replacing, writing

_MAGIC, _VERSION = b"SARRUN", 1
WAY_OUT = "the checkpoint is left untouched; move it away to start afresh"


@dataclass(frozen=True)
class Saved:
    """What a checkpoint holds."""

    settings: dict[str, Any]  # whatever decides the results, by the name that an error shows
    chain: bytes
    source: dict[str, Any]
    sinks: dict[str, dict[str, Any]]  # by role: "file", "alerts", "to"
    written: int  # the index after the last sample that reached the sinks


def store(path: str, saved: Saved) -> None:
    """Replace the checkpoint in one step, so that a crash leaves the old one or the new one."""
    with replacing(path) as file:
        file.write(codec.seal(_MAGIC, _VERSION, vars(saved)))


def load(path: str) -> Saved | None:
    """The checkpoint at `path`, if there is one."""
    try:
        with open(path, "rb") as file:
            data = file.read(len(_MAGIC))
            data += file.read() if data == _MAGIC else b""
        return Saved(**codec.unseal(_MAGIC, _VERSION, data, "checkpoint"))
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"cannot read the checkpoint {path}: {error.strerror}") from None
    except (FormatError, TypeError) as error:
        raise FormatError(f"{path}: {error}; {WAY_OUT}") from None


def check_settings(path: str, saved: Saved, settings: dict[str, Any]) -> None:
    """Refuse a checkpoint that was made with other settings."""
    # Compared as stored, where a tuple is a list. An option newer than the checkpoint is let be.
    now = codec.unpack(codec.pack(settings))
    for name, before in saved.settings.items():
        if now.get(name) != before:
            raise InputError(
                f"{path} is from other settings: {name} was {before!r}, "
                f"and is now {now.get(name)!r}; {WAY_OUT}"
            )


@contextmanager
def claimed(path: str) -> Iterator[None]:
    """Keep a second run off this checkpoint, and clear away drafts that a crash has left."""
    import fcntl  # POSIX only, and only checkpoints need it

    target = Path(os.path.realpath(path))
    lock = target.with_name(f".{target.name}.lock")
    with writing(path):
        descriptor = os.open(lock, os.O_CREAT | os.O_RDWR, 0o666)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OperationError(f"another run is using the checkpoint {path}") from None
        try:
            for draft in target.parent.glob(f".{glob.escape(target.name)}.????????.part"):
                draft.unlink()
            yield
        finally:
            with suppress(OSError):
                lock.unlink()
    finally:
        os.close(descriptor)
