"""Slow, obvious twins of the Kalman filter: dense Gaussian algebra that imports nothing of ours."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from statsmodels.tsa.arima_process import arma_acovf

BROERSEN = [1.98, -1.76, 1.78, -1.75, 0.73]


def covariance(model, times):
    """The covariance of the samples at `times`."""
    ar = np.r_[1, -model.coefficients]
    r = arma_acovf(ar, [1], max(np.ptp(times) + 1, len(ar)), sigma2=model.variance)
    return r[np.abs(np.subtract.outer(times, times))]


def innovations(y, model):
    """The measured samples, less the mean, divided by their covariance's Cholesky factor."""
    times = np.flatnonzero(~np.isnan(y))
    out = np.full(len(y), np.nan)
    if len(times):
        factor = cholesky(covariance(model, times), lower=True)
        out[times] = solve_triangular(factor, y[times] - model.mean, lower=True)
    return out


def deviance(y, model):
    """-2 log L."""
    times = np.flatnonzero(~np.isnan(y))
    logdet = np.linalg.slogdet(2 * np.pi * covariance(model, times))[1]
    return logdet + np.nansum(innovations(y, model) ** 2)


def least_squares(y, design, model):
    """Generalised least squares: the estimate and its covariance."""
    times = np.flatnonzero(~np.isnan(y))
    weighted = np.linalg.solve(covariance(model, times), design[times])
    inverse = np.linalg.inv(design[times].T @ weighted)
    return inverse @ weighted.T @ (y[times] - model.mean), inverse


def random_coefficients(order, seed, size=0.6):
    """A stationary model's, from random reflection coefficients that shrink with the order."""
    a = np.zeros(0)
    for m, k in enumerate(np.random.default_rng(seed).uniform(-size, size, order)):
        k /= np.sqrt(1 + m / 2)
        a = np.append(a - k * a[::-1], k)
    return a


def lose(x, share, seed=0):
    """A copy with each sample lost at random."""
    return np.where(np.random.default_rng(seed).random(np.shape(x)) < share, np.nan, x)
