"""The picture of a finished run."""

import numpy as np
import pytest

from stream_ar.errors import InputError
from stream_ar.messages import Alert, Block, Break, Spectrum, Units
from stream_ar.plots.run import RunPlot
from tests.dashboard.streams import processed, write

Figure = pytest.importorskip("matplotlib.figure", reason="matplotlib is not installed").Figure


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    """Draws messages, and returns the picture's axes by their titles."""
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: (figures.append(f), save(f, *a, **k)))

    def draw(*messages):
        with RunPlot(tmp_path / "run.png") as plot:
            write(plot, *messages)
        assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
        return {axes.get_title("left"): axes for axes in figures[-1].axes}

    return draw


def test_the_worst_channel_is_told_in_full_and_its_spike_survives(drawn):
    channels = ("calm", "$\\bad_{name$")
    axes = drawn(
        Units(channels, ("", "$")),
        *processed(0, 100_000, channels),
        Break(100_000),
        *processed(100_000, 200_000, channels, spike=123_456),
        Alert(channels[1], "outlier", 123_456, 50.0, "It cost $\\frac{ and $"),
    )
    assert {"Whitened", "Spectrogram", "Coefficients", "Power spectral density"} < set(axes)
    worst, calm = (title for title in axes if "10.0% lost, whiteness 1.00" in title)
    assert ("bad" in worst, "1 alert" in worst, "calm" in calm) == (True, True, True)
    lines = {line.get_label(): line for line in axes[worst].lines}
    at, values = lines["measured"].get_data()
    assert len(values) <= 4004
    assert (values.max(), at[values.argmax()]) == (50, pytest.approx(123_456, abs=128))
    assert list(lines["alert"].get_xdata()) == [123_456]
    assert "1234.56 s" in axes["Alerts"].texts[0].get_text()


def test_of_many_channels_the_worst_nine_are_drawn(drawn):
    names = tuple(f"s{number}" for number in range(300))
    alerts = [Alert(name, "burst", 50, 6.0, "Loud. " * 40) for name in names[-20:]]
    axes = drawn(*processed(0, 200, names), *alerts)
    assert sum(title.endswith("1 alert") for title in axes) == 9
    assert "The 14 strongest of 20 alerts" in axes


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [[7.0], [np.nan] * 9, [7.0] * 9, [1.7e308, -1.7e308]])
def test_a_run_with_nothing_to_model_is_still_drawn(drawn, values):
    one = np.ones(1)
    axes = drawn(Block(values), Spectrum(len(values), 1.0, ("ch0",), [[]], 0 * one, one, one))
    assert axes["Spectrogram"].texts[0].get_text() == "no spectrum"


def test_a_wide_band_does_not_flatten_the_signal(drawn):
    axes = drawn(Block([0.0, 1.0, 3.0], std=[0, 1e6, 0], filled=[0, 1, 0]))
    assert next(iter(axes.values())).get_ylim() == (-1, 4)


def test_an_empty_run_is_drawn_as_such(drawn):
    assert drawn() == {}


def test_a_failed_run_leaves_no_picture(tmp_path):
    with pytest.raises(RuntimeError), RunPlot(tmp_path / "run.png") as plot:
        write(plot, *processed(0, 100))
        raise RuntimeError
    assert not list(tmp_path.iterdir())


def test_a_picture_that_cannot_be_saved_is_refused_before_the_run(tmp_path):
    with pytest.raises(InputError, match=r"must end in \.png"):
        RunPlot(tmp_path / "run.txt")
