"""The shipped recordings are what their README says."""

import re

import numpy as np
import statsmodels.datasets.co2

import stream_ar as sar
from tests.conftest import ROOT

FOLDER = ROOT / "replay_data"


def test_the_stated_commands_make_the_simulated_files(cli, tmp_path):
    for words in re.findall(r"^stream-ar (.*)", (FOLDER / "README.md").read_text(), re.MULTILINE):
        cli(*words.split())
    made = list(tmp_path.iterdir())
    assert len(made) == 4
    for path in made:
        np.testing.assert_allclose(sar.read(path), sar.read(FOLDER / path.name), atol=1e-9)


def test_the_co2_series_is_that_of_statsmodels():
    expected, record = (
        statsmodels.datasets.co2.load_pandas().data,
        sar.read(FOLDER / "mauna_loa_co2.csv"),
    )
    np.testing.assert_array_equal(record.values, expected.to_numpy())
    np.testing.assert_array_equal(record.times, expected.index.to_numpy())


def test_they_stay_small():
    assert sum(path.stat().st_size for path in FOLDER.iterdir()) < 2_000_000
