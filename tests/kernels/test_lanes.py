import numba
import numpy as np
import pytest

from stream_ar.kernels.compiler import step
from stream_ar.kernels.lanes import (
    WIDTH,
    aligned_zeros,
    any_lane,
    cells_of,
    constant,
    group_count,
    is_number,
    larger,
    load,
    negate,
    part,
    sqrt,
    store,
    where,
)


@step
def accumulate(table, value, seen):
    table[1, 1] += where(seen & (value > -1), 2 * abs(value) - 1, 0.0)


@numba.njit
def running_total(state, samples, totals, lost):
    for group in range(len(state)):
        table = part(cells_of(state, group), 1, 2)
        for n in range(len(samples)):
            value = load(samples, n, group, table)
            seen = is_number(value)
            if any_lane(seen):
                accumulate(table, value, seen)
            store(totals, n, group, sqrt(larger(-table[3] / -4, constant(table, 0.5))))
            store(lost, n, group, negate(seen))


@pytest.mark.parametrize("channels", [1, 8, 11])
@pytest.mark.parametrize("wide", [False, True])
def test_one_source_serves_one_lane_and_eight(channels, wide):
    random = np.random.default_rng(0)
    samples = random.normal(size=(50, channels))
    samples[random.random(samples.shape) < 0.3] = np.nan
    state = aligned_zeros(group_count(channels), 5, WIDTH) if wide else np.zeros((channels, 5))
    totals, lost = np.empty_like(samples), np.empty(samples.shape, bool)

    running_total(state, samples, totals, lost)

    expected = np.cumsum(np.where(samples > -1, 2 * np.abs(samples) - 1, 0), axis=0)
    np.testing.assert_allclose(totals, np.sqrt(np.maximum(expected / 4, 0.5)))
    np.testing.assert_array_equal(lost, np.isnan(samples))


def test_state_starts_on_a_cache_line():
    assert all(aligned_zeros(3, size).ctypes.data % 64 == 0 for size in range(1, 20))
