"""The real channels that the reconstructor is scored on, in three sets.

The defaults were chosen on `series` and `more_series`. `held_out` played no part in that.
"""

import logging

import numpy as np
import pandas as pd

from benchmarks.harness import real_data
from stream_ar.samples import Floats

Channels = dict[str, Floats]

_ALSO_TUNED_ON = (
    "air C6H6(GT)",
    "air T",
    "logger RelHum_HC2S3_S01",
    "buoy WSPD",
    "buoy PRES",
    "OPS-SAT q0",
    "Kepler SAP_FLUX",
    "LabVIEW 0",
    "SORCE at Earth",
    "JPSS ADCFAQ3",
    "JPSS ADCFAQ4",
    "JPSS ADGPSVELX",
    "JPSS USEC",
)


def series() -> Channels:
    """Fourteen channels of unlike kinds."""
    return {path.stem: np.load(path) for path in sorted(real_data("series").glob("*.npy"))}


def more_series() -> Channels:
    """Thirteen more that the defaults were chosen on."""
    return {name: x for name, x in _others().items() if name in _ALSO_TUNED_ON}


def held_out() -> Channels:
    """Channels that no choice rests on, though some share a file with one that it does."""
    return {name: x for name, x in _others().items() if name not in _ALSO_TUNED_ON}


def _others() -> Channels:
    """Columns in the order of their rows, whatever their time stamps say."""
    from statsmodels.datasets import elnino, sunspots

    logging.getLogger("ccsdspy").disabled = True
    from ccsdspy import FixedLength

    def table(name: str, **options: object) -> pd.DataFrame:
        return pd.read_csv(real_data(name), **options)

    def tail(name: str, rows: int) -> Floats:
        return np.loadtxt(real_data(name).read_text("latin-1").strip().split("\n")[-rows:])

    air = table("tables/air_quality.csv", sep=";", decimal=",", na_values=["-200", "-200,0"])
    logger = table("tables/campbell_toa5.dat", skiprows=[0, 2, 3], na_values="NAN")
    buoy = table("tables/ndbc_buoy.txt", sep=r"\s+", skiprows=[1], na_values="MM")[::-1]
    kepler = table("tables/kepler_long_cadence.csv")
    quaternions = table("tables/opssat_quaternions.csv", skiprows=18)
    labview, sorce = tail("tables/labview.lvm", 16_384), tail("tables/sorce_irradiance.txt", 5750)
    sorce[sorce[:, 9] == 0] = np.nan
    packets = FixedLength.from_file(real_data("ccsds/jpss1_fields.csv"))
    jpss = packets.load(real_data("ccsds/jpss1.bin"))

    columns = [
        ("air", air, "CO(GT) C6H6(GT) NOx(GT) PT08.S3(NOx) PT08.S5(O3) T RH AH"),
        ("logger", logger, "RelHum_HC2S3_S01 RelHum_HC2S3_S04"),
        ("buoy", buoy, "WDIR WSPD PRES ATMP WTMP"),
        ("Kepler", kepler, "SAP_FLUX PDCSAP_FLUX_ERR"),
        ("JPSS", jpss, "ADGPSVELX ADGPSPOSZ ADCFAQ2 ADCFAQ3 ADCFAQ4 USEC ADAET2US"),
    ]
    found = {f"{tag} {name}": each[name] for tag, each, names in columns for name in names.split()}
    found |= {f"OPS-SAT q{i}": quaternions.iloc[:, i + 1] for i in range(4)}
    found |= {
        "LabVIEW 0": labview[:, 0],
        "LabVIEW 2": labview[:, 2],
        "SORCE at Earth": sorce[:, 9],
        "SORCE scatter": sorce[:, 7],
        "Vostok deuterium": tail("tables/vostok.txt", 3311)[:, 2],
        "office temperature": table("labelled/ambient_temperature_system_failure.csv")["value"],
        "El Niño": elnino.load_pandas().data.iloc[:, 1:].to_numpy().ravel(),
        "sunspots": sunspots.load_pandas().data["SUNACTIVITY"],
    }
    return {name: np.array(x, dtype=np.float64) for name, x in found.items()}
