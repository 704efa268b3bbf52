"""The robust method's learning steps, without the guards, against a dense joint filter."""

import numba
import numpy as np
import pytest

from stream_ar.kernels.lanes import cells_of
from stream_ar.kernels.reconstruction import layout as at
from stream_ar.kernels.reconstruction.bank import RobustBank
from stream_ar.kernels.reconstruction.filter import advance, predict_variance
from stream_ar.kernels.reconstruction.learning import (
    adopt_change,
    advance_derivative,
    predict,
    prior_root,
    update_model,
)
from tests.fill_reference import ar2, joint_filter, lose

MEAN, NOISE = 3.0, 4.0  # so much noise that no sample is an outlier


@numba.njit
def learn(memory, y, p):
    state = cells_of(memory, 0)
    for sample in y:
        seen = not np.isnan(sample)
        F = predict_variance(state, p)
        centred, U = predict(state, p)
        newest = sample if seen else MEAN + centred
        e, gain, hidden = newest - MEAN - centred, 1 / F if seen else 0.0, 0.0 if seen else 1.0
        state[at.RECENT_NOISE] = NOISE * F  # with F = 1 below, the step is not shortened
        update_model(state, e, 1.0, U, seen, p)
        advance_derivative(state, gain, hidden, p)
        advance(state, newest, e, F, gain, hidden, p)
        adopt_change(state, p)


@pytest.mark.parametrize("p", [1, 2, 8, 11])
def test_learning_is_a_joint_filter_of_state_and_coefficients(p):
    y, root = lose(ar2(300)) + MEAN, prior_root(p)
    bank = RobustBank(1, p, 0, None, forgetting=1.0)
    bank.memory[0, at.MEAN] = bank._row(at.X)[...] = MEAN

    learn(bank.memory, y, p)

    x, a, G = joint_filter(y, np.eye(p)[0], root @ root.T, NOISE, MEAN)
    S = bank._matrix(at.S)[0, 0]
    np.testing.assert_allclose(bank._row(at.X)[0, 0], x, atol=1e-8)
    np.testing.assert_allclose(bank._row(at.A)[0, 0], a, atol=1e-8)
    np.testing.assert_allclose(S @ S.T, G, atol=1e-10)
