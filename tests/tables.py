"""Writes and reads plain CSV with the standard library alone."""

import csv

import numpy as np


def columns(path):
    """Each column by its name, as floats with NaN for an empty cell."""
    with open(path, newline="", encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    table = np.array([[float(cell or "nan") for cell in row] for row in rows]).reshape(
        -1, len(names)
    )
    return dict(zip(names, table.T, strict=True))


def write_table(path, values):
    """Channels c0, c1, ... at 10 Hz."""
    with open(path, "w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["time", *(f"c{c}" for c in range(values.shape[1]))])
        for n, row in enumerate(values.tolist()):
            table.writerow([n / 10, *("" if value != value else value for value in row)])


def assert_same_table(path, other):
    """The same columns with the same numbers, to rounding."""
    got, expected = columns(path), columns(other)
    assert list(got) == list(expected)
    for name in expected:
        np.testing.assert_allclose(got[name], expected[name], rtol=1e-7, atol=1e-7, err_msg=name)
