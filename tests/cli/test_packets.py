"""Packets and recordings through real sockets and real commands."""

import gzip
import json
import socket

import numpy as np
import pytest
import zmq

import stream_ar as sar
from stream_ar.messages import Block
from stream_ar.options.source import SourceOptions
from stream_ar.transport.links import subscribe
from tests.formats.test_ccsds import TIMED, packet
from tests.processes import finish


@pytest.mark.parametrize("scheme", ["udp", "tcp"])
def test_packets_on_a_live_link(tmp_path, free_port, scheme):
    (tmp_path / "fields.csv").write_text(TIMED)
    port, blocks = free_port(), []
    sent = [b"junk", *(packet(i) + packet(i + 1) for i in range(16360, 16440, 2) if i != 16384)]
    options = SourceOptions(fields=tmp_path / "fields.csv", apid=5)
    with (
        subscribe(f"{scheme}://127.0.0.1:{port}", options) as source,
        socket.socket(type=socket.SOCK_DGRAM) as datagrams,
        zmq.Context() as context,
        context.socket(zmq.XPUB) as publisher,
    ):
        publisher.linger = 0
        publisher.bind(f"tcp://127.0.0.1:{port}")
        for message in source:
            if sent and (scheme == "udp" or publisher.poll(0)):
                for data in sent:
                    if scheme == "udp":
                        datagrams.sendto(data, ("127.0.0.1", port))
                    else:
                        publisher.send_multipart([b"tm", data])
                sent = []
            blocks += [message] if isinstance(message, Block) else []
            if blocks and blocks[-1].stop == 80:
                break
    expected = np.arange(16360.0, 16440)
    expected[24:26] = np.nan
    np.testing.assert_array_equal(np.concatenate([b.values[:, 0] for b in blocks]), expected)


def test_processing_a_recording_gives_what_processing_it_live_gave(cli, spawn, tmp_path, address):
    values = sar.ARModel([1.5, -0.7]).simulate(6000)
    times = 1.7e9 + np.arange(6000) / 8 + 1e8 * (np.arange(6000) >= 4000)
    kept = np.flatnonzero(np.random.default_rng(0).random(6000) > 0.2).tolist()
    (tmp_path / "in.bin").write_bytes(b"".join(packet(i, times[i], values[i]) for i in kept))
    (tmp_path / "fields.csv").write_text(TIMED)
    where, reading = address(), ["--fields", "fields.csv", "--epoch", "unix"]
    live = spawn("process", where, "-o", "live.csv")
    recorder = spawn("record", where, "-o", "run.mcap", "--rotate", 0.01)
    cli("replay", "in.bin", "--to", where, "--speed", "max", "--wait", 2, *reading)
    finish(live), finish(recorder)
    assert (tmp_path / "run.0001.mcap").exists()
    again = cli("process", "run.mcap").stdout
    assert again == (tmp_path / "live.csv").read_text() and again.count("\n") > 5990
    assert (
        "part of the input" in cli("export", "run.mcap", "-o", "run.0001.mcap", fails=True).stderr
    )


def test_a_gzipped_dump_is_surveyed_without_a_definition(cli, tmp_path):
    (tmp_path / "dump.gz").write_bytes(gzip.compress(b"".join(map(packet, [0, 1, 2, 4]))))
    report = json.loads(cli("inspect", tmp_path / "dump.gz", "--json").stdout)
    assert report["apids"]["5"]["lost"] == 1
