"""The dashboard's server, through real sockets."""

import base64
import re
import socket
import threading
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

import stream_ar.dashboard
from stream_ar.dashboard import guard
from stream_ar.dashboard.server import Dashboard
from stream_ar.errors import InputError, OperationError
from stream_ar.messages import Alert, Block, Break, End, Health, Spectrum, Units
from stream_ar.timebase import Clock, Timebase
from tests.dashboard.streams import RATE, ask, get, processed, write

STATIC = Path(stream_ar.dashboard.__file__).parent / "static"


@pytest.fixture
def dashboard():
    with Dashboard(port=0, title="pass") as dashboard:
        yield dashboard


def test_it_serves_on_loopback_until_it_is_closed():
    threads = threading.active_count()
    with Dashboard(port=0) as dashboard:
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/", dashboard.url)
        assert b"<title>stream-ar" in get(dashboard.url).body
    dashboard.close()
    assert threading.active_count() == threads
    with Dashboard(port=urlsplit(dashboard.url).port) as again:
        assert again.url == dashboard.url


def test_a_port_in_use_is_one_clear_error(dashboard):
    port = urlsplit(dashboard.url).port
    with pytest.raises(OperationError, match=f"port {port} is in use.*--port 0"):
        Dashboard(port=port)


@pytest.mark.parametrize("arguments", [{"port": 70_000}, {"port": "80"}, {"host": ""}])
def test_a_bad_address_is_refused(arguments):
    with pytest.raises(InputError, match=f"{next(iter(arguments))}=.* must be"):
        Dashboard(**arguments)


@pytest.mark.parametrize("path", ["/", "/main.js", "/v1/overview", "/absent"])
@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "127.0.0.1.other.example"},
        {"Host": "other.example@127.0.0.1"},
        {"Host": "localhost:other.example"},
        {"Host": "[::1"},
        {"Host": ""},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "no-cors"},
    ],
)
def test_foreign_requests_are_refused(dashboard, path, headers):
    assert get(dashboard.url, path, headers).status in (400, 403)


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "localhost:9000", "Origin": "http://localhost:9000"},  # through a tunnel
        {"Host": "[::1]:9000"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate"},
    ],
)
def test_own_requests_are_answered(dashboard, headers):
    assert get(dashboard.url, "/", headers).status == 200


def test_on_every_interface_it_answers_to_the_machines_name_and_no_other():
    names = guard.own_names("0.0.0.0")
    assert guard.refusal({"Host": f"{socket.gethostname()}:8765"}, names) is None
    assert guard.refusal({"Host": "other.example:8765"}, names)


@pytest.mark.parametrize("path", ["/", "/v1/overview", "/absent"])
def test_every_response_carries_a_strict_policy(dashboard, path):
    policy = get(dashboard.url, path).getheader("Content-Security-Policy")
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy


def test_only_the_pages_files_are_served_and_nothing_can_be_changed(dashboard):
    for path in ("/../server.py", "/%2e%2e/server.py", "/vendor/", "/charts/../../server.py"):
        assert get(dashboard.url, path).status == 404
    assert get(dashboard.url, "/v1/overview", method="POST").status == 405
    assert get(dashboard.url, "/v1/channel?span=-1").status == 400


def test_a_malformed_request_is_refused_without_a_line_in_the_log(dashboard, caplog):
    address = urlsplit(dashboard.url)
    with socket.create_connection((address.hostname, address.port)) as client:
        client.sendall(b"GET / HTTP/1.1\r\nno header\r\n\r\n")
        assert b" 400 " in client.recv(100)
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


def test_the_page_names_no_other_site_and_keeps_the_licence():
    own = [path for path in STATIC.rglob("*.*") if "vendor" not in path.parts]
    found = {url for path in own for url in re.findall(r"https?://[^\s\"]+", path.read_text())}
    assert found == {"http://www.w3.org/2000/svg"}  # a namespace, which is never fetched
    assert "MIT" in (STATIC / "vendor" / "uPlot.LICENSE.txt").read_text()


def test_before_any_sample_it_is_waiting(dashboard):
    overview = ask(dashboard.url, "overview", search="x", page=3)
    assert (overview["link"]["status"], overview["channels"]["rows"]) == ("waiting", [])
    assert ask(dashboard.url, "channel", name="x") is None


def test_the_overview_has_the_link_and_the_worst_channel_first(dashboard):
    write(
        dashboard,
        Units(("x", "y"), ("V", "A")),
        *processed(0, 1000),
        Alert("y", "outlier", 150, 9.0, "Odd."),
        Alert("", "silent", 900, 5.0, "Quiet."),
        Break(500),
        Health(late=3, duplicates=4, malformed=5),
    )
    overview = ask(dashboard.url, "overview")
    counts = {"lost": 200, "loss": 0.1, "late": 3, "duplicates": 4, "malformed": 5, "breaks": 1}
    assert overview["link"].items() >= counts.items()
    rows = [(r["name"], r["unit"], r["state"], r["alerts"]) for r in overview["channels"]["rows"]]
    assert rows == [("y", "A", "alert", 1), ("x", "V", "ok", 0)]
    assert [alert["time"] for alert in overview["alerts"]["rows"]] == ["9.00 s", "1.50 s"]
    own = ask(dashboard.url, "overview", channel="x", own_alerts="")["alerts"]["rows"]
    assert [alert["kind"] for alert in own] == ["silent"]
    assert ask(dashboard.url, "overview", alerts=1)["alerts"]["more"]
    dashboard.write(End(1000))
    assert ask(dashboard.url, "overview")["link"]["status"] == "ended"


def test_a_thousand_channels_come_a_page_at_a_time_and_can_be_searched(dashboard):
    names = tuple(f"Rack{number // 100} sensor{number}" for number in range(1000))
    write(dashboard, *processed(0, 100, names))
    last = ask(dashboard.url, "overview", page=99)["channels"]
    assert (last["count"], last["page"], last["pages"], len(last["rows"])) == (1000, 19, 20, 50)
    found = ask(dashboard.url, "overview", search="777 RACK")["channels"]["rows"]
    assert [row["name"] for row in found] == ["Rack7 sensor777"]
    assert ask(dashboard.url, "overview", search="no such")["channels"]["found"] == 0


def test_a_spike_survives_decimation_and_zooming_finds_its_sample(dashboard):
    write(dashboard, *processed(0, 300_000, spike=123_456))
    whole = ask(dashboard.url, "channel", name="y", width=500)["samples"]["trace"]
    assert len(whole["edges"]) < 760
    assert max(whole["measured"][1]) == 50
    close = ask(dashboard.url, "channel", name="y", stop=123_500, span=100)["samples"]["trace"]
    assert close["edges"][close["measured"][1].index(50)] == 123_456
    assert [low is None for low in close["filled"][0]] == [n % 10 != 9 for n in range(100)]


def test_the_density_and_the_spectrogram_peak_where_the_model_does(dashboard):
    for start in range(0, 20_000, 100):
        write(dashboard, *processed(start, start + 100))
    models = ask(dashboard.url, "channel", name="x", span=200, height=100, linear="")["models"]
    assert (models["start"], models["stop"], models["order"]) == (15_200, 20_000, 2)
    peak = RATE * np.arccos(1.5 * 1.7 / 2.8) / (2 * np.pi)
    assert models["frequencies"][np.argmax(models["densities"][1])] == pytest.approx(peak, 0.03)
    shades = np.frombuffer(base64.b64decode(models["spectrogram"]["shades"]), np.uint8)
    assert shades.reshape(len(models["indices"]), 100)[0].argmax() == pytest.approx(2 * peak, abs=2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rate", [1e-300, 1.0, 1e300])
@pytest.mark.parametrize("values", [[7.0], [np.nan] * 9, [0.0] * 9, [1.7e308, -1.7e308] * 9])
def test_extreme_streams_are_shown_as_strict_json(dashboard, values, rate):
    block = Block(values, 2**61, rate, whitened=values)
    one = np.ones(1)
    write(
        dashboard,
        block,
        Spectrum(block.stop, rate, block.channels, [[np.inf, 1e308]], 0 * one, one, one),
        Alert("ch0", "outlier", 2**64 - 1, np.nan, ""),
        Alert("ch0", "outlier", -5, np.inf, ""),
    )
    for timebase in (None, Timebase(block.start, 9e18, 1e15, Clock("epoch"))):
        write(dashboard, timebase)
        assert len(ask(dashboard.url, "overview")["alerts"]["rows"]) == 2
        assert ask(dashboard.url, "channel", name="ch0")["samples"]["stop"] == block.stop


def test_browsers_that_never_read_hold_up_nothing(dashboard):
    write(dashboard, *processed(0, 2000))
    address = urlsplit(dashboard.url)
    request = f"GET /vendor/uPlot.iife.min.js HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n".encode()
    with socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect((address.hostname, address.port))
        stalled.sendall(request * 200)  # 10 MB of answers, which no buffer on the way can hold
        for start in range(2000, 100_000, 2000):
            write(dashboard, *processed(start, start + 2000))
        assert ask(dashboard.url, "overview")["stop"] == 100_000
        dashboard.close()
