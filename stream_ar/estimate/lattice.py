"""Finds a record's reflection coefficients, order by order, by the cheapest accurate route."""

import numpy as np

from stream_ar import progress
from stream_ar.kernels.burg.lattice import Indices, advance
from stream_ar.kernels.burg.orders import STRETCHES, K
from stream_ar.samples import Floats

_WHITENING_ORDER = 16  # plain steps first flatten the spectrum, which the correlations need
_TRANSFORM_COST = 100  # the transforms cost about as much as this many plain steps
_DEEPEST_FALL = 1e-6  # of the error power, within which correlations keep ten digits
_NOISELESS = 1e-17  # prediction error over signal power
_WORK_A_CALL = 100_000_000  # so that progress shows and an interrupt is heard


def segments_of(x: Floats) -> tuple[Indices, Indices]:
    """Where each run of measured samples starts, and how long it is, longest first."""
    edges = np.flatnonzero(np.diff(~np.isnan(x), prepend=False, append=False))
    starts, lengths = edges[::2], edges[1::2] - edges[::2]
    by_length = np.argsort(-lengths, kind="stable")
    return starts[by_length], lengths[by_length]


class Lattice:
    """Burg's recursion on the measured segments of `x`, whose mean has been taken out."""

    def __init__(self, x: Floats) -> None:
        self._starts, self.lengths = segments_of(x)
        self.longest = slice(self._starts[0], self._starts[0] + self.lengths[0])
        self._f, self._b = x.copy(), x.copy()
        self._path = np.zeros((3, 0))  # the orders that f and b have been through
        self._least = _NOISELESS

    def terms(self, order: int) -> Floats:
        """How many stretches of m + 1 measured samples there are, for m from 1 to `order`."""
        segments = np.bincount(np.minimum(self.lengths, order), minlength=order + 1)
        reaching = np.cumsum(segments[::-1])[::-1][1:]
        return np.asarray(self.lengths.sum() - np.cumsum(reaching), np.float64)

    def reflections(self, order: int) -> Floats:
        """The first `order` coefficients, or fewer if the signal is wholly predicted by then."""
        return np.asarray(self._extend(order)[K])

    def path(self, order: int) -> Floats:
        """The same as the rows that `choose_order` takes, if `x` has unit power."""
        path = self._extend(order).copy()
        path[STRETCHES] = self.terms(path.shape[1])
        return path

    @property
    def _done(self) -> int:
        return int(self._path.shape[1])

    def _extend(self, order: int) -> Floats:
        plain = _WHITENING_ORDER
        while self._least < 1 and self._shortening_pays(order, max(plain, self._done)):
            self._advance_to(plain)
            rest = self._by_correlations(order - self._done)
            if rest is not None:
                return np.hstack([self._path, rest])
            plain = 4 * max(plain, self._done)
        self._advance_to(order)
        return self._path[:, :order]

    def _shortening_pays(self, order: int, done: int) -> bool:
        more = order - done
        long = self.lengths[self.lengths > done + 4 * more]
        return more > 0 and more * int((long - 4 * more).sum()) > _TRANSFORM_COST * int(long.sum())

    def _advance_to(self, order: int) -> None:
        done = self._done
        if order > done:
            path = np.hstack([self._path, np.zeros((3, order - done))])
            errors = self._f, self._b, self._starts, self.lengths, np.zeros((3, 0))
            self._path, self._least = _run(*errors, path, done, self._least)

    def _by_correlations(self, more: int) -> Floats | None:
        """The path of the next `more` orders, or None if rounding would spoil them."""
        done = self._done
        usable = self.lengths > done + 1
        starts, lengths = self._starts[usable], self.lengths[usable] - done
        f, b = self._f[done:], self._b
        long = lengths > 4 * more
        # Segments move to the front of where they were, so their starts hold.
        short_f, short_b = f.copy(), b.copy()
        for start, length in zip(starts[long], lengths[long], strict=True):
            for short, whole in ((short_f, f), (short_b, b)):
                short[start + more : start + 2 * more] = whole[start + length - more :][:more]
        cut = np.where(long, 2 * more, lengths)
        middles = _correlations(f, b, starts[long], lengths[long], more)
        middles -= _correlations(short_f, short_b, starts[long], cut[long], more)
        by_length = np.argsort(-cut, kind="stable")
        stumps = short_f, short_b, starts[by_length], cut[by_length]
        least = max(self._least, _DEEPEST_FALL)
        path, least = _run(*stumps, middles, np.zeros((3, more)), 0, least)
        return path if least < 1 else None


def _run(
    f: Floats,
    b: Floats,
    starts: Indices,
    lengths: Indices,
    middles: Floats,
    path: Floats,
    done: int,
    least: float,
) -> tuple[Floats, float]:
    stride = max(1, _WORK_A_CALL // int(lengths.sum() + middles.size))
    for first in progress.track(range(done, path.shape[1], stride), "Burg's recursion"):
        last = min(path.shape[1], first + stride)
        done, least = advance(f, b, starts, lengths, middles, path, first, last, least)
        if done < last:
            break
    return np.ascontiguousarray(path[:, :done]), least


def _correlations(f: Floats, b: Floats, starts: Indices, lengths: Indices, lags: int) -> Floats:
    """The three rows that `advance` takes, summed over some segments."""
    size = fast_length(int(lengths.sum()) + lags * len(lengths))
    padded = np.zeros((2, size))
    at = 0
    for start, length in zip(starts, lengths, strict=True):
        padded[:, at : at + length] = f[start : start + length], b[start : start + length]
        at += length + lags
    forward, backward = np.fft.rfft(padded)
    power = forward.real**2 + forward.imag**2 + backward.real**2 + backward.imag**2
    auto, cross = np.fft.irfft([power, forward * backward.conj()], size)
    rows = np.zeros((3, 2 * lags))
    rows[0, :lags], rows[1, :lags] = auto[:lags], cross[1 : lags + 1]
    rows[2, lags:] = cross[-np.arange(lags)]
    return rows


def fast_length(n: int) -> int:
    """A length of at least `n` with small factors only. (SciPy's takes too long to import.)"""
    return min(odd << ((n - 1) // odd).bit_length() for odd in (1, 3, 5, 9, 15, 25, 27, 45, 75))
