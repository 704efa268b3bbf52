"""The spectrum node: equal to batch Burg, and sound when the data are not."""

import numpy as np
import pytest

import stream_ar as sar
from stream_ar.model import check_stationary
from tests.burg_reference import AR2, AR5, excess_error, pole_radius, simulate, slow_burg

OTHER = np.array([1.0, -0.5])


def run(y, **options):
    node = sar.BurgSpectrum(**options)
    return node, node.push(sar.Block(y))


def model_of(y, **options):
    return run(y, **options)[0].models[0]


def spectra_in(messages):
    return [message for message in messages if isinstance(message, sar.Spectrum)]


def whitened(y, **options):
    whitener = sar.Whitener()
    out = [each for message in run(y, **options)[1] for each in whitener.push(message)]
    return np.concatenate([each.whitened[:, 0] for each in out if isinstance(each, sar.Block)])


def assert_white(w, spread=0.1, correlation=0.06):
    assert np.nanvar(w) == pytest.approx(1, abs=spread)
    assert abs(np.nanmean(w[1:] * w[:-1]) / np.nanvar(w)) < correlation


def assert_all_sound(messages):
    for spectrum in spectra_in(messages):
        for model in filter(None, spectrum.models):
            check_stationary(model)
        assert np.isfinite(spectrum.psd[:, ~np.isnan(spectrum.variances)]).all()


def assert_close(model, a, mean=0.0, error=0.01):
    assert excess_error(model, a) < error
    assert model.variance == pytest.approx(1, abs=0.15)
    assert model.mean == pytest.approx(mean, abs=1.5)


@pytest.mark.parametrize(
    ("order", "loss", "every"),
    [
        (0, 0.1, None),
        (1, 0.3, 7),
        (2, 0.5, None),
        (7, 0.3, 100),
        (8, 0.3, 5000),
        (9, 0, 3),
        (64, 0.02, None),
        (200, 0.005, 700),
        (300, 0, None),
    ],
)
def test_it_equals_burg_on_segments(order, loss, every):
    y = simulate(AR5, 9001, order, loss) + np.linspace(500, 530, 9001)
    node, out = run(y, order=order, every=every)
    last = spectra_in(out)[-1]
    for model, stop in ((node.models[0], len(y)), (last.models[0], last.index)):
        a, variance = slow_burg(y[:stop], order)[-1]
        np.testing.assert_allclose(model.coefficients, a, atol=1e-8)
        assert model.variance == pytest.approx(variance, rel=1e-8)
        assert model.mean == pytest.approx(np.nanmean(y[:stop]))
    assert last.counts[0] == np.isfinite(y[: last.index]).sum()


def test_segments_beyond_the_store_still_serve_the_lower_orders():
    y = simulate(AR5, 60_000)
    y[135::135] = np.nan
    model, batch = model_of(y, max_order=140, every=60_000), sar.burg(y, max_order=140)
    np.testing.assert_allclose(model.coefficients, batch.coefficients, atol=1e-8)


@pytest.mark.parametrize("criterion", ["fpe", "cat", "obd", "aic", "bic"])
def test_it_chooses_the_order_that_burg_does(criterion):
    for seed, loss in enumerate([0, 0.05, 0.3]):
        y = np.convolve(simulate(AR2, 4000, seed), [1, 0.8], "same")
        y[np.isnan(simulate(AR2, 4000, 9, loss))] = np.nan
        batch = sar.burg(y, max_order=32, criterion=criterion)
        model = model_of(y, criterion=criterion)
        np.testing.assert_allclose(model.coefficients, batch.coefficients, atol=1e-8)


def test_it_equals_burg_on_real_series(data):
    for name in ("co2", "ecg", "kepler", "msl_f7", "smap_e1", "speech", "strain"):
        y = np.load(data / "series" / f"{name}.npy")
        batch = sar.burg(y, max_order=32)
        np.testing.assert_allclose(model_of(y).coefficients, batch.coefficients, atol=1e-6)


@pytest.mark.parametrize("loss", [0, 0.2])
def test_forgetting_weighs_each_measured_sample(loss):
    y = np.r_[simulate(AR2, 28_000, 1, loss), simulate(OTHER, 500, 2, loss)]
    weights = 0.999 ** np.cumsum(np.isfinite(y)[::-1])[::-1]
    a, variance = slow_burg(y, 4, weights)[-1]
    node, out = run(y, order=4, forgetting=0.999)
    np.testing.assert_allclose(node.models[0].coefficients, a, atol=0.003)
    assert node.models[0].variance == pytest.approx(variance, rel=0.01)
    assert spectra_in(out)[-1].counts[0] == pytest.approx(2000, rel=0.02)


@pytest.mark.parametrize("forgetting", [0.99, 0.9, 1e-9])
def test_a_short_memory_stays_sound(forgetting):
    y = np.column_stack([simulate(AR5, 20_000, 0, loss) for loss in (0, 0.2)])
    out = run(1e90 * y, forgetting=forgetting)[1]
    assert_all_sound(out)
    assert (spectra_in(out)[-1].variances > 0).all()


@pytest.mark.parametrize(
    ("every", "indices"), [(None, [256, 512, 1024, 2048, 3072]), (1500, [1500, 3000])]
)
def test_spectra_follow_their_samples_on_a_fixed_schedule(every, indices):
    node = sar.BurgSpectrum(every=every)
    out = node.push(sar.Block(np.full(3500, np.nan), start=7))
    assert [spectrum.index - 7 for spectrum in spectra_in(out)] == indices
    assert [block.stop for block in out[:-1:2]] == [spectrum.index for spectrum in out[1::2]]
    assert node.models == out[1].models == (None,)


def test_asking_for_the_models_changes_nothing():
    node = sar.BurgSpectrum(forgetting=0.99)
    assert node.models == ()
    node.push(sar.Block(simulate(AR2, 700, loss=0.1)))
    before = node.checkpoint()
    assert node.models == node.models
    assert node.checkpoint() == before


def test_fills_are_not_evidence_and_a_break_is_a_gap():
    y = simulate(AR2, 3000, loss=0.2)
    node = sar.BurgSpectrum(order=3)
    node.push(sar.Break(0))
    node.push(sar.Block(np.nan_to_num(y[:1500], nan=9.0), filled=np.isnan(y[:1500])))
    assert node.push(sar.Break(1500)) == [sar.Break(1500)]
    node.push(sar.Block(y[1500:], start=1500))
    a = slow_burg(np.insert(y, 1500, np.nan), 3)[-1][0]
    np.testing.assert_allclose(node.models[0].coefficients, a, atol=1e-10)


@pytest.mark.parametrize(("scale", "offset"), [(1e-21, 0), (1e9, 0), (1, 1e6)])
@pytest.mark.parametrize("loss", [0.1, 0.7])
def test_units_and_offsets_never_matter(scale, offset, loss):
    y = simulate(AR2, 4000, loss=loss)
    plain, moved = model_of(y), model_of(scale * y + offset)
    np.testing.assert_allclose(moved.coefficients, plain.coefficients, atol=1e-4 * loss)
    assert moved.variance / scale**2 == pytest.approx(plain.variance, rel=1e-3)
    assert (moved.mean - offset) / scale == pytest.approx(plain.mean, abs=1e-3)


@pytest.mark.parametrize("word", [-9999, 1e12, 1e30, -1e300])
@pytest.mark.parametrize("where", [[3000], [3000, 3001, 5000], range(2000, 2500)])
def test_corrupt_words_count_as_lost(word, where, caplog):
    y, holed = simulate(AR2, 6000), simulate(AR2, 6000)
    y[list(where)], holed[list(where)] = word, np.nan
    np.testing.assert_allclose(model_of(y, order=2).coefficients, slow_burg(holed, 2)[-1][0])
    assert "far out of line" in caplog.text


@pytest.mark.parametrize("word", [1e12, 1e30, 1e300])
@pytest.mark.parametrize("where", [0, 1, 9])
def test_a_corrupt_word_among_the_first_is_forgotten(word, where):
    y = simulate(AR2, 4000)
    y[where] = word
    assert_close(model_of(y), AR2)


@pytest.mark.parametrize("loss", [0, 0.7])
def test_it_recovers_from_a_burst_of_garbage(loss):
    y, random = simulate(AR2, 16_000, loss=loss), np.random.default_rng(0)
    y[5000:5600] = random.standard_normal(600) * 10.0 ** random.uniform(-30, 300, 600)
    node, out = run(y)
    assert_all_sound(out)
    assert_close(node.models[0], AR2)


@pytest.mark.parametrize("step", [1e4, -1e12])
def test_a_level_step_moves_the_mean_alone(step):
    y = simulate(AR2, 8000, loss=0.2)
    y[4000:] += step
    model = model_of(y)
    assert excess_error(model, AR2) < 0.02
    assert model.variance == pytest.approx(1, abs=0.15)
    assert model.mean - step == pytest.approx(0, abs=8)


@pytest.mark.parametrize("gain", [1e6, 1e-6])
def test_a_signal_of_another_size_is_learnt_anew(gain):
    model = model_of(np.r_[simulate(AR2, 4000), gain * simulate(OTHER, 4000)])
    assert excess_error(model, OTHER) < 0.01
    assert model.variance == pytest.approx(gain**2, rel=0.1, abs=0)


def test_every_spectrum_is_sound_while_a_signal_is_given_up():
    y = np.r_[simulate(AR2, 300), 1e-6 * simulate(OTHER, 900, loss=0.5)]
    out = run(y, every=1)[1]
    assert_all_sound(out)
    assert (None,) in [spectrum.models for spectrum in spectra_in(out)[300:]]


@pytest.mark.parametrize("filler", [np.nan, 1.5])
def test_an_outage_or_a_stuck_value_does_not_wear_the_model_away(filler):
    y = np.r_[simulate(AR2, 5000), np.full(200_000, filler)]
    assert_close(model_of(y, forgetting=0.999), AR2, error=0.05)


def test_a_channel_that_wakes_up_is_learnt():
    y = np.r_[np.zeros(10_000), simulate(AR2, 5000)]
    node, out = run(y, forgetting=0.999)
    assert spectra_in(out)[3].models == (sar.ARModel([], 0.0, 0.0),)
    assert_close(node.models[0], AR2, error=0.03)


def test_signals_without_noise_give_stable_models():
    n = np.arange(5000.0)
    y = np.column_stack([n, n**2, (-1) ** n, n % 3, 0.9**n, n == 500, np.sin(0.1 * n), 0 * n])
    holed = np.where(np.isnan(simulate(AR2, 5000, loss=0.7))[:, None], np.nan, y)
    for options in ({}, {"order": 16}, {"forgetting": 0.99}):
        assert_all_sound(run(y, **options)[1])
    assert_all_sound(run(holed)[1])
    model, angles = model_of(y[:, 6], order=16), np.linspace(0, np.pi, 3142)
    assert pole_radius(model) < 1
    assert angles[model.psd(angles, 2 * np.pi).argmax()] == pytest.approx(0.1, abs=0.002)


def test_a_far_drift_costs_no_accuracy():
    y = simulate(AR2, 50_000) + 3.0 * np.arange(50_000)
    a = slow_burg(y, 6)[-1][0]
    np.testing.assert_allclose(model_of(y, order=6).coefficients, a, atol=1e-7)


@pytest.mark.parametrize(
    ("a", "loss", "options"),
    [(AR2, 0.7, {}), (AR5, 0.7, {}), (AR5, 0.7, {"order": 8}), (AR2, 0.9, {}), (AR5, 0.5, {})],
)
def test_heavy_loss_still_gives_a_sound_spectrum_and_whitening(a, loss, options):
    y = simulate(a, 30_000, 1, loss)
    assert_close(model_of(y, **options), a)
    assert_white(whitened(y, **options)[10_000:], correlation=0.1)


def test_loss_at_regular_intervals_does_not_cap_the_order():
    y = simulate(AR5, 10_000)
    y[::4] = np.nan
    assert_close(model_of(y), AR5, error=0.02)


def test_a_change_is_followed_at_heavy_loss():
    y = np.r_[simulate(AR2, 15_000, 1, 0.7), simulate(OTHER, 20_000, 2, 0.7)]
    assert_close(model_of(y, forgetting=0.999), OTHER, error=0.02)


@pytest.mark.parametrize(("loss", "spread"), [(0.3, 0.15), (0.7, 0.2)])
def test_it_whitens_an_electrocardiogram(data, loss, spread):
    x = np.loadtxt(data / "tables/ecg.csv", skiprows=1)
    y = np.where(np.random.default_rng(11).random(len(x)) < loss, np.nan, x)
    assert_white(whitened(y), spread, correlation=0.1)


@pytest.mark.parametrize(
    "options", [{"forgetting": 0.99, "every": 300}, {"order": 130, "criterion": "obd"}]
)
def test_the_laws_hold_with_other_options(options):
    sar.testing.check_node(lambda: sar.BurgSpectrum(**options), sar.testing.example_block(2000, 3))


def test_the_laws_hold_when_segments_starve():
    y = np.column_stack([simulate(AR2, 2100, c, loss) for c, loss in enumerate([0.5, 0.1, 0.7])])
    sar.testing.check_node(lambda: sar.BurgSpectrum(max_order=3), sar.Block(y))


def test_many_channels_on_threads_are_each_their_own(monkeypatch):
    monkeypatch.setenv("STREAM_AR_THREADS", "3")
    y = np.column_stack([simulate(AR5, 2500, c, 0.1) for c in range(61)])
    y[3, 50] = 1e12
    models = run(y)[0].models
    assert [models[c] for c in (0, 31, 50, 60)] == [model_of(y[:, c]) for c in (0, 31, 50, 60)]


def test_too_much_state_is_refused():
    with pytest.raises(sar.InputError, match="order 4,096 on 100 channels"):
        run(np.zeros((1, 100)), order=4096)
