"""Messages to JSON or MessagePack: `[topic, payload]`, and a payload for each sample."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import asdict
from typing import Any

import msgpack
import numpy as np
import orjson

from stream_ar.formats.encoder import Encoder, Parcel
from stream_ar.formats.keyed.topics import (
    ALERTS,
    ALL,
    END,
    ESTIMATES,
    HEALTH,
    SAMPLES,
    SPECTRA,
    USUAL,
)
from stream_ar.formats.tables.columns import column_names
from stream_ar.messages import ARRAYS, Alert, Block, End, Estimate, Health, Message, Spectrum
from stream_ar.timebase import Timebase, Timeline

_VALUES_AT_ONCE = 4096
_TIMES_AHEAD = 256

Payload = dict[str, Any]


class KeyedEncoder(Encoder):
    """`language` is "json" or "msgpack". Both have null for whatever is not finite."""

    def __init__(self, language: str, resume: dict[str, Any] | None = None) -> None:

        self._dump: Callable[[Payload], bytes] = orjson.dumps if language == "json" else _pack
        self._timeline = Timeline((resume or {}).get("timebases", ()))
        self._rate = 1.0
        self._ahead: tuple[int, list[float]] = (0, [])  # the times from an index on
        self._layout: tuple[tuple[str, ...], list[str]] = ((), [])
        self._keys: list[str] = []

    def topics(self, subscription: bytes) -> list[bytes]:
        return [t for t in ALL if t.startswith(subscription)] if subscription else list(USUAL)

    def has_samples(self, topic: bytes) -> bool:
        return topic == SAMPLES

    def rows(self, block: Block) -> int:
        return max(1, _VALUES_AT_ONCE // len(block.channels))

    def position(self) -> dict[str, Any]:
        return {"timebases": self._timeline.timebases[-1:]}

    def encode(self, message: Message, topics: Collection[bytes]) -> list[Parcel]:
        topic, payloads = self._payloads(message)
        return [(topic, self._dump(payload)) for payload in payloads] if topic in topics else []

    def _payloads(self, message: Message) -> tuple[bytes, Iterator[Payload]]:
        """The message's topic, and its payloads, which cost nothing unless they are taken."""
        match message:
            case Block():
                self._rate = message.rate
                return SAMPLES, self._samples(message)
            case Timebase():
                self._timeline.add(message)
                self._ahead = (0, [])
            case Alert():
                return ALERTS, iter([self._stamp(message.index) | asdict(message)])
            case Spectrum():
                return SPECTRA, self._spectra(message)
            case Estimate():
                return ESTIMATES, self._estimates(message)
            case Health():
                return HEALTH, iter([asdict(message)])
            case End():
                return END, iter([{"end": True}])
        return b"", iter(())

    def _samples(self, block: Block) -> Iterator[Payload]:
        present = [name for name in ARRAYS if getattr(block, name) is not None]
        if (block.channels, present) != self._layout:
            self._layout = (block.channels, present)
            self._keys = ["timestamp", *column_names(block.channels, present, "timestamp")]
        arrays = [getattr(block, name) for name in present]
        tables = [(a.view(np.uint8) if a.dtype == bool else a).tolist() for a in arrays]
        row: list[Any] = [None] * len(self._keys)
        for number, time in enumerate(self._seconds(block.start, len(block.values))):
            row[0] = time
            for column, table in enumerate(tables, 1):
                row[column :: len(tables)] = table[number]
            yield dict(zip(self._keys, row, strict=True))

    def _spectra(self, spectrum: Spectrum) -> Iterator[Payload]:
        frequencies = spectrum.frequencies.tolist()
        for column, channel in enumerate(spectrum.channels):
            if not np.isnan(spectrum.variances[column]):
                yield self._stamp(spectrum.index) | {
                    "channel": channel,
                    "coefficients": np.trim_zeros(spectrum.coefficients[column], "b").tolist(),
                    "variance": spectrum.variances.item(column),
                    "mean": spectrum.means.item(column),
                    "frequencies": frequencies,
                    "psd": spectrum.psd[:, column].tolist(),
                }

    def _estimates(self, estimate: Estimate) -> Iterator[Payload]:
        for row, channel in enumerate(estimate.channels):
            yield self._stamp(estimate.index) | {
                "channel": channel,
                "regressors": estimate.regressors,
                "coefficients": estimate.coefficients[row].tolist(),
                "std": estimate.std[row].tolist(),
            }

    def _stamp(self, index: int) -> Payload:
        return {"timestamp": self._timeline.seconds(index, 1, self._rate).item(), "index": index}

    def _seconds(self, start: int, count: int) -> list[float]:
        """The times of some samples. Many cost little more than one, so some are kept for later."""
        first, times = self._ahead
        if not first <= start <= first + len(times) - count:
            seconds = self._timeline.seconds(start, max(count, _TIMES_AHEAD), self._rate)
            first, times = self._ahead = start, seconds.tolist()
        return times[start - first : start - first + count]


def _pack(payload: Payload) -> bytes:
    return bytes(msgpack.packb({key: _finite(value) for key, value in payload.items()}))


def _finite(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return [_finite(item) for item in value] if isinstance(value, list) else value
