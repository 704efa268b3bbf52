"""Writes a file so that it appears whole or not at all, and never over the input."""

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from stream_ar.errors import InputError, OperationError


@contextmanager
def writing(path: str | Path) -> Iterator[None]:
    """Turn a failure to write `path` into one clear error."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OperationError(f"cannot write {path}: {error.strerror or error}") from error


@contextmanager
def replacing(path: str | Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block succeeds, and vanishes if it fails."""
    if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe stays what it is
        with writing(path), open(path, "wb") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:200]}.{secrets.token_hex(4)}.part")
    try:
        with writing(path):
            with _drafting(draft) as file:
                with suppress(FileNotFoundError):
                    os.chmod(file.name, stat.S_IMODE(target.stat().st_mode))
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _drafting(draft: Path) -> Iterator[BinaryIO]:
    """A new file. Linux can leave it nameless until it is whole, so that a kill leaves nothing."""
    try:
        nameless = os.open(draft.parent, os.O_TMPFILE | os.O_RDWR, 0o666)
    except (AttributeError, OSError):
        nameless = None
    with open(draft, "xb") if nameless is None else open(nameless, "r+b") as file:
        yield file
        if nameless is not None:
            _name(file, draft)


def _name(file: BinaryIO, path: Path) -> None:
    try:
        # Naming a descriptor, which the absolute path overrides, makes Python follow the link.
        os.link(f"/proc/self/fd/{file.fileno()}", path, src_dir_fd=file.fileno())
    except OSError:
        file.seek(0)
        with open(path, "xb") as copy:
            os.chmod(path, stat.S_IMODE(os.fstat(file.fileno()).st_mode))
            shutil.copyfileobj(file, copy)
            copy.flush()
            os.fsync(copy.fileno())


def check_distinct(source: str | Path | None, *outputs: str | Path | None) -> None:
    """Refuse outputs that are the input, or each other, under any name."""
    source = "/dev/stdin" if str(source) == "-" else source  # a shell may have put a file there
    named = [path for path in (source, *outputs) if path is not None and str(path) != "-"]
    for number, path in enumerate(named):
        for earlier in named[:number]:
            if _same_file(path, earlier):
                role = "the input" if earlier is source else "another output"
                raise InputError(f"{path} would overwrite {role}, {earlier}; choose another name")


def _same_file(one: str | Path, other: str | Path) -> bool:
    try:
        return os.path.samefile(one, other) and os.path.isfile(one)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)
