"""The speed of two-sided filling, of CCSDS decoding and of recordings."""

import logging
import tempfile
import warnings
from pathlib import Path

import ccsdspy
import numpy as np
from mcap.reader import NonSeekingReader
from statsmodels.tsa.statespace.sarimax import SARIMAX

import stream_ar as sar
from benchmarks.harness import Comparison, best_times, print_comparisons
from stream_ar.formats import wire
from stream_ar.formats.ccsds import PacketFileSource
from stream_ar.formats.recording import RecordingSink, RecordingSource
from stream_ar.options.source import FileOptions


def filling() -> list[Comparison]:
    """600,000 samples with 2,000 gaps, beside a Kalman smoother that is given the model."""
    model, random = sar.ARModel([1.5, -0.7]), np.random.default_rng(0)
    y = model.simulate(600_000)
    for start in random.integers(0, len(y), 2000):
        y[start : start + random.integers(1, 40)] = np.nan
    part = SARIMAX(y[:60_000], order=(2, 0, 0))
    given, chosen, theirs = best_times(
        lambda: sar.fill_gaps(y, model=model),
        lambda: sar.fill_gaps(y),
        lambda: part.smooth([1.5, -0.7, 1.0], return_ssm=True),
        repeats=2,
    )
    against, count = "statsmodels' smoother, model given", len(y)
    return [
        Comparison(work, against, ours / count, theirs / 60_000, "a sample", bar)
        for work, ours, bar in (
            ("`fill_gaps`, 2,000 gaps in 600,000, model given", given, 10),
            ("the same, choosing order and window, and fitting", chosen, 0.5),
        )
    ]


def decoding(folder: Path) -> Comparison:
    """Packets of a time and 16 floats, 1% of them lost. Only ours finds the loss."""
    count, random = 200_000, np.random.default_rng(0)
    packets = np.zeros(count, [("header", ">u2", 3), ("seconds", ">u4"), ("values", ">f4", 16)])
    packets["header"], packets["seconds"] = (0x805, 0xC000, 67), np.arange(count)
    packets["header"][:, 1] += (np.arange(count) % 16_384).astype(np.uint16)
    packets["values"] = random.standard_normal((count, 16))
    path, fields = folder / "packets.bin", folder / "fields.csv"
    packets[random.random(count) > 0.01].tofile(path)
    rows = "".join(f"v{number},float,32\n" for number in range(16))
    fields.write_text("name,data_type,bit_length\nseconds,uint,32\n" + rows)
    ours, theirs = best_times(
        lambda: list(PacketFileSource(path, FileOptions(fields=str(fields)))),
        lambda: ccsdspy.FixedLength.from_file(fields).load(path),
    )
    return Comparison(
        "CCSDS file, 17 fields", "ccsdspy", ours / count, theirs / count, "a packet", 0.5
    )


def reading(folder: Path) -> Comparison:
    """A recording of single samples, beside the library's reader with the same decoding."""
    count, path = 20_000, folder / "run.mcap"
    with RecordingSink(path) as sink:
        for start, row in enumerate(np.random.default_rng(0).standard_normal((count, 1, 8))):
            sink.write(sar.Block(row, start))

    def by_the_library() -> None:
        with open(path, "rb") as file:
            for _, _, message in NonSeekingReader(file, True).iter_messages(log_time_order=False):
                wire.decode(message.data)

    ours, theirs = best_times(lambda: sum(1 for _ in RecordingSource(path)), by_the_library)
    return Comparison(
        "reading a recording", "mcap's reader", ours / count, theirs / count, "a message", 0.7
    )


def compare() -> list[Comparison]:
    logging.getLogger("ccsdspy").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        return [*filling(), decoding(Path(folder)), reading(Path(folder))]


if __name__ == "__main__":
    print_comparisons(compare())
