"""The reconstructor's kernels: a method's step, run over samples and groups of channels."""

from collections.abc import Callable
from functools import cache
from typing import Any

from stream_ar.kernels.compiler import kernel, step
from stream_ar.kernels.lanes import cells_of, load, store
from stream_ar.kernels.reconstruction.classic import classic_sample
from stream_ar.kernels.reconstruction.filter import standard_deviation
from stream_ar.kernels.reconstruction.robust import robust_sample

_TILE = 64  # samples of each group in turn, so that the rows of a wide block stay in the cache

# Inlined as source, because a compiled step this large would be optimised twice over.
_classic, _robust = step(classic_sample, inline="always"), step(robust_sample, inline="always")


@cache
def fill_kernel(known_order: int, *, robust: bool, learning: bool) -> Callable[..., None]:
    """The kernel for one order, with its loops unrolled, or for any if `known_order` is 0.

    It runs groups `first` to `last` of `memory` over `y`, whose first row is the stream's sample
    number `clock`. Row n of `values`, `std` and `flags` gets the sample `lag` before row n of `y`.
    """

    def run(
        first: int,
        last: int,
        memory: Any,
        y: Any,
        values: Any,
        std: Any,
        flags: Any,
        clock: int,
        order: int,
        lag: int,
    ) -> None:
        p = known_order if known_order else order
        for begin in range(0, len(y), _TILE):
            for group in range(first, last):
                state = cells_of(memory, group)
                for n in range(begin, min(begin + _TILE, len(y))):
                    head = (clock + n) % lag if lag else 0
                    sample = load(y, n, group, state)
                    if robust:
                        value, filled, variance = _robust(state, sample, clock + n, head, lag, p)
                    else:
                        value, filled, variance = _classic(state, sample, learning, head, lag, p)
                    store(values, n, group, value)
                    store(std, n, group, standard_deviation(value, filled, variance))
                    store(flags, n, group, filled)

    return kernel(run)
