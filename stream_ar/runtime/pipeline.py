"""Nodes in a row, as one node."""

from collections.abc import Iterable
from typing import Any

from streamz import Stream

from stream_ar.errors import InputError
from stream_ar.messages import Message
from stream_ar.nodes.base import Node, restore
from stream_ar.runtime.streams import through


class _Collector(Stream):  # type: ignore[misc]
    """The graph's end. streamz's own sinks would stay in a global set for ever."""

    def __init__(self, upstream: Any) -> None:
        self.messages: list[Message] = []
        super().__init__(upstream)

    def update(self, x: Message, who: Any = None, metadata: Any = None) -> None:
        self.messages.append(x)


class Pipeline(Node):
    """A streamz graph in which each node feeds the next. It is a node itself.

    The graph has no event loop, so `push` returns when the work is done, and errors reach the
    caller. The nodes stay at `.nodes`.

    >>> import stream_ar as sar
    >>> chain = Pipeline([sar.Reconstructor(), sar.Whitener(model=sar.ARModel([0.5]))])
    >>> chain.push(sar.Block([2.0, 1.0]))[0].whitened.ravel().round(4)
    array([1.7321, 0.    ])
    """

    def __init__(self, nodes: Iterable[Any]) -> None:
        super().__init__()
        if not isinstance(nodes, Iterable):
            raise InputError(f"nodes={nodes!r} must be a list of nodes")
        self.nodes = tuple(nodes)
        for node in self.nodes:
            if isinstance(node, type) or not (hasattr(node, "push") and hasattr(node, "flush")):
                raise InputError(f"nodes holds {node!r}, and must hold nodes, such as Whitener()")
        if len({id(node) for node in self.nodes}) < len(self.nodes):
            raise InputError("nodes holds one node twice; each place needs a node of its own")
        self._stages: list[Any] = []
        for node in self.nodes:
            self._stages.append(through(self._stages[-1] if self._stages else None, node))
        self._end = _Collector(self._stages[-1] if self._stages else None)
        self._entry = (*self._stages, self._end)[0]

    def __repr__(self) -> str:
        return f"Pipeline({list(self.nodes)})"

    def push(self, message: Message) -> list[Message]:
        """Take one message through every node, and return what leaves the last."""
        try:
            self._entry.update(message)
        finally:
            out = self._collect()
        return out

    def flush(self) -> list[Message]:
        """Flush each node in turn through those after it."""
        try:
            for stage in self._stages:
                stage.flush()
        finally:
            out = self._collect()
        return out

    def _collect(self) -> list[Message]:
        for stage in self._stages:
            stage.current_value = None  # streamz would keep the last message alive
        out, self._end.messages = self._end.messages, []
        return out

    def _save(self) -> dict[str, Any]:
        return {"kind": "Pipeline", "nodes": [node.checkpoint() for node in self.nodes]}

    @classmethod
    def _load(cls, saved: dict[str, Any]) -> "Pipeline":
        return cls([restore(data) for data in saved["nodes"]])
