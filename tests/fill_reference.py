"""Slow, obvious twins of the reconstructor's recursions, which import nothing of ours."""

import numpy as np
from scipy.signal import lfilter

from tests.estimate.gaussian import covariance


def ar2(samples, seed=0):
    """The paper's process: coefficients (1.5, -0.7) and unit innovation variance."""
    return lfilter([1], [1, -1.5, 0.7], np.random.default_rng(seed).standard_normal(samples))


def lose(x, probability=0.3, seed=1):
    """A copy with random loss, which spares the first sample."""
    lost = np.random.default_rng(seed).random(np.shape(x)) < probability
    lost[0] = False
    return np.where(lost, np.nan, x)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def conditional(y, model, lag):
    """Each sample's mean and standard deviation, given those up to `lag` after it."""
    full = covariance(model, np.arange(len(y)))
    values, std = y.copy(), np.zeros(len(y))
    for n in np.flatnonzero(np.isnan(y)):
        known = np.flatnonzero(~np.isnan(y[: n + lag + 1]))
        weights = np.linalg.solve(full[np.ix_(known, known)], full[known, n])
        values[n] = model.mean + weights @ (y[known] - model.mean)
        std[n] = np.sqrt(full[n, n] - weights @ full[known, n])
    return values, std


def published(y, p, forgetting, lag=0):
    """Equations 18 to 20 with whole matrices, and 16 as a state long enough to hold the lag."""
    size = max(p, lag + 1)
    a, G = np.zeros(p), 0.01 * np.eye(p)
    x, P, first = np.zeros(size), np.zeros((size, size)), np.eye(size)[0]
    z = y.copy()
    for n, sample in enumerate(y):
        A = np.eye(size, k=-1)
        A[0, :p] = a
        psi = x[:p]
        x, P = A @ x, A @ P @ A.T + np.outer(first, first)
        if not np.isnan(sample):
            e, gamma = sample - x[0], G @ psi / (forgetting + psi @ G @ psi)
            a, G = a + gamma * e, G - np.outer(gamma, psi @ G)
            K = P[:, 0] / P[0, 0]
            x, P = x + K * e, P - np.outer(K, P[0])
        G = (G + G.T) / 2 / forgetting
        recent = min(n, lag) + 1
        z[n + 1 - recent : n + 1] = x[:recent][::-1]
    return z, a


def joint_filter(y, a, G, noise, mean):
    """A Kalman filter on the state and the coefficients together, linearised, from a known past.

    The robust method's learning is this filter, factored so that a step costs O(p²).
    """
    p = len(a)
    both = np.r_[np.full(p, mean), a]
    C = np.block([[np.zeros((p, p)), np.zeros((p, p))], [np.zeros((p, p)), G]])
    for sample in y:
        x, a = both[:p], both[p:]
        J = np.eye(2 * p)
        J[:p, :p] = np.eye(p, k=-1)
        J[0] = np.r_[a, x - mean]
        both = np.r_[mean + a @ (x - mean), x[:-1], a]
        C = J @ C @ J.T
        C[0, 0] += noise
        if not np.isnan(sample):
            K = C[:, 0] / C[0, 0]
            both, C = both + K * (sample - both[0]), C - np.outer(K, C[0])
    return both[:p], both[p:], C[p:, p:]
