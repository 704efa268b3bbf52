"""`stream-ar spectrum`."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import stream_ar as sar
from tests.burg_reference import AR2, AR5, excess_error, simulate


@pytest.fixture
def table(tmp_path):
    columns = {
        "time": np.arange(4000) / 50,
        "whole": simulate(AR2, 4000),
        "sparse": simulate(AR5, 4000, loss=0.7),
    }
    frame = pd.DataFrame(columns)
    frame.to_csv(tmp_path / "in.csv", index=False)
    return frame


def test_the_density_goes_to_stdout_and_the_method_to_stderr(cli, table):
    done = cli("spectrum", "in.csv")
    out = pd.read_csv(io.StringIO(done.stdout))
    assert list(out.columns) == ["frequency", "whole", "sparse"]
    assert out["frequency"].iloc[[0, -1]].tolist() == pytest.approx([0, 25])
    np.testing.assert_allclose(out["whole"], sar.burg(table["whole"]).psd(out["frequency"], 50))
    assert np.trapezoid(out["whole"], out["frequency"]) == pytest.approx(table["whole"].var(), 0.01)
    assert "sparse: with 69.8% lost" in done.stderr
    assert "using maximum likelihood" in done.stderr
    assert "whole: order 2 by Burg" in done.stderr


def test_json_has_the_models_the_band_and_the_periodogram(cli, table, tmp_path):
    words = "--order", 5, "--band", 0.9, "--lomb-scargle", "-o", "out.json", "--plot", "out.png"
    cli("spectrum", "in.csv", *words)
    sparse = json.loads((tmp_path / "out.json").read_text())["channels"]["sparse"]
    assert sparse["method"] == "ml"
    assert excess_error(sar.ARModel(sparse["coefficients"]), AR5) < 0.02
    assert (np.diff([sparse["lower"], sparse["psd"], sparse["upper"]], axis=0) > 0).all()
    assert len(sparse["lomb_scargle"]) == len(sparse["psd"])
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_a_forecast_follows_the_record(cli, table, tmp_path):
    cli("spectrum", "in.csv", "--forecast", 30, "-o", "out.csv", "--plot", "out.svg")
    out, expected = pd.read_csv(tmp_path / "out.csv"), sar.forecast(table["sparse"], 30)
    assert out["time"].iloc[-1] == pytest.approx(4029 / 50)
    assert out["sparse_filled"].tolist() == [0] * 4000 + [1] * 30
    np.testing.assert_allclose(out["sparse"], np.r_[table["sparse"], expected.values], atol=1e-4)
    np.testing.assert_allclose(out["sparse_std"][4000:], expected.std, rtol=1e-4)
    assert "the next 30 samples" in (tmp_path / "out.svg").read_text()


def test_dead_and_constant_channels_do_not_stop_the_others(cli, tmp_path):
    np.save(tmp_path / "in.npy", np.c_[simulate(AR2, 300), np.full(300, np.nan), np.ones(300)])
    done = cli("spectrum", "in.npy", "--criterion", "bic", "-o", "out.npy", "--plot", "out.png")
    _, alive, dead, constant = np.load(tmp_path / "out.npy").T
    assert (alive > 0).all() and np.isnan(dead).all() and not constant.any()
    assert "no measured samples" in done.stderr
    assert "Warning" not in done.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--order", 40, "-o", "out.csv"], "sparse: order=40 is too high"),
        (["--band", 90], "--band 90 must be a number between 0 and 1"),
        (["-o", "out.parquet"], "use .csv, .json or .npy"),
        (["-o", "in.csv"], "would overwrite the input"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(cli, table, tmp_path, words, message):
    assert message in cli("spectrum", "in.csv", *words, fails=True).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]
