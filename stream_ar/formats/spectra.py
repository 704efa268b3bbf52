"""Writes spectra: a CSV or NumPy table with a row a frequency, or JSON with the models too."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import orjson

from stream_ar.errors import InputError
from stream_ar.estimate.spectra import Spectra
from stream_ar.formats.atomic import replacing
from stream_ar.formats.tables.columns import as_cell, column_names
from stream_ar.samples import Floats

_VERSION = 1
_ONLY_FOR_SAMPLES = (".gz", ".jsonl", ".mcap", ".ndjson", ".parquet")


def check_spectra_path(path: str) -> str:
    """The suffix of `path`, unless it promises a format that cannot be written."""
    suffix = Path(path).suffix.lower()
    if suffix in _ONLY_FOR_SAMPLES:
        raise InputError(f"a spectrum cannot be written as {path}; use .csv, .json or .npy")
    return suffix


def write_spectra(path: str, names: Sequence[str], spectra: Spectra, kinds: Sequence[str]) -> None:
    """Write these kinds of curves in the suffix's format, or as CSV to stdout for "-"."""
    write = {".json": _write_json, ".npy": _write_npy}.get(check_spectra_path(path), _write_csv)
    if path == "-":
        write(sys.stdout.buffer, names, spectra, kinds)
        sys.stdout.buffer.flush()
        return
    with replacing(path) as file:
        write(file, names, spectra, kinds)


def _table(spectra: Spectra, kinds: Sequence[str]) -> Floats:
    curves = np.stack([spectra.curves[kind] for kind in kinds], axis=-1)
    return np.column_stack([spectra.frequencies, curves.reshape(len(curves), -1)])


def _write_npy(file: BinaryIO, _: Sequence[str], spectra: Spectra, kinds: Sequence[str]) -> None:
    np.save(file, _table(spectra, kinds))


def _write_csv(
    file: BinaryIO, names: Sequence[str], spectra: Spectra, kinds: Sequence[str]
) -> None:
    header = ["frequency", *map(as_cell, column_names(names, kinds, "frequency"))]
    file.write(",".join(header).encode(errors="backslashreplace") + b"\n")
    for row in _table(spectra, kinds):
        cells = orjson.dumps(row, option=orjson.OPT_SERIALIZE_NUMPY)
        file.write(cells.translate(None, b"[nul]") + b"\n")


def _write_json(
    file: BinaryIO, names: Sequence[str], spectra: Spectra, kinds: Sequence[str]
) -> None:
    channels = {
        name.encode(errors="replace").decode(): model
        and {
            "method": spectra.methods[c],
            "coefficients": model.coefficients,
            "variance": model.variance,
            "mean": model.mean,
        }
        | {kind.replace("values", "psd"): spectra.curves[kind][:, c].copy() for kind in kinds}
        for c, (name, model) in enumerate(zip(names, spectra.models, strict=True))
    }
    content = {"version": _VERSION, "frequency": spectra.frequencies, "channels": channels}
    file.write(orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE))
