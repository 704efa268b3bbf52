"""Runs a kernel over ranges of channels, on threads when there is enough work."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any

# Handing work to a thread costs about as much as this many multiply-adds.
_WORTH_A_THREAD = 1_000_000


def spread(kernel: Callable[..., object], parts: int, work: float, *arguments: Any) -> None:
    """Call `kernel(first, last, *arguments)` on ranges that together cover `range(parts)`.

    `work` is a rough count of the multiply-adds in all the parts.
    """
    count = int(min(parts, work // _WORTH_A_THREAD))
    if count > 1:
        count = min(count, thread_count())
    if count <= 1:
        kernel(0, parts, *arguments)
        return
    edges = [parts * number // count for number in range(count + 1)]
    others = [_pool().submit(kernel, edges[i], edges[i + 1], *arguments) for i in range(1, count)]
    try:
        kernel(edges[0], edges[1], *arguments)
    finally:
        wait(others)
    for other in others:
        other.result()


def thread_count() -> int:
    """`STREAM_AR_THREADS`, or else the number of cores that this process may use."""
    asked = os.environ.get("STREAM_AR_THREADS", "")
    if asked.isdecimal():
        return max(1, int(asked))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let the kernels use this many threads inside the block."""
    before = os.environ.get("STREAM_AR_THREADS")
    os.environ["STREAM_AR_THREADS"] = str(count)
    try:
        yield
    finally:
        if before is None:
            del os.environ["STREAM_AR_THREADS"]
        else:
            os.environ["STREAM_AR_THREADS"] = before


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(os.cpu_count() or 1, thread_count()), "stream-ar")


if hasattr(os, "register_at_fork"):  # a forked child inherits the pool but not its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
