"""What earlier releases stored must still open. The samples are never made again.

Those of the wire, the recording and the cluster are read beside their other tests.
"""

import shutil

import numpy as np
import pytest

import stream_ar as sar
from stream_ar.messages import join
from stream_ar.runtime.node_files import read_node_file
from tests.conftest import ROOT
from tests.tables import columns

SAMPLES = ROOT / "tests" / "samples"


def test_a_version_1_node_checkpoint_continues():
    """A pipeline with every kind of node, stopped after 1,500 rows of the table, inside a gap."""
    chain = sar.restore((SAMPLES / "nodes-1.checkpoint").read_bytes())
    assert [type(node).__name__ for node in chain.nodes] == [
        *("Reconstructor", "Reconstructor", "Reconstructor"),
        *("BurgSpectrum", "Whitener", "Monitor", "Regressor"),
    ]
    for node in chain.nodes[1:4]:
        assert node.models[0].coefficients[:2] == pytest.approx([1.5, -0.7], abs=0.15)

    y = columns(SAMPLES / "table-1.csv")["c0"]
    out = chain.push(sar.Block(y[1500:], 1500, 10.0, ["c0"])) + chain.flush()
    block = join([message for message in out if isinstance(message, sar.Block)])
    assert (block.start, block.stop) == (1497, len(y))
    np.testing.assert_array_equal(block.filled[:, 0], np.isnan(y[1497:]))
    assert np.isfinite(block.values).all()
    assert np.isfinite(block.whitened[~block.filled]).all()
    assert np.nanvar(block.whitened) == pytest.approx(1, abs=0.25)


def test_a_version_1_run_checkpoint_continues(cli, tmp_path):
    """`process` with these flags, on the table's first 300 rows."""
    for name in ("run-1.checkpoint", "run-1.csv", "table-1.csv"):
        shutil.copy(SAMPLES / name, tmp_path)
    said = cli(
        *("process", "table-1.csv", "--lag", 3, "--max-order", 4),
        *("-o", "run-1.csv", "--checkpoint", "run-1.checkpoint"),
    ).stderr
    assert "carrying on from sample 297" in said
    y, out = columns(SAMPLES / "table-1.csv")["c0"], columns(tmp_path / "run-1.csv")
    np.testing.assert_array_equal(out["c0"][:297], columns(SAMPLES / "run-1.csv")["c0"][:297])
    np.testing.assert_array_equal(np.where(out["c0_filled"], np.nan, out["c0"]), y)
    assert np.isfinite(out["c0_whitened"][297:][~np.isnan(y[297:])]).all()


def test_a_version_1_node_file_reads():
    (job,) = read_node_file(str(SAMPLES / "node-1.toml"))
    assert (job.source, job.reading.rate, job.reading.deadline) == ("tcp://127.0.0.1:5555", 10, 0.5)
    assert (job.upkeep.checkpoint, job.upkeep.metrics) == ("station.checkpoint", 9464)
    assert (job.outputs.file, job.publishing.output_format) == ("out.csv", "json")
    reconstructor, spectrum, whitener, monitor, regressor = job.chain
    assert (reconstructor.lag, spectrum.criterion, monitor.false_alarm_rate) == (16, "bic", 1e-7)
    assert (whitener.model, regressor.frequencies) == (sar.ARModel([0.6, 0.25], 1e-4, 28), (0.5,))
