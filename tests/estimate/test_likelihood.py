"""`fit_ml` and its two likelihoods, against dense algebra and statsmodels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX

import stream_ar as sar
from benchmarks.broersen import PROCESS, draw, model_error
from stream_ar.estimate.surface import Surface, coefficients_of
from tests.estimate.gaussian import deviance, innovations, lose

X = sar.ARModel([1.5, -0.7])
POINT = np.array([1.2, -0.6, 0.3, 0.1])


def model_at(point, variance=1.0):
    return sar.ARModel(coefficients_of(np.tanh(point[None, :-1]))[0], variance, point[-1])


@pytest.mark.parametrize("loss", [0.0, 0.5, 0.95])
def test_the_kalman_cost_is_the_gaussian_likelihood(loss):
    y = lose(X.simulate(500), loss)
    place, count = Surface(y, "kalman").survey(POINT), np.count_nonzero(~np.isnan(y))
    expected = deviance(y, model_at(POINT, place.variance)) - count * (1 + np.log(2 * np.pi))
    assert place.cost == pytest.approx(expected, abs=1e-8)


def test_arfil_predicts_each_sample_from_the_last_few():
    y = lose(X.simulate(600), 0.8)
    surface = Surface(y, "arfil")
    (got, _), *_ = surface._innovations(POINT[None])
    for n, time in enumerate(surface.times):
        recent = surface.times[max(0, n - 8) : n + 1]
        first = recent[time - recent < int(16 / surface.share)][0]
        expected = innovations(surface.x[first : time + 1], model_at(POINT))[-1]
        assert got[n, 0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("method", ["kalman", "arfil"])
def test_the_gradient_is_the_slope_across_pieces(method):
    surface = Surface(lose(X.simulate(25_000), 0.5), method)
    nudges = 1e-5 * np.eye(4)
    slopes = (surface.costs(POINT + nudges) - surface.costs(POINT - nudges)) / 2e-5
    assert_allclose(surface.survey(POINT).gradient, slopes, rtol=1e-4, atol=0.05)


@pytest.mark.parametrize(("share", "chosen"), [(0.5, "kalman"), (0.05, "arfil"), (0.001, "arfil")])
def test_both_likelihoods_agree_and_the_share_chooses(share, chosen):
    pole = np.exp(-share / 2)
    truth = sar.ARModel([pole + 0.3, -0.3 * pole])
    y = lose(truth.simulate(int(600 / share), 1), 1 - share)
    y /= np.nanstd(y)
    assert Surface(y).method == chosen
    exact, finite = (
        Surface(y, method).descend(np.array([2.0, 0])) for method in ("kalman", "arfil")
    )
    assert finite.cost == pytest.approx(exact.cost, abs=0.05)
    assert_allclose(finite.point, exact.point, atol=2e-3)
    fitted = sar.fit_ml(y, max_order=2)
    slowest = np.abs(np.roots(np.r_[1, -fitted.coefficients])).max()
    assert 1 - slowest == pytest.approx(1 - pole, rel=0.4)


def test_agrees_with_statsmodels():
    y = lose(sar.ARModel([1.2, -0.8, 0.3], 0.3, 2.0).simulate(1500, 2), 0.3)
    theirs = SARIMAX(y, order=(3, 0, 0), exog=np.ones(len(y))).fit(disp=False)
    ours = sar.fit_ml(y, order=3)
    found = np.r_[ours.mean, ours.coefficients, ours.variance]
    assert_allclose(found, theirs.params, atol=3e-3)
    assert theirs.model.loglike(found) > theirs.llf - 0.01


@pytest.mark.parametrize(
    ("remaining", "share", "draws", "bar"),
    [
        (100, 0.95, 60, 11.8),
        (100, 0.8, 120, 8.5),
        (100, 0.5, 40, 40.7),
        (1000, 0.8, 100, 5.5),
        (1000, 0.5, 20, 6),
        (10_000, 0.1, 2, 76),
    ],
)
def test_the_mean_model_error_on_broersens_process(remaining, share, draws, bar):
    fits = [sar.fit_ml(draw(remaining, share, seed), order=5) for seed in range(draws)]
    assert np.mean([model_error(fit, remaining) for fit in fits]) < bar


def test_sparse_records_leave_their_false_minima():
    for seed in range(8):
        y = draw(600, 0.1, seed)
        assert deviance(y, sar.fit_ml(y, order=5)) < deviance(y, PROCESS) + 1


@pytest.mark.parametrize("seed", [9, 36])
def test_a_sparse_record_does_not_favour_higher_orders(seed):
    """In these draws, ARFIL's own longer memory at order 6 gains more than the penalty."""
    assert sar.fit_ml(draw(10_000, 0.1, seed), max_order=6).order == 5


def test_a_long_sparse_record_is_scouted_on_a_part():
    y = lose(X.simulate(700_000), 0.97)
    assert_allclose(sar.fit_ml(y, order=2).coefficients, X.coefficients, atol=0.02)


def test_the_order_is_selected_for_each_channel():
    truths = sar.ARModel([]), X, PROCESS
    y = lose(np.column_stack([truth.simulate(3000, 5) for truth in truths]), 0.4)
    assert [model.order for model in sar.fit_ml(y)] == [0, 2, 5]


def test_units_and_offsets_do_not_matter():
    y = lose(X.simulate(1000), 0.5)
    model = sar.fit_ml(y)
    for scale, offset in ((1e-21, 0), (1e9, 0), (1, 1e6)):
        other = sar.fit_ml(scale * y + offset)
        assert_allclose(other.coefficients, model.coefficients, atol=1e-6)
        assert other.variance == pytest.approx(model.variance * scale**2, rel=1e-5, abs=0)
        assert (other.mean - offset) / scale == pytest.approx(model.mean, abs=1e-5)


def test_the_vostok_core_has_the_papers_order(data):
    path = data / "tables" / "vostok.txt"
    record = sar.read(path, time="Ice age (GT4)", channels="deltaTS", rate=1 / 250)
    assert sar.fit_ml(record["deltaTS"]).order == 7


T = np.arange(300.0)


@pytest.mark.parametrize("order", [None, 1, 6])
@pytest.mark.parametrize(
    "x",
    [T, T**3, np.sin(0.1 * T), (-1) ** T, 1.05**T, T > 150, np.where(T % 2, np.nan, np.sin(T * T))],
    ids=["ramp", "cubic", "sine", "alternating", "explosive", "step", "every other"],
)
def test_the_model_is_always_stationary(x, order):
    y = lose(x, 0.3)
    model = sar.fit_ml(y, order)
    assert np.abs(np.roots(np.r_[1, -model.coefficients])).max(initial=0) < 1
    assert np.isfinite(sar.whiten(y, model)[~np.isnan(y)]).all()


def test_tiny_and_constant_records():
    assert sar.fit_ml([7, np.nan, 7, 7], order=1) == sar.ARModel([0.0], 0.0, 7.0)
    assert sar.fit_ml([3.0]) == sar.ARModel([], 0.0, 3.0)
    assert sar.fit_ml([1.0, np.nan, 3.0]).mean == pytest.approx(2)
    assert sar.fit_ml(X.simulate(10), order=8).order == 8


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (X.simulate(10), {"order": 20}, "highest order possible is 8"),
        ([np.nan] * 5, {}, "no measured sample"),
        ([[1, np.nan], [2, np.nan]], {}, "column 1"),
        ([1, 2, 3], {"max_order": -1}, "max_order=-1"),
        ([1, 2, 1e300, 3], {}, "corrupt"),
    ],
)
def test_mistakes_are_named(y, options, words):
    with pytest.raises(ValueError, match=words):
        sar.fit_ml(y, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noise", [0, 1e-9])
@pytest.mark.parametrize("lost", [0.2, 0.7])
def test_a_signal_with_almost_no_noise_gets_a_model_that_predicts_it(noise, lost):
    random = np.random.default_rng(5)
    x = np.sin(0.1 * np.arange(400))
    y = np.where(random.random(400) < lost, np.nan, x + noise * random.standard_normal(400))
    model = sar.fit_ml(y)
    assert np.nanmean(sar.whiten(y, model) ** 2) == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(sar.forecast(y[:-10], 10, model).values, x[-10:], atol=1e-5)


@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize("stride", [2, 3])
def test_evenly_thinned_samples_give_the_lowest_alias(stride, order):
    for seed in range(3):
        x = sar.ARModel([1.5, -0.7]).simulate(3000, seed)
        model = sar.fit_ml(np.where(np.arange(3000) % stride, np.nan, x), order, max_order=4)
        frequencies = np.linspace(0, 0.5, 501)
        assert frequencies[model.psd(frequencies).argmax()] == pytest.approx(0.07, abs=0.02)
