"""`stream-ar inspect`, as a real process."""

import gzip
import json
import subprocess
import sys

TABLE = "Time;Bus [V];mode\n" + "".join(
    f"13.03.2024 10:00:{second:02};{volts};idle\n"
    for second, volts in [(0, "28,5"), (2, "27,5"), (2, "27,5"), (4, ""), (8, "29,5")]
)


def test_the_report_as_json_from_gzip_on_stdin(cli):
    done = cli("inspect", "-", "--json", input=gzip.compress(TABLE.encode()), text=False)
    report = json.loads(done.stdout)
    assert [report[key] for key in ("rate", "samples", "duplicates", "breaks")] == [0.5, 5, 1, 0]
    assert report["channels"] == {
        "Bus [V]": {
            "lost": 2,
            "mean": 28.5,
            "min": 27.5,
            "max": 29.5,
            "longest_gap": 2,
            "unit": "V",
        }
    }
    assert (report["start"], report["ignored"]) == ("2024-03-13 10:00:00", {"mode": "text"})


def test_the_report_in_words_cannot_drive_the_terminal(cli, tmp_path):
    (tmp_path / "bus.csv").write_text(TABLE.replace("Bus", "\x1b[2JBus"))
    text = cli("inspect", "bus.csv").stdout
    assert "a sample every 2 s" in text
    assert "semicolons" in text
    assert "\x1b" not in text


def test_a_doubt_is_one_line_that_names_the_option(cli, tmp_path):
    (tmp_path / "bus.csv").write_text(TABLE.replace("13.03.", "01/03/"))
    assert "--date-order" in cli("inspect", "bus.csv", fails=True).stderr
    assert "2024-01-03" in cli("inspect", "bus.csv", "--date-order", "mdy").stdout


def test_packets_without_a_definition_are_surveyed(cli, data):
    report = json.loads(cli("inspect", data / "ccsds/cygnss.bin", "--json").stdout)
    assert sum(each["packets"] for each in report["apids"].values()) == 101


def test_it_starts_without_the_heavy_libraries(tmp_path):
    (tmp_path / "bus.csv").write_text(TABLE)
    command = [sys.executable, "-X", "importtime", "-m", "stream_ar", "inspect", "bus.csv"]
    imports = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, check=True
    ).stderr
    assert not [name for name in ("numba", "scipy", "zmq", "pandas", "pyarrow") if name in imports]
