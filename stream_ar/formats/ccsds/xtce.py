"""Packet layouts from XTCE, as space_packet_parser reads it. Nothing is ever downloaded."""

import functools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from stream_ar.errors import InputError, require
from stream_ar.formats.ccsds.framing import HEADER_BYTES, Packets
from stream_ar.formats.ccsds.layout import Definition, Field, FixedLayout, Layout
from stream_ar.samples import Flags, Floats

_STEADY_BITS = 16  # the version, the type, the flag and the APID


class Xtce(Definition):
    """The telemetry containers of an XTCE file."""

    def __init__(self, path: str) -> None:
        self._library = require("space_packet_parser", "ccsds")
        try:
            # Given a name, the XML parser would also fetch a URL.
            with open(path, "rb") as file, warnings.catch_warnings(action="ignore"):
                self._parsed = self._library.XtcePacketDefinition.from_xtce(file)
        except OSError as error:
            raise InputError(f"cannot read the XTCE file {path}: {error.strerror}") from None
        except Exception as error:  # the library lets through whatever a bad document causes
            raise InputError(
                f"cannot use {path} as XTCE: {type(error).__name__}: {error!s:.200}; "
                "a field list, with --fields, can describe the packets instead"
            ) from None
        containers = list(self._parsed.containers.values())
        included = {entry.name for each in containers for entry in each.entry_list}
        self._roots = [c for c in containers if not (c.base_container_name or c.name in included)]

    def layout(self, packet: bytes) -> Layout | None:
        for root in self._roots:
            if found := self.parse(packet, root):
                path = found[1]
                parameters = [each for container in path for each in _parameters(container)]
                layout = self._fixed(path, parameters) or _Parsed(self, root, parameters)
                epochs = (getattr(each.parameter_type, "epoch", None) for each in parameters)
                layout.epoch = next(filter(None, epochs), None)
                return layout
        return None

    def parse(self, packet: bytes, root: Any) -> tuple[dict[str, Any], list[Any]] | None:
        """A packet's values and the containers that it passes through, or None if it fits none."""
        values, path = self._library.SpacePacket(binary_data=packet), [root]
        try:
            while True:
                path[-1].parse(values)
                heirs = [
                    heir
                    for heir in self._heirs(path[-1])
                    if all(test.evaluate(values) for test in heir.restriction_criteria)
                ]
                if len(heirs) != 1:
                    return None if heirs or path[-1].abstract else (values, path)
                path += heirs
        except Exception:  # a packet can be wrong in as many ways as a document
            return None

    def _heirs(self, container: Any) -> list[Any]:
        return [self._parsed.containers[name] for name in container.inheritors]

    def _fixed(self, path: list[Any], parameters: list[Any]) -> FixedLayout | None:
        """The same layout for NumPy, if nothing in it depends on the packet's content."""
        fields, steady, offset = {}, set(), 0
        for parameter in parameters:
            encoding = parameter.parameter_type.encoding
            bits = _fixed_bits(encoding)
            if not bits:
                return None
            if offset + bits <= _STEADY_BITS:
                steady.add(parameter.name)
            if offset >= 8 * HEADER_BYTES and _is_number(parameter):
                field = _field(parameter, offset)
                if not field:
                    return None
                fields[parameter.name] = field
            offset += bits
        for container in path:
            for heir in self._heirs(container):
                tested = {getattr(t, "referenced_parameter", "") for t in heir.restriction_criteria}
                # A sibling that was ruled out may test whatever it likes.
                if not tested <= steady and (heir in path or container is path[-1]):
                    return None
        units = {each.name: _unit(each) for each in parameters if each.name in fields}
        return FixedLayout(fields, units, offset)


class _Parsed(Layout):
    """A layout that the library has to follow packet by packet. An absent field is lost."""

    def __init__(self, xtce: Xtce, root: Any, parameters: list[Any]) -> None:
        self._xtce, self._root = xtce, root
        self.units, self.bits, offset = {}, {}, 0
        for parameter in parameters:
            bits = _fixed_bits(parameter.parameter_type.encoding) or 8 * HEADER_BYTES
            if offset >= 8 * HEADER_BYTES and _is_number(parameter):
                self.units[parameter.name], self.bits[parameter.name] = _unit(parameter), bits
            offset += bits

    def decode(self, packets: Packets, names: Sequence[str]) -> tuple[Floats, Flags]:
        parsed = [self._xtce.parse(packet, self._root) for packet in packets.each()]
        rows = [[_number(each[0].get(name)) for name in names] for each in parsed if each]
        sound = np.array([each is not None for each in parsed], np.bool_)
        return np.array(rows, np.float64).reshape(len(rows), len(names)), sound


def _parameters(container: Any) -> Iterator[Any]:
    for entry in container.entry_list:
        yield from _parameters(entry) if hasattr(entry, "entry_list") else [entry]


def _fixed_bits(encoding: Any) -> int | None:
    names = ("size_in_bits", "fixed_size_in_bits", "fixed_length")
    return next(filter(None, (getattr(encoding, name, None) for name in names)), None)


def _is_number(parameter: Any) -> bool:
    return hasattr(parameter.parameter_type.encoding, "size_in_bits")


def _unit(parameter: Any) -> str:
    unit = parameter.parameter_type.unit or ""
    return str(unit).strip() if isinstance(unit, str) else " ".join(unit)


def _field(parameter: Any, offset: int) -> Field | None:
    encoding, family = parameter.parameter_type.encoding, type(parameter.parameter_type).__name__
    kinds = {"unsigned": "u", "IEEE754": "f", "IEEE754_1985": "f", "MILSTD_1750A": ""}
    kind, bits = kinds.get(encoding.encoding, "i"), encoding.size_in_bits
    little = encoding.byte_order == "leastSignificantByteFirst" and bits > 8
    if not kind or bits > 64 or (little and bits % 8) or encoding.context_calibrators:
        return None
    calibrator = None if family == "EnumeratedParameterType" else encoding.default_calibrator
    if family == "BooleanParameterType":
        return Field(offset, bits, kind, little, lambda raw: (raw != 0).astype(np.float64))
    calibrate = functools.partial(_calibrated, calibrator) if calibrator else None
    return Field(offset, bits, kind, little, calibrate)


def _calibrated(calibrator: Any, raw: Floats) -> Floats:
    if hasattr(calibrator, "coefficients"):  # a polynomial, which takes a whole array
        return np.broadcast_to(calibrator.calibrate(raw), raw.shape)
    levels, which = np.unique(raw, return_inverse=True)
    values = np.full(len(levels), np.nan)
    for number, level in enumerate(levels.tolist()):
        try:
            values[number] = calibrator.calibrate(level)
        except Exception:  # at a spline's last point, or beyond it, where the sample is lost
            values[number] = dict(calibrator.points).get(level, math.nan)
    return values[which]


def _number(value: Any) -> float:
    """A parsed value as a number. An enumeration's label stands for its code."""
    if value is None:
        return math.nan
    return float(getattr(value, "raw_value", math.nan) if isinstance(value, str) else value)
