"""From a list of nodes' options to the running chain."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

import stream_ar
from stream_ar.estimate.simulation import random_loss
from stream_ar.messages import Block
from stream_ar.options.base import Options, settings_of
from stream_ar.options.monitor import MonitorOptions
from stream_ar.options.reconstructor import ReconstructorOptions
from stream_ar.options.regressor import RegressorOptions
from stream_ar.options.spectrum import SpectrumOptions
from stream_ar.options.whitener import WhitenerOptions

# The nodes that a node file can name, by the name of their class.
NODES: dict[str, type[Options]] = {
    "Reconstructor": ReconstructorOptions,
    "BurgSpectrum": SpectrumOptions,
    "Whitener": WhitenerOptions,
    "Monitor": MonitorOptions,
    "Regressor": RegressorOptions,
}


def kind_of(options: Options) -> str:
    """The name of the node that takes these options."""
    return next(name for name, declared in NODES.items() if isinstance(options, declared))


def build_chain(chain: Sequence[Options], saved: bytes | None = None) -> Any:
    """A `Pipeline` with a node for each set of options: fresh, or as its checkpoint has it."""
    with _without("dask", "distributed"):
        if saved:
            return stream_ar.restore(saved)
        return stream_ar.Pipeline([getattr(stream_ar, kind_of(o))(**settings_of(o)) for o in chain])


def warm_up(chain: Sequence[Options]) -> None:
    """Compile or load the chain's kernels now, so that a live link's first samples do not wait."""
    # Long enough for a spectrum, and lossy enough for the estimator that takes over from Burg's.
    noise = random_loss(np.random.default_rng(1).standard_normal((600, 8)), 0.7)
    for channels in (1, 8):  # one lane and eight are compiled apart
        spare = build_chain([each for each in chain if kind_of(each) != "Regressor"])
        spare.push(Block(noise[:, :channels]))
        spare.flush()


class Stopped(BaseException):
    """A run was stopped before it began. Like Ctrl-C, it must pass the compiler's handlers."""


@contextmanager
def compiling_until(given_up: Callable[[], bool]) -> Iterator[None]:
    """Inside the block, a compilation raises `Stopped` once `given_up()`, and not when done."""
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            if given_up():
                raise Stopped

        def on_end(self, ended: Any) -> None:
            pass

    with event.install_listener("numba:run_pass", Listener()):
        yield


@contextmanager
def _without(*modules: str) -> Iterator[None]:
    """Make modules look absent. streamz imports Dask if it can, for streams that we never use,
    and that would double the time that a command takes to start.
    """
    hidden = dict.fromkeys(name for name in modules if name not in sys.modules)
    sys.modules.update(hidden)  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]
