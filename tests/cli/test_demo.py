"""What a new user meets first: the demo, and the first compilation."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.conftest import ROOT


def test_the_demo_beats_holding_and_finds_the_coefficients(cli):
    printed = cli("demo").stdout
    assert "40,000 of 40,000 samples" in printed
    fill, hold, _, inside, variance, correlation = map(
        float,
        re.search(r"panel_strain +(\S+) +(\S+) +(\S+) +(\d+)% +(\S+) +(\S+)", printed).groups(),
    )
    assert fill < 0.7 * hold
    assert 87 <= inside <= 93
    assert (variance, correlation) == pytest.approx((1, 0), abs=0.1)
    found = re.findall(r"gyro_x +[\d,]+ +([+-]\S+) ([+-]\S+)", printed)
    assert [float(a) for pair in found for a in pair] == pytest.approx(
        [1.5, -0.7, 1, -0.5], abs=0.1
    )
    assert "Alert on bus_voltage" in printed


@pytest.mark.parametrize("home", ["writable", "absent"])
def test_a_first_run_says_that_it_compiles_and_never_writes_to_the_install(home, tmp_path):
    install = tmp_path / "install"
    shutil.copytree(
        ROOT / "stream_ar",
        install / "stream_ar",
        ignore=shutil.ignore_patterns("*.pyc", "__pycache__"),
    )
    before = sorted(install.rglob("*"))
    (tmp_path / "file").touch()
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k} | {
        "HOME": str(tmp_path / ("home" if home == "writable" else "file/home")),
        "TMPDIR": str(tmp_path),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    script = """import gc, stream_ar as sar
sar.ARModel([0.5]).simulate(3)
assert gc.isenabled()
print(sar.__file__)"""
    first, second = (
        subprocess.run(
            [sys.executable, "-c", script],
            cwd=install,
            env=environment,
            capture_output=True,
            text=True,
        )
        for _ in range(2)
    )
    assert first.stdout.startswith(str(install))
    assert "compiling" in first.stderr
    assert (second.returncode, second.stderr) == (0, "")
    assert sorted(install.rglob("*")) == before
