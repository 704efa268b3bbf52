"""Eight channels side by side in one vector, so that one source serves one channel and eight.

Numba does not vectorise loops over channels well. `Lanes` is LLVM's `<8 x double>`, which is
lowered to whatever vectors the processor has. Inside a kernel it does arithmetic like a float, a
comparison gives a `Mask`, and `where` stands in for a branch. Every function here also takes plain
floats and bools.

State lives in `Cells`: a bare pointer, without reference counts or bounds checks, to floats or to
lanes. `cells[i]` is one of them, and `cells[i, j]` an entry of a matrix that `part` has laid out.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

WIDTH = 8

# In a kernel's signature: a float or eight of them, a bool or eight of them, and cells of either.
Value = Any
Truth = Any
Cells = Any

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)
_VECTOR, _BITS = ir.VectorType(_DOUBLE, WIDTH), ir.VectorType(ir.IntType(1), WIDTH)


def group_count(channels: int) -> int:
    """How many vectors hold this many channels."""
    return -(-channels // WIDTH)


def aligned_zeros(*shape: int) -> NDArray[np.float64]:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + WIDTH)
    skip = -spare.ctypes.data // spare.itemsize % WIDTH
    return spare[skip : skip + size].reshape(shape)


class _LanesType(types.Type):  # type: ignore[misc]
    """A vector of floats or of bools."""


class CellsType(types.Type):  # type: ignore[misc]
    """A pointer to floats or to lanes."""

    def __init__(self, item: Any) -> None:
        super().__init__(f"Cells({item})")
        self.item = item


LANES, MASK = _LanesType("Lanes"), _LanesType("Mask")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR if kind == LANES else _BITS)


@register_model(CellsType)
class _CellsModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("data", types.CPointer(types.float64)), ("stride", types.int64)]
        super().__init__(manager, kind, members)


def _operation(
    operands: str, result: str, emit: Callable[..., Any]
) -> Callable[..., tuple[Any, Callable[..., Any]]]:
    """Type and generate `emit(builder, *operands)`, spreading scalars if any operand is a vector.

    Each letter of `operands` and `result` is "f" for floats or "b" for bools.
    """

    def typed(*kinds: Any) -> tuple[Any, Callable[..., Any]]:
        wide = any(isinstance(kind, _LanesType) for kind in kinds)
        scalar = {"f": types.float64, "b": types.boolean}

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            ready = []
            for letter, kind, value in zip(operands, signature.args, values, strict=True):
                if not isinstance(kind, _LanesType):
                    value = context.cast(builder, value, kind, scalar[letter])
                    value = _spread(builder, value) if wide else value
                ready.append(value)
            return emit(builder, *ready)

        return ({"f": LANES, "b": MASK} if wide else scalar)[result](*kinds), generate

    return typed


def _spread(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    first = builder.insert_element(blank, value, _INDEX(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _unary(letters: str, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, x: _operation(letters[0], letters[1], emit)(x))


def _binary(letters: str, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, x, y: _operation(letters[:2], letters[2], emit)(x, y))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        full = f"llvm.{name}.{'v8f64' if x.type == _VECTOR else 'f64'}"
        kind = ir.FunctionType(x.type, [x.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), [x])

    return emit


def _pick(comparison: str) -> Callable[..., Any]:
    return lambda b, x, y: b.select(b.fcmp_ordered(comparison, x, y), x, y)


sqrt = _unary("ff", _llvm("sqrt"))
is_number = _unary("fb", lambda b, x: b.fcmp_ordered("==", x, x))
negate = _unary("bb", lambda b, x: b.xor(x, ir.Constant(x.type, 1)))
larger = _binary("fff", _pick(">"))  # gives its second operand if either is NaN
smaller = _binary("fff", _pick("<"))
where: Any = intrinsic(
    lambda _, mask, x, y: _operation("bff", "f", lambda b, *v: b.select(*v))(mask, x, y)
)


def _define(functions: list[Any], wide: Any) -> None:
    """Give Python's operators a meaning where an operand is a vector."""

    def choose_unary(x: Any) -> Any:
        return (lambda x: wide(x)) if isinstance(x, _LanesType) else None

    def choose_binary(x: Any, y: Any) -> Any:
        either = isinstance(x, _LanesType) or isinstance(y, _LanesType)
        return (lambda x, y: wide(x, y)) if either else None

    for function in functions:
        choose = choose_unary if function in (abs, operator.neg) else choose_binary
        overload(function, strict=False, jit_options={"forceinline": True})(choose)


def _arithmetic(instruction: str) -> Any:
    return _binary("fff", lambda b, x, y: getattr(b, instruction)(x, y, flags=["contract"]))


def _comparison(symbol: str) -> Any:
    return _binary("ffb", lambda b, x, y: b.fcmp_ordered(symbol, x, y))


_define([operator.add, operator.iadd], _arithmetic("fadd"))
_define([operator.sub, operator.isub], _arithmetic("fsub"))
_define([operator.mul, operator.imul], _arithmetic("fmul"))
_define([operator.truediv, operator.itruediv], _arithmetic("fdiv"))
_define([operator.lt], _comparison("<"))
_define([operator.le], _comparison("<="))
_define([operator.gt], _comparison(">"))
_define([operator.ge], _comparison(">="))
_define([operator.eq], _comparison("=="))
_define([operator.and_, operator.iand], _binary("bbb", lambda b, x, y: b.and_(x, y)))
_define([operator.or_, operator.ior], _binary("bbb", lambda b, x, y: b.or_(x, y)))
_define([operator.neg], _unary("ff", lambda b, x: b.fneg(x)))
_define([abs], _unary("ff", _llvm("fabs")))


def _any_lane(_: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if mask != MASK:
            return values[0]
        byte = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], byte), byte(0))

    return types.boolean(mask), generate


def _constant(_: Any, cells: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number = context.cast(builder, values[1], value, types.float64)
        return _spread(builder, number) if cells.item == LANES else number

    return cells.item(cells, value), generate


def _cells_of(_: Any, array: Any, group: Any) -> Any:
    kind = CellsType(LANES if array.ndim == 3 else types.float64)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        shape = cgutils.unpack_tuple(builder, source.shape)
        size = builder.mul(shape[1], _INDEX(WIDTH if array.ndim == 3 else 1))
        offset = builder.mul(size, context.cast(builder, values[1], group, types.int64))
        return _make_cells(context, builder, kind, builder.gep(source.data, [offset]), _INDEX(0))

    return (kind(array, group), generate) if array.layout == "C" else None


def _part(_: Any, cells: Any, offset: Any, stride: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = _address(context, builder, cells, values[0], offset, values[1])
        row = context.cast(builder, values[2], stride, types.int64)
        return _make_cells(context, builder, cells, data, row)

    return cells(cells, offset, stride), generate


def _make_cells(context: Any, builder: Any, kind: Any, data: Any, stride: Any) -> Any:
    made = cgutils.create_struct_proxy(kind)(context, builder)
    made.data, made.stride = data, stride
    return made._getvalue()


def _address(context: Any, builder: Any, kind: Any, cells: Any, index_kind: Any, index: Any) -> Any:
    proxy = cgutils.create_struct_proxy(kind)(context, builder, value=cells)
    if isinstance(index_kind, types.BaseTuple):
        i, j = (
            context.cast(builder, value, each, types.int64)
            for value, each in zip(cgutils.unpack_tuple(builder, index), index_kind, strict=True)
        )
        flat = builder.add(builder.mul(i, proxy.stride), j)
    else:
        flat = context.cast(builder, index, index_kind, types.int64)
    width = _INDEX(WIDTH if kind.item == LANES else 1)
    return builder.gep(proxy.data, [builder.mul(flat, width)], inbounds=True)


def _read(_: Any, cells: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, cells, values[0], index, values[1])
        item = context.get_value_type(cells.item)
        return builder.load(builder.bitcast(address, item.as_pointer()), align=8)

    return cells.item(cells, index), generate


def _write(_: Any, cells: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        item = values[2]
        if value != LANES:
            item = context.cast(builder, item, value, types.float64)
            item = _spread(builder, item) if cells.item == LANES else item
        address = _address(context, builder, cells, values[0], index, values[1])
        builder.store(item, builder.bitcast(address, item.type.as_pointer()), align=8)

    return (
        (types.none(cells, index, value), generate)
        if value == cells.item or value != LANES
        else None
    )


any_lane: Any = intrinsic(_any_lane)  # any_lane(mask): a bool, to skip work that no lane needs
constant: Any = intrinsic(_constant)  # constant(cells, 0.0): a number as wide as those cells
# cells_of(state, g): row g of (channels, size) as floats, or of (groups, size, 8) as lanes
cells_of: Any = intrinsic(_cells_of)
part: Any = intrinsic(_part)  # part(cells, offset, stride): the cells from `offset`, in rows
_read_cell, _write_cell = intrinsic(_read), intrinsic(_write)


def _getitem(cells: Any, index: Any) -> Any:
    return (lambda cells, index: _read_cell(cells, index)) if isinstance(cells, CellsType) else None


def _setitem(cells: Any, index: Any, value: Any) -> Any:
    if not isinstance(cells, CellsType):
        return None
    return lambda cells, index, value: _write_cell(cells, index, value)


overload(operator.getitem, strict=False, jit_options={"forceinline": True})(_getitem)
overload(operator.setitem, strict=False, jit_options={"forceinline": True})(_setitem)


def _row_access(context: Any, builder: Any, kind: Any, values: Any, wide: bool) -> tuple[Any, Any]:
    """The address of a group's samples in row `n`, and the row's length from there."""
    array = context.make_array(kind)(context, builder, values[0])
    columns = cgutils.unpack_tuple(builder, array.shape)[1]
    first = builder.mul(values[2], _INDEX(WIDTH if wide else 1))
    address = builder.gep(array.data, [builder.add(builder.mul(values[1], columns), first)])
    return address, builder.sub(columns, first)


def _load(_: Any, array: Any, n: Any, group: Any, cells: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, left = _row_access(context, builder, array, values, cells.item == LANES)
        if cells.item != LANES:
            return builder.load(address)
        result = cgutils.alloca_once_value(builder, _VECTOR([float("nan")] * WIDTH))
        with builder.if_else(builder.icmp_signed(">=", left, _INDEX(WIDTH)), True) as (full, tail):
            with full:
                whole = builder.bitcast(address, _VECTOR.as_pointer())
                builder.store(builder.load(whole, align=8), result)
            with tail, cgutils.for_range(builder, left) as loop:
                item = builder.load(builder.gep(address, [loop.index]))
                builder.store(
                    builder.insert_element(builder.load(result), item, loop.index), result
                )
        return builder.load(result)

    sound = array.layout == "C" and array.ndim == 2 and array.dtype == types.float64
    return (cells.item(array, types.int64, types.int64, cells), generate) if sound else None


def _store(_: Any, array: Any, n: Any, group: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        wide, item = isinstance(value, _LanesType), values[3]
        address, left = _row_access(context, builder, array, values, wide)
        if array.dtype == types.boolean:
            item = builder.zext(
                item, ir.VectorType(ir.IntType(8), WIDTH) if wide else ir.IntType(8)
            )
        if not wide:
            builder.store(item, address)
            return
        with builder.if_else(builder.icmp_signed(">=", left, _INDEX(WIDTH)), True) as (full, tail):
            with full:
                builder.store(item, builder.bitcast(address, item.type.as_pointer()), align=1)
            with tail, cgutils.for_range(builder, left) as loop:
                lane = builder.extract_element(item, loop.index)
                builder.store(lane, builder.gep(address, [loop.index]))

    sound = array.layout == "C" and array.ndim == 2
    return (types.none(array, types.int64, types.int64, value), generate) if sound else None


# load(samples, n, g, cells): row n of group g from a (samples, channels) array, as wide as `cells`,
# with NaN beyond the last channel. store(samples, n, g, value) writes floats or bools back.
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
