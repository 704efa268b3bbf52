"""KARMA (Baghi et al. 2015): least squares on data and regressors whitened by the noise's model."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stream_ar import progress
from stream_ar.errors import InputError
from stream_ar.estimate.burg import chosen_reflections
from stream_ar.estimate.filters import Filters
from stream_ar.estimate.lattice import Lattice
from stream_ar.estimate.likelihood import (
    HIGHEST_ORDER,
    USUAL_ORDER,
    fit_channel,
    refit_ml,
    starves_burg,
)
from stream_ar.estimate.sandwich import corrected_root
from stream_ar.kernels.burg.orders import sound_coefficients
from stream_ar.kernels.kalman import Integers
from stream_ar.model import ARModel
from stream_ar.samples import Floats

_HIGHEST_CHOSEN = 512
_ROUNDS = 8
_SETTLED = 0.1  # standard deviations by which the fit may move in its last round
_DEPENDENT = 1e-12  # the ratio of singular values below which rounding decides the answer
_ROUNDING = 64 * np.finfo(np.float64).eps


@dataclass(frozen=True)
class Fit:
    """One channel's regression."""

    coefficients: Floats
    covariance: Floats
    model: ARModel


class Basis:
    """Orthonormal columns that span a design, so that its units and conditioning do not matter."""

    def __init__(self, design: Floats) -> None:
        self.scales = np.abs(design).max(axis=0)
        self.scales[self.scales == 0] = 1.0
        left, values, right = np.linalg.svd(design / self.scales, full_matrices=False)
        kept = values > _DEPENDENT * values[0]
        self.columns: Floats = left if kept.all() else left[:, kept]
        self.to_terms: Floats = (right[kept].T / values[kept]) / self.scales[:, None]
        # A term is determined if it has no share in the directions that the data do not see.
        self.determined = (right[kept] ** 2).sum(axis=0) > 1 - 1e-9


def karma(
    y: Floats,
    basis: Basis,
    model: ARModel | None = None,
    order: int | None = None,
    breaks: Sequence[int] = (),
    near: ARModel | None = None,
) -> Fit:
    """Regress `y` on a `basis` that has a row for each of its measured samples.

    The samples at `breaks` do not follow the ones before them. A noise model known to be `near`
    the right one saves the likelihood its search, where that is needed.
    """
    kept, rank = np.flatnonzero(~np.isnan(y)), basis.columns.shape[1]
    values = y[kept] - (model.mean if model else 0.0)
    if (size := float(np.abs(values).max())) > 1e150:
        raise InputError(
            f"y holds {size:g}, too large for a variance; mark corrupt samples as NaN, or rescale"
        )
    # Ordinary least squares (8), refined once. Only its small residual needs weighting.
    plain = basis.columns.T @ values
    plain += basis.columns.T @ (values - basis.columns @ plain)
    residual = values - basis.columns @ plain
    scale = float(np.abs(residual).max())
    if model is None and np.sqrt(np.mean((residual / (size or 1)) ** 2)) <= _ROUNDING:
        terms = basis.to_terms @ plain
        blur = _ROUNDING * np.linalg.norm(plain) * np.abs(basis.to_terms).sum(axis=1)
        terms[np.abs(terms) <= blur] = 0.0
        return Fit(terms, np.zeros((len(terms), len(terms))), ARModel(np.zeros(order or 0), 0.0))
    scale = scale or 1.0
    table = np.full((len(y), rank + 1), np.nan)
    table[kept, :-1], table[kept, -1] = basis.columns, residual / scale

    if model is not None:
        shift, root = _solve(_whiten(table, model, breaks)[kept])
        root = basis.to_terms @ root
    else:
        noise, white, shift, root = _iterate(table, kept, order, breaks, near)
        left = white[:, -1] - white[:, :-1] @ shift
        root = corrected_root(basis.to_terms @ root, white[:, :-1] @ root, left)
        variance = scale**2 * float(left @ left) / (len(kept) - rank)  # (26)
        model = ARModel(noise.coefficients, variance)
    root = np.sqrt(model.variance) * root
    return Fit(basis.to_terms @ (plain + scale * shift), root @ root.T, model)


def _iterate(
    table: Floats, kept: Integers, order: int | None, breaks: Sequence[int], near: ARModel | None
) -> tuple[ARModel, Floats, Floats, Floats]:
    """Model the residual, whiten, and fit again, until the fit stands still."""
    shift = np.zeros(table.shape[1] - 1)
    for _ in progress.track(range(_ROUNDS), "Regression"):
        residual = table[:, -1] - table[:, :-1] @ shift
        residual = np.insert(residual, np.array(breaks, np.intp), np.nan)
        near = noise = _noise_model(residual, order, near)
        white = _whiten(table, noise, breaks)[kept]
        before, (shift, root) = shift, _solve(white)
        moved = white[:, :-1] @ (shift - before)
        if moved @ moved <= _SETTLED**2 * noise.variance:
            break
    return noise, white, shift, root


def _noise_model(residual: Floats, order: int | None, near: ARModel | None) -> ARModel:
    """Step 1: Burg's method on the segments, about zero, or the likelihood where they are few."""
    power = float(np.nanmean(residual**2))
    lattice = Lattice(residual / np.sqrt(power))
    count, longest = int(lattice.lengths.sum()), int(lattice.lengths[0])
    if (order or 0) <= HIGHEST_ORDER and starves_burg(lattice, order):
        if near and near.order <= (order or USUAL_ORDER) and np.nanstd(residual):
            return refit_ml(residual, near)
        return fit_channel(residual, order)
    if order is None:
        # Past a tenth of the samples, AIC starts to fit the noise's accidents.
        k = chosen_reflections(lattice, min(_HIGHEST_CHOSEN, longest - 1, count // 10), None, "aic")
    elif order < longest:
        k = lattice.reflections(order)
    else:
        raise InputError(
            f"order={order} is too high for runs of at most {longest} measured samples; "
            f"the highest order possible is {max(longest - 1, min(HIGHEST_ORDER, count - 2))}"
        )
    a = np.zeros(max(len(k), order or 0))
    gain = sound_coefficients(k, a, np.empty(len(k)))[1]
    return ARModel(a, gain * power)


def _whiten(table: Floats, model: ARModel, breaks: Sequence[int]) -> Floats:
    """Step 2: every column's innovations (21), as if the model's variance were 1."""
    filters, width = Filters(exact=True), table.shape[1]
    a = np.tile(model.coefficients, (width, 1))
    filters.load(a, np.ones(width), np.zeros(width), alike=True)
    pieces = []
    for start, stop in pairwise([0, *breaks, len(table)]):
        filters.restart()
        pieces.append(filters.run(table[start:stop]))
    return np.concatenate(pieces) if breaks else pieces[0]


def _solve(white: Floats) -> tuple[Floats, Floats]:
    """Step 3: the last column on the others (24), and a square root of their (E'E)^-1 (25)."""
    triangle, rank = np.asarray(np.linalg.qr(white, mode="r")), white.shape[1] - 1
    root = np.linalg.inv(triangle[:rank, :rank]).astype(np.float64)
    return root @ triangle[:rank, rank], root
