"""However much of the chain a stream has been through, the page gets the same story."""

import numpy as np
import pytest

import stream_ar as sar
from stream_ar.dashboard.completion import Completion
from stream_ar.messages import join
from stream_ar.options.monitor import MonitorOptions
from stream_ar.options.reconstructor import ReconstructorOptions
from stream_ar.options.spectrum import SpectrumOptions
from stream_ar.options.whitener import WhitenerOptions
from stream_ar.runtime.chain import build_chain

CHAIN = [ReconstructorOptions(lag=3), SpectrumOptions(), WhitenerOptions(), MonitorOptions()]


@pytest.fixture(scope="module")
def raw():
    x = sar.ARModel([1.5, -0.7]).simulate(6000, seed=1)
    x[np.random.default_rng(1).random(len(x)) < 0.1] = np.nan
    x[[3000, 5000]] = 60
    return [sar.Block(x[start : start + 500], start) for start in range(0, len(x), 500)]


def through(node, messages):
    return [out for message in messages for out in node.push(message)] + node.flush()


def assert_same_story(got, expected):
    one, other = (join([m for m in ms if isinstance(m, sar.Block)]) for ms in (got, expected))
    for name in ("values", "std", "filled", "whitened"):
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), atol=1e-9)
    alerts = [[m for m in ms if isinstance(m, sar.Alert)] for ms in (got, expected)]
    assert [(a.kind, a.index) for a in alerts[0]] == [(a.kind, a.index) for a in alerts[1]]
    assert {3000, 5000} <= {alert.index for alert in alerts[0]}
    spectra = [{m.index: m for m in ms if isinstance(m, sar.Spectrum)} for ms in (got, expected)]
    assert spectra[0].items() >= spectra[1].items()


@pytest.mark.parametrize("done", [(), (0,), (0, 1), (0, 1, 2), (0, 1, 2, 3), (1,), (1, 2)])
def test_a_stream_gets_what_it_lacks(raw, done):
    upstream = through(build_chain([CHAIN[number] for number in done]), raw)
    assert_same_story(through(Completion(CHAIN), upstream), through(build_chain(CHAIN), raw))


def test_a_stream_processed_with_other_settings_is_shown_as_it_is(raw):
    other = [ReconstructorOptions(order=3), SpectrumOptions(order=5), *CHAIN[2:]]
    upstream = through(build_chain(other), raw)
    assert_same_story(through(Completion(CHAIN), upstream), upstream)


def test_a_processed_table_gets_the_spectra_and_alerts_that_it_has_no_place_for(raw):
    whole = through(build_chain(CHAIN), raw)
    blocks = [message for message in whole if isinstance(message, sar.Block)]
    assert_same_story(through(Completion(CHAIN), blocks), whole)
