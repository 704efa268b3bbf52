"""The five laws that every node obeys, as checks for a node of your own.

>>> import stream_ar as sar
>>> sar.testing.check_node(lambda: sar.Reconstructor(lag=4))
"""

from collections.abc import Callable, Iterable
from dataclasses import fields, is_dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from stream_ar.kernels.threads import threads
from stream_ar.messages import ARRAYS, Block, Message, array_of, cut, join
from stream_ar.model import ARModel
from stream_ar.nodes.base import restore

__all__ = ["LAWS", "check_node", "example_block"]

Factory = Callable[[], Any]

_GAP = slice(1500, 1540)  # lost on every channel of the example


def check_node(make: Factory, block: Block | None = None) -> None:
    """Raise `AssertionError` unless the nodes that `make()` returns obey all of `LAWS`.

    `block` is the input to try, `example_block()` by default.
    """
    for law in LAWS:
        law(make, block or example_block())


def example_block(samples: int = 3000, channels: int = 11) -> Block:
    """Seeded AR channels of unlike scales, with random loss, an outage, a spike and a dead one."""
    random = np.random.default_rng(5)
    models = [ARModel([1.5, -0.7]), ARModel([0.5], 1e-6, 3.0), ARModel([1.0, -0.5], 1e4, -200.0)]
    values = np.column_stack([models[c % 3].simulate(samples, c) for c in range(channels)])
    values[random.random(values.shape) < 0.2] = np.nan
    values[_GAP] = np.nan
    values[samples * 9 // 10, 0] = 60.0
    values[:, 4:5] = np.nan
    return Block(values, start=100, rate=50.0)


def _chunking_never_matters(make: Factory, block: Block) -> None:
    whole = _run(make(), [block])
    ragged = np.sort(np.random.default_rng(0).integers(block.start, block.stop, 40).repeat(2))
    _assert_same(whole, _run(make(), _pieces(block, ragged.tolist())), "ragged and empty blocks")
    singles = range(block.start, block.stop)
    _assert_same(whole, _run(make(), _pieces(block, singles)), "single samples")
    arrived = [piece for piece in _pieces(block, singles) if not np.isnan(piece.values).all()]
    if arrived and (arrived[0].start, arrived[-1].stop) == (block.start, block.stop):
        _assert_same(whole, _run(make(), arrived), "jumps in place of NaN")


def _a_checkpoint_continues_identically(make: Factory, block: Block) -> None:
    lost = np.flatnonzero(np.isnan(block.values).all(axis=1))
    in_gap = [block.start + int(lost[len(lost) // 2])] if len(lost) else []
    edges = sorted([block.start, block.start + 1, block.stop - 5, *in_gap])
    node, out = make(), []
    for piece in _pieces(block, edges):
        node = restore(node.checkpoint())
        out += node.push(piece)
    out += restore(node.checkpoint()).flush()
    _assert_same(_run(make(), _pieces(block, edges)), out, "a restored checkpoint", tolerance=0)


def _every_sample_comes_out_once(make: Factory, block: Block) -> None:
    first, *rest = _pieces(block, range(block.start + 97, block.stop, 97))
    node = make()
    out = _run(node, [first, "one", "two", *rest[:2], *rest[2:][-1:]])
    blocks, reports = _split(out)
    indices = [index for each in blocks for index in range(each.start, each.stop)]
    _require(indices == list(range(block.start, block.stop)), "samples are missing or repeated")
    passed = [(place, report) for place, report in reports if isinstance(report, str)]
    _require(passed == [(first.stop, "one"), (first.stop, "two")], "messages lost their place")
    _require(not node.flush(), "a second flush gave more")


def _channels_are_independent(make: Factory, block: Block) -> None:
    with threads(1):
        together = _run(make(), [block])
    with threads(3):
        _assert_same(together, _run(make(), [block]), "threads")
    for c in {0, len(block.channels) // 2, len(block.channels) - 1}:
        alone = join(_split(_run(make(), [_channel(block, c)]))[0])
        expected = _channel(join(_split(together)[0]), c)
        _assert_same([expected], [alone], f"channel {c} on its own", tolerance=1e-6)


def _inputs_and_memory_are_respected(make: Factory, block: Block) -> None:
    pieces = _pieces(block, [(block.start + block.stop) // 2])
    node, out = make(), []
    for piece in pieces:
        given = _copy(piece, piece.start)
        out += [_copy(m, m.start) if isinstance(m, Block) else m for m in node.push(given)]
        _assert_same([piece], [given], "pushing a block", tolerance=0)
        given.values[...] = 1e9
        before = node.checkpoint()
        wider = Block(np.zeros((2, len(block.channels) + 1)), piece.stop, piece.rate)
        for bad in (wider, _copy(piece, piece.start)):
            try:
                node.push(bad)
            except ValueError:
                _require(node.checkpoint() == before, "a refused block changed the state")
            else:
                _require(False, f"{bad} does not continue the stream, and was taken")
    _assert_same(_run(make(), pieces), out + node.flush(), "reusing an input's memory")

    node, sizes = make(), []
    for repeat in range(12):
        node.push(_copy(block, block.start + repeat * len(block.values)))
        sizes.append(len(node.checkpoint()))
    _require(sizes[-1] <= 1.25 * max(sizes[:6]), f"the state keeps growing: {sizes} bytes")


LAWS: tuple[Callable[[Factory, Block], None], ...] = (
    _chunking_never_matters,
    _a_checkpoint_continues_identically,
    _every_sample_comes_out_once,
    _channels_are_independent,
    _inputs_and_memory_are_respected,
)


def _run(node: Any, messages: Iterable[Message]) -> list[Message]:
    return [out for message in messages for out in node.push(message)] + list(node.flush())


def _pieces(block: Block, edges: Iterable[int]) -> list[Block]:
    return [cut(block, *span) for span in pairwise([block.start, *edges, block.stop])]


def _copy(block: Block, start: int) -> Block:
    extras = {name: getattr(block, name) for name in ARRAYS[1:]}
    return Block(block.values, start, block.rate, block.channels, **extras)


def _channel(block: Block, c: int) -> Block:
    arrays = {name: a[:, c] for name in ARRAYS if (a := getattr(block, name)) is not None}
    return Block(start=block.start, rate=block.rate, channels=[block.channels[c]], **arrays)


def _split(messages: list[Message]) -> tuple[list[Block], list[tuple[int | None, Message]]]:
    """The blocks, and each other message with the index of the sample that follows it."""
    blocks: list[Block] = []
    reports = []
    for message in messages:
        if not isinstance(message, Block):
            reports.append((blocks[-1].stop if blocks else None, message))
        elif len(message.values):
            blocks.append(message)
    return blocks, reports


def _assert_same(
    expected: list[Message], got: list[Message], cause: str, tolerance: float = 1e-9
) -> None:
    (blocks, reports), (other_blocks, other_reports) = _split(expected), _split(got)
    one, other = join(blocks), join(other_blocks)
    _require((one.start, one.stop) == (other.start, other.stop), f"{cause} changed the indices")
    for name in ARRAYS:
        same = _close(array_of(one, name), array_of(other, name), tolerance)
        _require(same, f"{cause} changed {name}")
    places = [[place for place, _ in each] for each in (reports, other_reports)]
    _require(places[0] == places[1], f"{cause} moved the reports: {places}")
    for (_, report), (_, other_report) in zip(reports, other_reports, strict=True):
        _require(_close(report, other_report, tolerance), f"{cause} changed {report}")


def _close(one: Any, other: Any, tolerance: float) -> bool:
    if is_dataclass(one) and type(other) is type(one):
        return all(
            _close(getattr(one, f.name), getattr(other, f.name), tolerance) for f in fields(one)
        )
    if not isinstance(one, np.ndarray | float):
        return bool(one == other)
    if np.shape(one) != np.shape(other):
        return False
    size = np.nan_to_num(np.abs(np.asarray(one, float)), posinf=0).max(
        axis=0 if np.ndim(one) else None, initial=0
    )
    return bool(np.isclose(one, other, rtol=0, atol=tolerance * size, equal_nan=True).all())


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise AssertionError(otherwise)
