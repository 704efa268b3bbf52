"""Burg on segments, the criteria and the model error, written the slow and obvious way."""

import numpy as np
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acovf

AR2 = np.array([1.5, -0.7])
AR5 = np.array([1.98, -1.76, 1.78, -1.75, 0.73])  # Broersen, de Waele and Bos (2004)


def simulate(a, n, seed=0, loss=0.0):
    random = np.random.default_rng(seed)
    x = lfilter([1.0], np.r_[1.0, -np.asarray(a)], random.standard_normal(n + 1000))[1000:]
    return np.where(random.random(n) < loss, np.nan, x)


def slow_burg(y, order, weights=None):
    """The coefficients and the error power of each order up to `order`. NaN spreads by itself."""
    weights = np.ones(len(y)) if weights is None else weights
    known = ~np.isnan(y)
    f = b = y - np.average(y[known], weights=weights[known])
    models = [(np.zeros(0), np.average(f[known] ** 2, weights=weights[known]))]
    for m in range(1, order + 1):
        f, b, (a, power) = f[1:], b[:-1], models[-1]
        k = 2 * np.nansum(weights[m:] * f * b) / np.nansum(weights[m:] * (f * f + b * b))
        f, b = f - k * b, b - k * f
        models.append((np.append(a - k * a[::-1], k), power * (1 - k * k)))
    return models


def textbook_order(x, highest, criterion):
    """The best order for a complete record, by equations 20, 22 and 23 of Martini et al."""
    models, n, m = slow_burg(x, highest), len(x), np.arange(highest + 1)
    power = np.array([power for _, power in models])
    precision, logs = (n - m) / (n * power), np.log(power)
    norms = np.array([a @ a for a, _ in models])
    losses = {
        "fpe": power * (n + m + 1) / (n - m - 1),
        "cat": (np.cumsum(precision) - precision[0]) / n - precision,
        "obd": (n - m - 2) * logs + m * np.log(n) + np.cumsum(logs) - logs + norms,
        "aic": logs + 2 * m / n,
        "bic": logs + np.log(n) * m / n,
    }
    return int(np.argmin(losses[criterion]))


def excess_error(model, a):
    """By what share the model predicts the process `a` worse than `a` itself does."""
    error = np.r_[1.0, -model.coefficients]
    r = arma_acovf(np.r_[1.0, -a], [1.0], len(error))
    return error @ r[abs(np.subtract.outer(*2 * [np.arange(len(error))]))] @ error - 1


def pole_radius(model):
    return np.abs(np.roots(np.r_[1.0, -model.coefficients])).max(initial=0)
