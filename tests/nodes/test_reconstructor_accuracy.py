"""How well the reconstructor fills the paper's signal and real channels."""

import numpy as np
import pytest

import stream_ar as sar
from benchmarks.fill_score import CASES, SHORT, Trial, geometric_mean, score, score_cases
from benchmarks.zgheib import HALF, reconstructor, squared_errors
from stream_ar.estimate.simulation import PAPER_MODELS, hold_last, paper_signal, random_loss
from tests.fill_reference import rms


@pytest.fixture(scope="module")
def signals():
    return np.column_stack([paper_signal(seed)[: HALF + 3000] for seed in range(1, 25)])


@pytest.fixture(scope="module")
def series(data):
    return {path.stem: np.load(path) for path in sorted((data / "series").glob("*.npy"))}


def over_known(filled, x, y):
    known = sar.reconstruct(y, model=PAPER_MODELS[0]).values
    return squared_errors(filled, x) / squared_errors(known, x)


@pytest.mark.parametrize("method", ["robust", "classic"])
def test_the_papers_signal(signals, method):
    y = random_loss(signals, 0.3)
    run = reconstructor(y, method)
    errors = run.coefficients[len(run.coefficients) // 4 : -60].reshape(-1, 2) - [1.5, -0.7]
    assert np.abs(errors.mean(axis=0)).max() < 0.005
    assert errors.std(axis=0).max() < 0.025
    assert over_known(run.filled, signals, y).mean() < 1.02
    assert run.settling() < (900 if method == "robust" else 3000)


@pytest.mark.parametrize("order", [2, 8])
@pytest.mark.parametrize("loss", [0.5, 0.7, 0.9])
def test_heavy_loss(signals, loss, order):
    y = random_loss(signals, loss)
    ratios = over_known(sar.reconstruct(y, order=order).values, signals, y)
    assert ratios.mean() < 1.03
    assert ratios.max() < 1.1


def test_real_series(series):
    cases = zip(*(score_cases(x, 8) for x in series.values()), strict=True)
    for scores, bar in zip(cases, (0.47, 0.56, 0.49, 0.60), strict=True):
        assert geometric_mean(each.ratio for each in scores) < bar
        assert max(each.ratio for each in scores) < 1.05
        assert 0.87 < np.median([each.coverage for each in scores]) < 0.94
        assert min(each.coverage for each in scores) > 0.8


@pytest.mark.parametrize("order", [16, 32])
@pytest.mark.parametrize("name", ["attitude", "orbit_position", "ammonium", "co2"])
def test_high_orders_do_no_harm(series, name, order):
    assert max(each.ratio for each in score_cases(series[name], 8, order=order)) < 1.05


@pytest.mark.parametrize(("loss", "lag"), CASES)
def test_short_records(series, loss, lag):
    assert max(score(Trial.of(x, loss, 16, SHORT), lag).ratio for x in series.values()) < 1.15


def test_long_gaps(series):
    scores = [score(Trial.of(x, "long gaps", 8), 0) for x in series.values()]
    assert max(each.ratio for each in scores) < 1.05
    assert min(each.coverage for each in scores) > 0.8


def test_a_whole_electrocardiogram(data):
    x = np.loadtxt(data / "tables" / "ecg.csv", skiprows=1)
    y = random_loss(x, 0.3, seed=1)
    assert rms((sar.reconstruct(y).values - x)[9:]) < 0.75 * rms((hold_last(y) - x)[9:])
