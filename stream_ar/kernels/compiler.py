"""How kernels are compiled, and where the machine code is kept."""

import gc
import hashlib
import logging
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# `fastmath=True` would assume that NaN never occurs, and NaN is how a lost sample is marked.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}

# Called when this process first has to compile, if what another compiles meanwhile can serve it.
on_cold_cache: list[Callable[[], None]] = []


def kernel(function: F, **flags: Any) -> F:
    """Compile a function that Python calls, on first use, and keep the result on disk."""
    folder = _cache_folder()
    if folder is None:
        return cast(F, numba.njit(**_FLAGS | flags)(function))
    # Numba reads this setting while it decorates, and notices edits to the function's own file
    # only. So the folder is named after all the source that the function can reach.
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder / _fingerprint(Path(function.__code__.co_filename)))
    try:
        return cast(F, numba.njit(cache=True, **_FLAGS | flags)(function))
    finally:
        numba.config.CACHE_DIR = usual


def step(function: F, **flags: Any) -> F:
    """Compile a small named step of a kernel, which is inlined where it is called."""
    only_inside = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(F, numba.njit(**_FLAGS | only_inside | flags)(function))


def summing_step(function: F) -> F:
    """A `step` whose sums may be reordered, so that the compiler can vectorise a dot product."""
    return step(function, fastmath={"contract", "reassoc", "nsz"})


@cache
def _cache_folder() -> Path | None:
    """A folder that only this user can write to, outside the installation."""
    for folder in _cache_candidates():
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            # Whoever owns the folder chooses the code that is loaded from it.
            if not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid():
                return folder
    return None


def _cache_candidates() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "stream-ar")
    with suppress(RuntimeError):
        yield Path.home() / ".cache" / "stream-ar"
    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else "cache"
        yield Path(tempfile.gettempdir(), f"stream-ar-{user}")


@cache
def _fingerprint(module: Path) -> str:
    source = module.read_text(encoding="utf-8")
    digest = hashlib.sha256(source.encode())
    for dotted, names in re.findall(r"^from stream_ar\.kernels(\S*) import (.*)", source, re.M):
        home = Path(__file__).parent.joinpath(*dotted.split("."))
        used = [home / name.split()[0] for name in names.split(",")] if home.is_dir() else [home]
        for path in used:
            digest.update(_fingerprint(path.with_suffix(".py")).encode())
    return digest.hexdigest()[:16]


@cache
def _announce() -> None:
    again = "once; later runs start at once" if _cache_folder() else "each run: nowhere to cache"
    logging.getLogger("stream_ar").warning("compiling kernels for this machine (%s)", again)
    for start in on_cold_cache if _cache_folder() else ():
        start()


class _Compiling(event.Listener):  # type: ignore[misc]
    """Explains the pause of a first run, and shortens it by resting the garbage collector."""

    def __init__(self) -> None:
        self._resting_for: Any = None  # the outermost compilation; Numba does one at a time

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("stream_ar."):
            _announce()
            if gc.isenabled():
                self._resting_for = started.data
                gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data is self._resting_for:
            self._resting_for = None
            gc.enable()


event.register("numba:compile", _Compiling())
