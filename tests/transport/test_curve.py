"""Encrypted links: a listed key gets the stream, and anyone else gets nothing but the reason."""

import stat

import pytest
import zmq
from zmq.auth import load_certificate

from stream_ar.errors import InputError, OperationError
from stream_ar.transport.curve import write_keys
from tests.transport.peers import (
    PATIENCE,
    plain,
    publisher,
    ramp,
    read,
    send,
    subscriber,
    totals,
    wait_until,
)

STATION = {"publish_key": "station.key_secret", "allow": ["allowed"]}


@pytest.fixture(autouse=True)
def keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "allowed").mkdir()
    for name in ("station", "allowed/desk", "stranger"):
        write_keys(name)


def as_client(name, server="station"):
    return {"server_key": f"{server}.key", "client_key": f"{name}.key_secret"}


def test_only_a_listed_key_receives_anything(address, caplog):
    link = address()
    sink = publisher(link, **STATION)
    with plain(zmq.SUB, link) as bare, bare.context.socket(zmq.SUB) as unknown:
        unknown.linger = 0
        unknown.curve_publickey, unknown.curve_secretkey = load_certificate("stranger.key_secret")
        unknown.curve_serverkey = load_certificate("station.key")[0]
        unknown.subscribe(b"")
        unknown.connect(link)
        wait_until(lambda: "refused a subscriber" in caplog.text)
        assert sink.subscribers == 0
        sent = send(sink, ramp(0, 500))
        with subscriber(link, **as_client("allowed/desk")) as source:
            assert totals(read(source)).received == 500
        sent.result(PATIENCE)
        assert not bare.poll(100) and not unknown.poll(100)


@pytest.mark.parametrize(
    ("server", "client", "reason"),
    [
        (STATION, as_client("stranger"), "refused the key in stranger.key_secret.*--allow"),
        (STATION, {}, "is encrypted; pass --server-key"),
        (STATION, as_client("allowed/desk", "stranger"), "check that stranger.key is"),
        ({}, as_client("allowed/desk"), "is not encrypted"),
    ],
)
def test_a_refused_client_is_told_why(address, server, client, reason):
    link = address()
    with publisher(link, patient=False, wait=0, **server), subscriber(link, **client) as source:
        with pytest.raises(OperationError, match=reason):
            read(source)
        assert source.bytes_received == 0


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"publish_key": "station.key_secret"}, "needs both"),
        ({"allow": ["allowed"]}, "needs both"),
        (STATION | {"publish_key": "station.key"}, "only a public key"),
        (STATION | {"publish_key": "absent"}, "no key file absent"),
        (STATION | {"allow": ["junk"]}, "junk is not a key file"),
        (STATION | {"allow": ["short"]}, "short is not a key file"),
        (STATION | {"allow": ["empty"]}, "nobody could subscribe"),
    ],
)
def test_unsound_keys_are_refused_before_the_port_opens(address, tmp_path, options, reason):
    (tmp_path / "junk").write_bytes(bytes(range(256)))
    (tmp_path / "short").write_text('public-key = "abc"\n')
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match=reason):
        publisher(address(), **options)


def test_keys_are_never_silently_unused(free_port):
    link = f"udp://127.0.0.1:{free_port()}"
    with pytest.raises(InputError, match="UDP"):
        publisher(link, **STATION)
    with pytest.raises(InputError, match="UDP"):
        subscriber(link, **as_client("stranger"))
    with pytest.raises(InputError, match="needs both"):
        subscriber(link, server_key="station.key")


def test_keygen_makes_a_private_pair_and_never_overwrites(cli, tmp_path):
    assert cli("keygen", "new").stdout.split() == ["new.key", "new.key_secret"]
    public, secret = load_certificate("new.key_secret")
    assert load_certificate("new.key") == (public, None) and zmq.curve_public(secret) == public
    assert stat.S_IMODE((tmp_path / "new.key_secret").stat().st_mode) == 0o600
    assert "never overwritten" in cli("keygen", "new", fails=True).stderr
    assert load_certificate("new.key_secret") == (public, secret)
