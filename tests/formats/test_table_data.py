"""Real exports read with the counts that their sources give."""

import numpy as np
import pandas as pd
import pytest

import stream_ar as sar
from stream_ar.formats.files import read_file
from stream_ar.formats.summary import summarise
from stream_ar.options.source import FileOptions

VOSTOK = {"time": "Ice age (GT4)", "rate": 1 / 250}
ATTITUDE = "CADC1002 - AVG - 1 Non [OPSSAT]"


@pytest.mark.parametrize(
    ("name", "options", "step", "samples", "channel", "lost", "breaks"),
    [
        ("tables/opssat_quaternions.csv", {}, 10, 129_276, ATTITUDE, 129_276 - 18_044, 0),
        ("tables/campbell_toa5.dat", {}, 30, 11_520, "AirTemp_HC2S3_S01", 0, 0),
        ("tables/ndbc_buoy.txt", {}, 600, 6564, "PRES", 6564 - 6490, 0),
        ("tables/air_quality.csv", {"missing": -200}, 3600, 3000, "T", 79, 0),
        ("tables/labview.lvm", {}, 0.000977, 16_384, "m_1", 0, 0),
        ("tables/sorce_irradiance.txt", {"missing": 0}, 86_400, 5750, "column5", 301, 0),
        ("tables/vostok.txt", VOSTOK, 250, 1692, "deut", 1692 - 1476, 0),
        ("tables/kepler_long_cadence.csv", {"time_unit": "d"}, 1765.4, 4370, "PDCSAP_FLUX", 236, 0),
        ("tables/kepler_long_cadence.csv", {"time": "CADENCENO"}, 1, 4370, "SAP_QUALITY", 0, 0),
        ("tables/mauna_loa_co2.csv", {}, 7 * 86_400, 2284, "co2", 59, 0),
        ("tables/ecg.csv", {"rate": 360}, 1 / 360, 108_000, "adc", 0, 0),
        ("labelled/ambient_temperature_system_failure.csv", {}, 3600, 7888, "value", 621, 0),
        ("labelled/machine_temperature_system_failure.csv", {}, 300, 22_695, "value", 0, 1),
        ("labelled/P-1.csv", {}, 1, 11_377, "value", 0, 1),
        ("labelled/E-1.csv", {}, 1, 11_396, "value", 0, 1),
        ("labelled/F-7.csv", {}, 1, 7565, "value", 0, 1),
        ("imputets/airgap.csv", {}, 1, 144, "value", 13, 0),
        ("imputets/nh4.csv", {}, 1, 4552, "value", 883, 0),
        ("ligo/gw150914_h1.npy", {"rate": 4096}, 1 / 4096, 131_072, "ch0", 0, 0),
    ],
)
def test_counts(data, name, options, step, samples, channel, lost, breaks):
    with read_file(data / name, FileOptions(**options)) as source:
        report = summarise(source)
    assert 1 / report["rate"] == pytest.approx(step, rel=1e-5)
    assert (report["samples"], report["breaks"]) == (samples, breaks)
    assert report["channels"][channel]["lost"] == lost


def test_the_buoy_agrees_with_pandas(data):
    frame = pd.read_csv(data / "tables/ndbc_buoy.txt", sep=r"\s+", skiprows=[1], na_values="MM")
    fields = frame.iloc[:, :5].set_axis(["year", "month", "day", "hour", "minute"], axis=1)
    expected = frame.iloc[:, 5:].set_axis(pd.to_datetime(fields)).sort_index().asfreq("10min")
    record = sar.read(data / "tables/ndbc_buoy.txt")
    np.testing.assert_equal(record.values, expected.to_numpy())
    np.testing.assert_equal(record.times, expected.index.values)
    assert record.units[:2] == ("degT", "m/s")


def test_every_attitude_sample_is_kept_in_a_slot_beside_its_time(data, caplog):
    frame = pd.read_csv(data / "tables/opssat_quaternions.csv", skiprows=18, parse_dates=[0])
    record = sar.read(data / "tables/opssat_quaternions.csv", rate=0.1)
    present = ~np.isnan(record[ATTITUDE])
    np.testing.assert_allclose(record[ATTITUDE][present], frame[ATTITUDE])
    shifts = (record.times[present] - frame.iloc[:, 0].to_numpy()) / np.timedelta64(1, "s")
    assert np.abs(shifts).max() < 6
    assert "no single grid" in caplog.text


def test_noon_stays_noon(data):
    assert str(sar.read(data / "tables/sorce_irradiance.txt").times[0]) == "2003-02-25T12:00:00"
