"""`stream-ar regress`, as a real process."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stream_ar as sar


@pytest.fixture
def table(tmp_path):
    t, random = np.arange(2000) / 4, np.random.default_rng(0)
    heater = random.normal(size=2000)
    y = 3 * heater + 2 * np.sin(np.pi * t) + 0.01 * t + sar.ARModel([0.8]).simulate(2000)
    y[random.random(2000) < 0.05] = np.nan
    frame = pd.DataFrame({"time": 1.7e9 + t, "heater": heater, "=gyro": y, "other": 1.0})
    frame.to_csv(tmp_path / "in.csv", index=False)
    design = np.c_[heater, np.sin(np.pi * t), np.cos(np.pi * t), t**0, t]
    return sar.regress(y, design)


TERMS = ["--regressors", "heater", "--frequencies", "1/2", "--trend", "1"]


def test_prints_writes_and_draws_what_the_function_finds(cli, tmp_path, table):
    done = cli("regress", "in.csv", *TERMS, "-o", "out.json", "--plot", "out.png")
    line = next(line for line in done.stdout.splitlines() if "amplitude 0.5 Hz" in line)
    amplitude, std = map(float, line.split()[-2:])
    assert amplitude == pytest.approx(np.hypot(*table.coefficients[1:3]))
    assert std == pytest.approx(table.std[1], rel=0.03)
    written = json.loads((tmp_path / "out.json").read_text())
    assert written["terms"] == ["heater", "sin 0.5 Hz", "cos 0.5 Hz", "constant", "t"]
    assert_allclose(written["channels"]["=gyro"]["coefficients"], table.coefficients, rtol=1e-7)
    assert_allclose(written["channels"]["=gyro"]["covariance"], table.covariance, atol=1e-10)
    assert_allclose(written["channels"]["other"]["coefficients"], [0, 0, 0, 1, 0])
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_csv_on_stdout_for_chosen_channels(cli, table):
    done = cli("regress", "in.csv", *TERMS, "--channels", "=gyro", "-o", "-")
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert {row["channel"] for row in rows} == {"'=gyro"}
    assert_allclose([float(row["z"]) for row in rows], table.z, rtol=1e-6)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--regressors", "other", "-o", "out.csv"], "other, constant is zero"),
        (["-o", "out.xls"], ".csv or .json"),
        (["--frequencies", "1/0"], "above 0"),
        (["-o", "in.csv"], "would overwrite"),
    ],
)
def test_a_mistake_gets_one_line_and_no_file(cli, tmp_path, table, words, message):
    assert message in cli("regress", "in.csv", *words, fails=True).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


def test_a_dead_channel_does_not_stop_the_command(cli, tmp_path):
    rows = "".join(f"{n},,{5 + n % 2}\n" for n in range(40))
    (tmp_path / "in.csv").write_text("time,dead,alive\n" + rows)
    done = cli("regress", "in.csv", "-o", "-", "--order", 0)
    assert "no fit: dead" in done.stderr
    channel, term, estimate = done.stdout.splitlines()[1].split(",")[:3]
    assert (channel, term, float(estimate)) == ("alive", "constant", pytest.approx(5.5))
