"""The bytes of a JSON or MessagePack message, as flat records within the limits."""

import re
from collections.abc import Sequence
from typing import Any

import msgpack
import orjson

from stream_ar import limits
from stream_ar.errors import FormatError

# Names to numbers, text or None. A nested value is named by its path, as in "gyro.x" or "q[0]".
Record = dict[str, Any]

_KEYS = 4 * limits.CHANNELS + 16  # each channel may come with its three companions
_NAME_CHARACTERS = 1024
_PLAIN = frozenset({float, int, bool, str, type(None)})
_PACKED_STARTS = frozenset({*range(0x80, 0xA0), 0xDC, 0xDD, 0xDE, 0xDF})  # maps and arrays
_TOPIC_BEFORE_JSON = re.compile(rb"([\x21-\x7a]{1,255}) +(?=[{\[])")
# Python writes these by default, though JSON has no such words. Texts are matched to skip them.
_NOT_FINITE = re.compile(rb'("(?:[^"\\]|\\.)*+"?)|-?Infinity|NaN', re.DOTALL)


def read_payload(frames: Sequence[bytes]) -> tuple[bytes, Any]:
    """The topic, and the map or list, of `[topic, payload]`, `[payload]` or `[b"topic {...}"]`."""
    if len(frames) > 2:
        raise FormatError(f"it has {len(frames)} frames, and must be [topic, payload] or [payload]")
    topic, data = frames[0] if len(frames) == 2 else b"", frames[-1]
    if len(data) > limits.LINE_BYTES:
        raise FormatError(f"it has {len(data):,} bytes, and the limit is {limits.LINE_BYTES:,}")
    if data and data[0] in _PACKED_STARTS:
        return topic, _unpack(data)
    if data[:1] not in b"{[" and (match := _TOPIC_BEFORE_JSON.match(data)):
        topic, data = match[1], data[match.end() :]
    try:
        return topic, orjson.loads(data)
    except orjson.JSONDecodeError:
        pass
    try:
        return topic, orjson.loads(_NOT_FINITE.sub(lambda match: match[1] or b"null", data))
    except orjson.JSONDecodeError as error:
        raise FormatError(f"{data[:24]!r} is neither JSON nor MessagePack: {error}") from None


def as_records(payload: Any, time_keys: Sequence[str]) -> list[Record]:
    """The samples in a payload: one map, a list of maps, or a map of lists with a list of times."""
    if type(payload) is dict and _PLAIN.issuperset(map(type, payload.values())):
        if len(payload) <= _KEYS and {str}.issuperset(map(type, payload)):
            return [payload]
    elif type(payload) is dict:
        times = next((payload[key] for key in time_keys if key in payload), None)
        if type(times) is list:
            return _transpose(payload, len(times))
    maps = payload if type(payload) is list else [payload]
    if not maps or any(type(each) is not dict for each in maps):
        raise FormatError(f"the payload is a {type(payload).__name__}, and must be a map")
    return [_flatten(each, "", {}, 1) for each in maps]


def _transpose(columns: dict[Any, Any], count: int) -> list[Record]:
    lists = {key: value for key, value in columns.items() if type(value) is list}
    for key, value in lists.items():
        if len(value) != count:
            raise FormatError(f"{key!r:.80} has {len(value):,} values for {count:,} times")
    rows = zip(*lists.values(), strict=True)
    return [_flatten(dict(zip(lists, row, strict=True)), "", {}, 2) for row in rows]


def _flatten(value: Any, name: str, record: Record, depth: int) -> Record:
    if len(name) > _NAME_CHARACTERS or len(record) >= _KEYS:
        raise FormatError(f"it has over {_KEYS:,} values, or a name over {_NAME_CHARACTERS:,} long")
    if type(value) in _PLAIN:
        record[name] = value
    elif type(value) is bytes:
        record[name] = _text(value)
    elif type(value) in (dict, list):
        if depth > limits.NESTING:
            raise FormatError(f"it is nested more than {limits.NESTING} deep")
        if type(value) is dict:
            for key, item in value.items():
                _flatten(item, f"{name}.{_text(key)}" if name else _text(key), record, depth + 1)
        else:
            for number, item in enumerate(value):
                _flatten(item, f"{name}[{number}]", record, depth + 1)
    return record


def _text(key: str | bytes) -> str:
    return key.decode(errors="replace") if isinstance(key, bytes) else key


def _unpack(data: bytes) -> Any:
    try:
        return msgpack.unpackb(data, timestamp=2)  # its own type of time, as nanoseconds
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise FormatError(f"not valid MessagePack: {error or type(error).__name__}") from None
