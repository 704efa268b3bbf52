"""How long work tells whoever is watching how far it has come."""

from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

# Called with (task, done, total). The command line sets it; a library call has nobody watching.
watcher: ContextVar[Callable[[str, float, float], None] | None] = ContextVar(
    "watcher", default=None
)


def report(task: str, done: float, total: float) -> None:
    """Say that `done` parts of `total` are finished."""
    if tell := watcher.get():
        tell(task, done, total)


def track(items: Sequence[T], task: str) -> Iterator[T]:
    """Yield the items, and report each as a part of the task."""
    try:
        for done, item in enumerate(items):
            report(task, done, len(items))
            yield item
    finally:
        report(task, len(items), len(items))
