"""Writes a regression's result, as CSV or JSON."""

import sys
from pathlib import Path

import orjson

from stream_ar.errors import InputError
from stream_ar.estimate.regression import Regression
from stream_ar.estimate.regressors import Design
from stream_ar.formats.atomic import replacing
from stream_ar.formats.tables.columns import as_cell

_VERSION = 1


def check_suffix(path: str) -> str:
    """The format that `path` asks for; "-" is CSV on stdout."""
    suffix = ".csv" if path == "-" else Path(path).suffix.lower()
    if suffix not in (".csv", ".json"):
        raise InputError(f"the output {path} must end in .csv or .json")
    return suffix


def write_estimates(path: str, design: Design, result: Regression) -> None:
    """Write the result for each of the design's channels."""
    data = (_as_csv if check_suffix(path) == ".csv" else _as_json)(design, result)
    if path == "-":
        sys.stdout.buffer.write(data)
        return
    with replacing(path) as file:
        file.write(data)


def _as_csv(design: Design, result: Regression) -> bytes:
    lines = ["channel,term,estimate,std,z\n"]
    for c, channel in enumerate(design.channels):
        for n, term in enumerate(design.names):
            numbers = (repr(float(a[c, n])) for a in (result.coefficients, result.std, result.z))
            lines.append(",".join([as_cell(channel), as_cell(term), *numbers]) + "\n")
    return "".join(lines).encode()


def _as_json(design: Design, result: Regression) -> bytes:
    channels = {
        channel: {
            "coefficients": result.coefficients[c].tolist(),
            "std": result.std[c].tolist(),
            "z": result.z[c].tolist(),
            "covariance": result.covariance[c].tolist(),
            "model": {"coefficients": model.coefficients.tolist(), "variance": model.variance},
        }
        for c, (channel, model) in enumerate(zip(design.channels, result.model, strict=True))
    }
    document = {"version": _VERSION, "terms": design.names, "channels": channels}
    return orjson.dumps(document, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)
