"""Shards and batches on a real Dask cluster, on loopback."""

import os
import signal
from contextlib import closing
from dataclasses import replace
from threading import Event

import numpy as np
import pytest
from distributed import Client

from stream_ar import Block, Break, testing
from stream_ar.messages import cut
from stream_ar.options.monitor import MonitorOptions
from stream_ar.options.reconstructor import ReconstructorOptions
from stream_ar.options.spectrum import SpectrumOptions
from stream_ar.options.whitener import WhitenerOptions
from stream_ar.runtime.chain import build_chain
from stream_ar.runtime.channels import divide
from stream_ar.runtime.cluster import local_cluster
from stream_ar.runtime.coordinator import Coordinator
from stream_ar.transport.shards import Hub, Spoke
from tests.conftest import ROOT
from tests.processes import finish, wait_until
from tests.tables import assert_same_table

CHAIN = [ReconstructorOptions(lag=3), SpectrumOptions(), WhitenerOptions(), MonitorOptions()]
NODES = """chain = [
    { node = "Reconstructor" },
    { node = "BurgSpectrum", forgetting = 0.9999 },
    { node = "Whitener" },
]"""


@pytest.fixture(scope="module")
def client():
    with local_cluster() as address, Client(address, set_as_default=False) as client:
        yield client


class CountingHub(Hub):
    def __init__(self):
        super().__init__("127.0.0.1", encrypt=True)
        self.sent = {}

    def send(self, spoke, frames):
        self.sent[spoke] = self.sent.get(spoke, 0) + sum(map(len, frames))
        super().send(spoke, frames)


def busy_workers(client):
    pids = client.run(os.getpid)
    return [pids[worker] for worker, tasks in client.processing().items() if tasks]


@pytest.mark.parametrize(("channels", "shards"), [(1, 4), (5, 2), (17, 2), (100, 7), (1000, 64)])
def test_shards_cover_each_channel_once(channels, shards):
    parts = [range(channels)[columns] for columns in divide(channels, shards)]
    assert [c for part in parts for c in part] == list(range(channels))
    assert len(parts) == min(channels, shards)
    assert all(parts)


def test_each_worker_receives_only_its_share(client):
    block = testing.example_block(channels=32)
    with (
        closing(CountingHub()) as hub,
        closing(Coordinator(client, hub, CHAIN, None, Event())) as chain,
    ):
        chain.push(block)
        assert len(busy_workers(client)) == len(hub.sent) >= 2
        assert block.values.nbytes < sum(hub.sent.values()) < 1.1 * block.values.nbytes
    wait_until(lambda: not busy_workers(client))


def test_killed_workers_and_a_restarted_coordinator_change_no_result(client):
    block = testing.example_block(channels=20)
    messages = [cut(block, start, start + 100) for start in range(block.start, block.stop, 100)]
    messages.insert(12, Break(messages[12].start))
    out, saved = [], None
    for part in (messages[:20], messages[20:]):
        with (
            closing(CountingHub()) as hub,
            closing(Coordinator(client, hub, CHAIN, saved, Event())) as chain,
        ):
            for number, message in enumerate(part):
                out += chain.push(message)
                if number == 8:
                    os.kill(busy_workers(client)[0], signal.SIGKILL)
            saved = chain.checkpoint()
            tail = chain.flush()
            assert len(hub.sent) > len(chain._shards), "no shard moved"
    testing._assert_same(testing._run(build_chain(CHAIN), messages), out + tail, "sharding", 1e-7)


def test_the_hub_hears_only_those_it_invited():
    with closing(Hub("127.0.0.1", encrypt=False)) as hub:
        uninvited = replace(hub.invitation, token=b"0" * 32)
        with closing(Spoke(uninvited)) as stranger, closing(Spoke(hub.invitation)) as guest:
            stranger.send([b"stranger"])
            assert hub.receive(60) is None
            guest.send([b"guest"])
            assert hub.receive(60)[1] == [b"guest"]


def test_a_local_cluster_gives_one_stream_equal_to_one_process(
    recording, cli, spawn, address, tmp_path
):
    raw, processed = address(), address()
    (tmp_path / "a.toml").write_text(
        f'source.from = "{raw}"\noutput = {{ to = "{processed}", wait = 1 }}\n{NODES}'
    )
    (tmp_path / "b.toml").write_text(f'source.from = "{processed}"\noutput.file = "out.csv"')
    others = [spawn("replay", "in.csv", "--speed", "max", "--to", raw), spawn("run", "b.toml")]
    assert " shards" in cli("run", "--cluster", "local", "a.toml").stderr
    for process in others:
        finish(process)
    cli("process", "in.csv", "-o", "direct.csv")
    assert_same_table(tmp_path / "out.csv", tmp_path / "direct.csv")


def test_a_batch_runs_on_the_workers(client, recording, cli, tmp_path):
    for name in "abc":
        np.save(tmp_path / f"{name}.npy", recording * ord(name))
    (tmp_path / "a.toml").write_text(
        f'source.from = "*.npy"\noutput.file = "{{name}}.csv"\n{NODES}'
    )
    assert "3 of 3" in cli("run", "--cluster", client.scheduler.address, "a.toml").stderr
    cli("process", "b.npy", "-o", "direct.csv")
    assert (tmp_path / "b.csv").read_bytes() == (tmp_path / "direct.csv").read_bytes()


def test_a_version_1_cluster_checkpoint_continues(client):
    """Two shards with the model x[n] = 0.5 x[n-1] and lag 1, after 2, 1, lost and twice that."""
    saved = (ROOT / "tests" / "samples" / "shards-1.checkpoint").read_bytes()
    with (
        closing(CountingHub()) as hub,
        closing(Coordinator(client, hub, [], saved, Event())) as chain,
    ):
        (block,) = chain.push(Block([[3, 6]], start=3))
    assert block.start == 2
    np.testing.assert_allclose(block.values, [[1.6, 3.2]])
