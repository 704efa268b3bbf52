"""Shortens a first run: a second process compiles the chain's end while this one does its start.

Numba compiles one function at a time in a process, so a thread would not help.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

import stream_ar
from stream_ar.kernels.compiler import on_cold_cache
from stream_ar.kernels.threads import thread_count


@contextmanager
def head_start() -> Iterator[None]:
    """Inside the block, the first compilation starts that process. It ends with the block."""
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        nowhere = subprocess.DEVNULL
        with suppress(OSError):  # then this process compiles everything itself
            command = [sys.executable, "-P", "-m", __name__]
            started.append(subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere))

    if thread_count() > 1:
        on_cold_cache.append(start)
    try:
        yield
    finally:
        on_cold_cache.clear()
        for process in started:
            process.kill()
            process.wait()


def _compile_the_end() -> None:
    noise = np.random.default_rng(0).standard_normal((600, 1))
    spectrum = stream_ar.Spectrum(0, 1.0, ("ch0",), np.full((1, 1), 0.1), *np.ones((3, 1)))
    messages = [stream_ar.Block(noise), spectrum, stream_ar.Block(noise, len(noise)), spectrum]
    for node in (stream_ar.Whitener(), stream_ar.Monitor()):
        messages = [out for message in messages for out in node.push(message)]


if __name__ == "__main__":
    _compile_the_end()
