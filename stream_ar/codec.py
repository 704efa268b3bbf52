"""Values to bytes and back, for checkpoints and the wire: MessagePack, never pickle.

An array is the map `{"$": "array", "dtype": ..., "shape": [...], "data": bytes}`, little-endian and
in C order. A class marked `storable` is the map of its fields, with its name under "$".
"""

import dataclasses
import hashlib
from typing import Any, TypeVar

import msgpack
import numpy as np

from stream_ar.errors import FormatError, InputError

T = TypeVar("T", bound=type)

_DTYPES = frozenset({"float64", "float32", "int64", "int32", "uint8", "bool"})
_CLASSES: dict[str, Any] = {}
_DIGEST_BYTES = 32


class UnknownKind(FormatError):
    """A value of a class that this release does not know."""


def storable(cls: T) -> T:
    """Let a dataclass be packed. Its name and its fields' names are then part of the formats."""
    _CLASSES[cls.__name__] = cls
    return cls


def pack(value: object) -> bytes:
    """Encode numbers, text, bytes, arrays and storable objects, and lists and dicts of them."""
    return bytes(msgpack.packb(value, default=_to_map))


def unpack(data: bytes | memoryview) -> Any:
    """Decode what `pack` made. Tuples come back as lists."""
    try:
        return msgpack.unpackb(data, object_hook=_from_map)
    except FormatError:
        raise
    except (ValueError, TypeError, KeyError, OverflowError, msgpack.UnpackException) as error:
        raise FormatError(f"not a valid encoding: {error or type(error).__name__}") from None


def seal(magic: bytes, version: int, value: object) -> bytes:
    """Pack a value for storage: the magic, a 16-bit version, the value, and a SHA-256 of them."""
    body = magic + version.to_bytes(2, "little") + pack(value)
    return body + hashlib.sha256(body).digest()


def unseal(magic: bytes, newest: int, data: bytes, what: str) -> Any:
    """Check and unpack what `seal` made. `what` names the format in errors."""
    if not data.startswith(magic):
        raise FormatError(f"not a {what}: it does not begin with {magic.decode()}")
    body, digest = memoryview(data)[:-_DIGEST_BYTES], data[-_DIGEST_BYTES:]
    if hashlib.sha256(body).digest() != digest:
        raise FormatError(f"the {what} is damaged: its checksum does not match")
    version = int.from_bytes(body[len(magic) : len(magic) + 2], "little")
    if version > newest:
        raise FormatError(
            f"the {what} has format version {version}, and this release reads up to {newest}; "
            "upgrade stream-ar"
        )
    return unpack(body[len(magic) + 2 :])


def _to_map(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.name in _DTYPES:
        data = value.astype(value.dtype.newbyteorder("<"), copy=False).tobytes()
        return {"$": "array", "dtype": value.dtype.name, "shape": value.shape, "data": data}
    name = type(value).__name__
    if _CLASSES.get(name) is not type(value):
        raise InputError(
            f"a {name} cannot be stored; use numbers, text, bytes, arrays of "
            f"{', '.join(sorted(_DTYPES))}, or lists and dicts of those"
        )
    return {"$": name} | {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}


def _from_map(fields: dict[str, Any]) -> Any:
    name = fields.get("$")
    if name is None:
        return fields
    if name == "array" and fields["dtype"] in _DTYPES:
        stored = np.frombuffer(fields["data"], np.dtype(fields["dtype"]).newbyteorder("<"))
        return stored.astype(fields["dtype"]).reshape(fields["shape"])
    if name not in _CLASSES:
        raise UnknownKind(f"unknown kind of value {name!r}")
    # Fields that a later release has added are skipped, and fields that it lacks keep defaults.
    known = {f.name for f in dataclasses.fields(_CLASSES[name])}
    return _CLASSES[name](**{key: value for key, value in fields.items() if key in known})
