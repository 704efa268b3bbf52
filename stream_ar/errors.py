"""The errors that stream-ar raises, sorted by whose fault they are."""

from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """The caller's mistake: an argument, a file or a block that breaks a stated rule."""


class FormatError(InputError):
    """Bytes that are not what their format requires. A live link counts these and carries on."""


class OperationError(RuntimeError):
    """Nobody's mistake: a port is taken, a disk is full, an optional part is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import a module that comes with an extra, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise OperationError(
            f"this needs {module}, which is not installed; "
            f'run pip install ".[{extra}]" in the stream-ar folder'
        ) from error
