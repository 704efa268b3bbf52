"""Short vectors and small matrices that fill the processor's lanes, for one channel or eight.

With eight channels side by side, each entry of a row is a whole vector. With one channel, eight
neighbouring entries make a vector. Either way a row is a run of `chunks`, and the operations here
work on those. One channel's rows are padded to whole chunks.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from stream_ar.kernels.compiler import step
from stream_ar.kernels.lanes import (
    LANES,
    WIDTH,
    Cells,
    CellsType,
    Truth,
    Value,
    constant,
    part,
    where,
)


def _shuffle(builder: Any, one: Any, other: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.VectorType(ir.IntType(32), len(picks))(picks))


def _is_wide(_: Any, cells: Any) -> Any:
    return types.boolean(cells), lambda *_: ir.IntType(1)(cells.item == LANES)


def _chunks(_: Any, cells: Any) -> Any:
    return CellsType(LANES)(cells), lambda context, builder, signature, values: values[0]


def _total(_: Any, cells: Any, chunk: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[1]
        if cells.item == LANES:
            return sums
        for half in (4, 2, 1):
            low, high = (_shuffle(builder, sums, sums, [*range(i, i + half)]) for i in (0, half))
            sums = builder.fadd(low, high)
        return builder.extract_element(sums, ir.IntType(32)(0))

    return cells.item(cells, chunk), generate


def _slide(_: Any, cells: Any, before: Any, chunk: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if cells.item == LANES:
            return values[1]
        return _shuffle(builder, values[1], values[2], [*range(WIDTH - 1, 2 * WIDTH - 1)])

    return LANES(cells, before, chunk), generate


def _spread(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if value == LANES:
            return values[0]
        one = builder.bitcast(values[0], ir.VectorType(ir.DoubleType(), 1))
        return _shuffle(builder, one, one, [0] * WIDTH)

    return LANES(value), generate


is_wide: Any = intrinsic(_is_wide)  # is_wide(cells): whether they hold eight channels
chunks: Any = intrinsic(_chunks)  # chunks(u)[j]: chunk j of a row
total: Any = intrinsic(_total)  # total(u, chunk): each channel's sum over a chunk of row u
slide: Any = intrinsic(_slide)  # slide(u, before, chunk): that chunk, with the row moved on by one
spread: Any = intrinsic(_spread)  # spread(value): a chunk with that value in every entry


def padded(p: int, wide: bool) -> int:
    """How many cells a row of `p` entries takes."""
    return p if wide else (p + WIDTH - 1) // WIDTH * WIDTH


@step
def chunk_count(u: Cells, p: int) -> int:
    """How many chunks a row of `p` entries takes."""
    return p if is_wide(u) else (p + WIDTH - 1) >> 3


@step
def row(matrix: Cells, i: int, p: int) -> Cells:
    """Row `i`, and those after it."""
    return part(matrix, i * (p if is_wide(matrix) else (p + WIDTH - 1) & -WIDTH), 0)


@step
def dot(u: Cells, v: Cells, p: int) -> Value:
    """u'v. The padding of one of them must be zero."""
    sums = chunks(u)[0] * chunks(v)[0]
    for j in range(1, chunk_count(u, p)):
        sums += chunks(u)[j] * chunks(v)[j]
    return total(u, sums)


@step
def combine(out: Cells, weights: Cells, matrix: Cells, p: int) -> None:
    """out = weights' matrix, for `p` rows."""
    q, m = chunk_count(out, p), chunks(matrix)
    for j in range(q):
        # Two running sums halve the chain of additions that wait for one another.
        even, odd = m[j] * weights[0], constant(m, 0.0)
        for i in range(1, p - 1, 2):
            odd += m[i * q + j] * weights[i]
            even += m[(i + 1) * q + j] * weights[i + 1]
        if p % 2 == 0:
            odd += m[(p - 1) * q + j] * weights[p - 1]
        chunks(out)[j] = even + odd


@step
def kept(symmetric: Cells, i: int, p: int) -> int:
    """How much of row `i` is kept: up to the diagonal, unless the rest is in the same chunks."""
    return i + 1 if is_wide(symmetric) else p


@step
def times_symmetric(out: Cells, symmetric: Cells, u: Cells, p: int) -> None:
    """out = symmetric u, from the entries that are `kept`."""
    if not is_wide(out):
        combine(out, u, symmetric, p)
        return
    for i in range(p):
        entries, u_i = row(symmetric, i, p), u[i]
        sums = entries[i] * u_i
        for j in range(i):
            sums += entries[j] * u[j]
            out[j] += entries[j] * u_i
        out[i] = sums


@step
def add(out: Cells, u: Cells, c: Value, v: Cells, p: int) -> None:
    """out = u + c v."""
    for j in range(chunk_count(out, p)):
        chunks(out)[j] = chunks(u)[j] + c * chunks(v)[j]


@step
def scale(out: Cells, c: Value, u: Cells, p: int) -> None:
    """out = c u."""
    for j in range(chunk_count(out, p)):
        chunks(out)[j] = c * chunks(u)[j]


@step
def shift_in(out: Cells, first: Value, u: Cells, c: Value, v: Cells, p: int) -> None:
    """out = [first, u + c v], without its last entry. `out` may be `u`."""
    before = spread(first)
    for j in range(chunk_count(out, p)):
        chunk = chunks(u)[j] + c * chunks(v)[j]
        chunks(out)[j] = slide(out, before, chunk)
        before = chunk


@step
def clear(out: Cells, lanes: Truth, p: int) -> None:
    """out = 0, for the channels in `lanes`."""
    for j in range(chunk_count(out, p)):
        chunks(out)[j] = where(lanes, 0.0, chunks(out)[j])
