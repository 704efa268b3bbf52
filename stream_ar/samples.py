"""Callers' arrays in, as float64 with NaN for lost samples; results out, in the callers' shape."""

import sys
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream_ar.errors import InputError

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


def as_samples(given: ArrayLike, name: str = "y") -> Floats:
    """A fresh C-ordered (samples, channels) array. Infinite and masked entries become NaN."""
    try:
        array = np.asanyarray(_without_labels(given))
        if array.dtype.kind in "biufO":
            values = np.array(array, dtype=np.float64, order="C", subok=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if array.dtype.kind == "c":
        raise InputError(
            f"{name} is complex, and must be real; "
            f"pass two channels, np.column_stack([{name}.real, {name}.imag])"
        )
    if array.dtype.kind not in "biufO":
        raise InputError(f"{name} has dtype {array.dtype}, and must hold real numbers")
    if values.ndim not in (1, 2):
        raise InputError(
            f"{name} has shape {values.shape}, and must be (samples,) or (samples, channels)"
        )
    if type(array) is not np.ndarray and np.ma.is_masked(array):
        values[np.ma.getmaskarray(array)] = np.nan
    values[np.isinf(values)] = np.nan
    if values.ndim == 1:
        return values.reshape(-1, 1)
    if not values.shape[1]:
        raise InputError(f"{name} has shape {values.shape}, and needs at least one channel")
    return values


def shaped_like(given: ArrayLike, result: NDArray[Any], *, following: bool = False) -> Any:
    """A (samples, channels) result in the form of `given`: flat, or with pandas labels.

    A `following` result is of the samples after those given.
    """
    source: Any = given
    if np.ndim(source) == 1:
        result = result[:, 0]
    if not _is_pandas(source):
        return result
    pandas = sys.modules["pandas"]
    index = _continued(source.index, len(result)) if following else source.index
    if result.ndim == 1:
        return pandas.Series(result, index=index, name=source.name)
    return pandas.DataFrame(result, index=index, columns=source.columns)


def _is_pandas(given: object) -> bool:
    # Whoever holds a pandas object has imported pandas, so we never have to.
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(given, pandas.Series | pandas.DataFrame)


def _without_labels(given: Any) -> Any:
    if not _is_pandas(given):
        return given
    _warn_if_uneven(given.index)
    dtypes = {given.name: given.dtype} if given.ndim == 1 else dict(given.dtypes.items())
    for column, dtype in dtypes.items():
        if dtype.kind == "c":
            return given.to_numpy(dtype=complex)
        if dtype.kind in "mM":
            raise ValueError(f"column {column!r} holds times; make it the index")
    return given.to_numpy(dtype=np.float64, na_value=np.nan)


def _warn_if_uneven(index: Any) -> None:
    """Rows count as consecutive samples, so dropped rows would close their gaps unnoticed."""
    if index.dtype.kind not in "mM" or index.freq is not None or len(index) < 3:
        return
    steps = index[1:] - index[:-1]
    if steps.max() > 1.9 * steps.min():
        warnings.warn(
            f"the index has steps from {steps.min()} to {steps.max()}, and its rows are taken as "
            "evenly spaced samples; give lost samples rows of NaN, as sort_index().asfreq() does",
            stacklevel=1,
        )


def _continued(index: Any, count: int) -> Any:
    """The next labels of a regular index, or else the next positions."""
    pandas = sys.modules["pandas"]
    if isinstance(index, pandas.PeriodIndex) and len(index):
        return pandas.period_range(index[-1] + 1, periods=count, name=index.name)
    if index.dtype.kind in "mM" and len(index) > 1:
        steps = (index[1:] - index[:-1]).unique()
        if step := index.freq or (len(steps) == 1 and steps[0]):
            span = pandas.date_range if index.dtype.kind == "M" else pandas.timedelta_range
            return span(index[-1], periods=count + 1, freq=step, name=index.name)[1:]
    if index.dtype.kind in "iuf" and len(index) > 1:
        steps = np.diff(index.to_numpy())
        if np.allclose(steps, steps[0], rtol=1e-6, atol=0):
            return pandas.Index(index[-1] + steps[0] * np.arange(1, count + 1), name=index.name)
    return pandas.RangeIndex(len(index), len(index) + count)
