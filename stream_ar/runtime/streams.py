"""The nodes as methods of streamz's `Stream`.

streamz finds them through this package's entry points. It has no end of stream, so emit
`stream_ar.End()` to flush.
"""

from typing import Any, ClassVar

from streamz import Stream

import stream_ar
from stream_ar.messages import Message


class through(Stream):  # type: ignore[misc]
    """Push each element through `node`, and emit what comes out. The node stays at `.node`.

    >>> source = Stream()
    >>> blocks = source.through(stream_ar.Reconstructor()).sink_to_list()
    >>> source.emit(stream_ar.Block([7.0, 7.0, float("nan")]))
    >>> blocks[0].values.ravel()
    array([7., 7., 7.])
    """

    def __init__(self, upstream: Any, node: Any, stream_name: str | None = None) -> None:
        self.node = node
        super().__init__(upstream, stream_name=stream_name)

    def update(self, x: Message, who: Any = None, metadata: Any = None) -> list[Any]:
        return self._emit_all(self.node.push(x), metadata)

    def flush(self) -> list[Any]:
        """Emit what the node holds back."""
        return self._emit_all(self.node.flush(), None)

    def _emit_all(self, messages: list[Message], metadata: Any) -> list[Any]:
        waiting = []  # what downstream returns is how it holds back a fast source
        for message in messages:
            waiting += self._emit(message, metadata)
        return waiting


class _built_in(through):
    kind: ClassVar[str]

    def __init__(self, upstream: Any, *, stream_name: str | None = None, **options: Any) -> None:
        super().__init__(upstream, getattr(stream_ar, self.kind)(**options), stream_name)


class reconstruct(_built_in):
    """`through(Reconstructor(**options))`."""

    kind = "Reconstructor"


class burg_spectrum(_built_in):
    """`through(BurgSpectrum(**options))`."""

    kind = "BurgSpectrum"


class whiten(_built_in):
    """`through(Whitener(**options))`."""

    kind = "Whitener"


class monitor(_built_in):
    """`through(Monitor(**options))`."""

    kind = "Monitor"


class regress(_built_in):
    """`through(Regressor(**options))`."""

    kind = "Regressor"


# For a copy of the package that was not installed, and so has no entry points.
for _method in (through, *_built_in.__subclasses__()):
    if not hasattr(Stream, _method.__name__):
        Stream.register_api()(_method)
