"""What a packet's bits mean: fields at fixed places, and the CSV list that can describe them."""

import csv
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stream_ar.errors import InputError
from stream_ar.formats.ccsds.framing import HEADER_BYTES, Packets
from stream_ar.samples import Flags, Floats

_PRIMARY_HEADER = ["3", "1", "1", "11", "2", "14", "16"]  # bits
_LARGEST_BITS = 8 * (65_536 + HEADER_BYTES)


class Layout(ABC):
    """The numeric fields of one APID's packets."""

    units: dict[str, str]  # of each field, in order
    bits: dict[str, int]  # the width of each
    size: int | None = None  # of a packet, in bytes, if that is fixed
    epoch: str | None = None  # of the packets' clock, if the definition says

    @abstractmethod
    def decode(self, packets: Packets, names: Sequence[str]) -> tuple[Floats, Flags]:
        """The named fields as (packets, names), for the packets that the flags mark as sound."""


class Definition(ABC):
    """A description of packets."""

    @abstractmethod
    def layout(self, packet: bytes) -> Layout | None:
        """The layout of packets like this one, if they are described."""


@dataclass(frozen=True)
class Field:
    """A number `bits` long, `offset` bits from the packet's start. `kind` is u, i or f."""

    offset: int
    bits: int
    kind: str
    little_endian: bool = False
    calibrate: Callable[[Floats], Floats] | None = None

    def read(self, rows: NDArray[np.uint8]) -> Floats:
        """The field's value in each row of bytes."""
        first, lead = divmod(self.offset, 8)
        if not lead and self.bits in (8, 16, 32, 64):
            dtype = f"{'<' if self.little_endian else '>'}{self.kind}{self.bits // 8}"
            raw = rows[:, first : first + self.bits // 8].view(dtype)[:, 0]
        else:
            raw = self._from_bits(rows[:, first : (self.offset + self.bits + 7) // 8], lead)
        values = raw.astype(np.float64)
        return self.calibrate(values) if self.calibrate else values

    def _from_bits(self, rows: NDArray[np.uint8], lead: int) -> NDArray[np.generic]:
        bits = np.unpackbits(rows, axis=1)[:, lead : lead + self.bits]
        if self.little_endian:
            bits = bits.reshape(len(rows), self.bits // 8, 8)[:, ::-1].reshape(bits.shape)
        # Set at the top of 64 bits, a number takes its sign along when it is shifted down.
        wide = np.zeros((len(rows), 64), np.uint8)
        wide[:, : self.bits] = bits
        words = np.packbits(wide, axis=1)
        if self.kind == "f":
            return words.view(f">f{self.bits // 8}")[:, 0]
        shifted: NDArray[np.generic] = words.view(f">{self.kind}8")[:, 0] >> (64 - self.bits)
        return shifted


class FixedLayout(Layout, Definition):
    """Fields that lie at the same place in every packet, decoded many packets at a time."""

    size: int

    def __init__(self, fields: dict[str, Field], units: dict[str, str], bits: int) -> None:
        self._fields, self.units, self.size = fields, units, -(-bits // 8)
        self.bits = {name: field.bits for name, field in fields.items()}

    def layout(self, packet: bytes) -> Layout | None:
        return self if len(packet) >= self.size else None

    def decode(self, packets: Packets, names: Sequence[str]) -> tuple[Floats, Flags]:
        sound = packets.sizes >= self.size
        values = np.empty((len(names), np.count_nonzero(sound)))
        if sound.any():
            windows = np.lib.stride_tricks.sliding_window_view(packets.data, self.size)
            rows = windows[packets.starts[sound]]
            with np.errstate(all="ignore"):  # what overflows, or is no number, is a lost sample
                for column, name in enumerate(names):
                    values[column] = self._fields[name].read(rows)
        return values.T, sound


def read_field_list(path: str) -> FixedLayout:
    """The layout in a CSV file with the columns `name`, `data_type` and `bit_length`."""
    try:
        lines = Path(path).read_text(encoding="utf-8-sig").splitlines()
        rows = list(csv.DictReader(lines, restval="", skipinitialspace=True))
    except (OSError, UnicodeError, csv.Error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the field list {path}: {reason}") from None
    if not rows or not {"name", "data_type", "bit_length"} <= rows[0].keys():
        raise InputError(
            f"the field list {path} must have the header name,data_type,bit_length "
            "and a row for each field after the primary header"
        )
    fields: dict[str, Field] = {}
    units: dict[str, str] = {}
    offset, end = 8 * HEADER_BYTES, 0
    # Some lists begin with the primary header, which is read anyway.
    skipped = 7 * ([row["bit_length"].strip() for row in rows[:7]] == _PRIMARY_HEADER)
    for line, row in enumerate(rows[skipped:], 2 + skipped):
        try:
            offset = int(row.get("bit_offset") or offset)
            found, offset = _fields_in(row, offset)
            if repeated := fields.keys() & found:
                raise ValueError(f"the name {min(repeated)!r} is taken")
        except ValueError as error:
            raise InputError(f"the field list {path}, line {line}: {error}") from None
        fields |= found
        units |= dict.fromkeys(found, row.get("unit", "").strip())
        end = max(end, offset)
    return FixedLayout(fields, units, end)


def _fields_in(row: dict[str, str], offset: int) -> tuple[dict[str, Field], int]:
    """The numeric fields of one row, which are several for an array, and where they end."""
    name, declared = row["name"].strip(), row["data_type"].strip().lower()
    match = re.fullmatch(r"(uint|int|float|str|fill)(?:\(([\d, ]+)\))?", declared)
    if not match:
        raise ValueError(
            f"data_type {declared!r} must be uint, int, float, str or fill, "
            "or an array of fixed size such as uint(4)"
        )
    kind, bits = match[1], int(row["bit_length"])
    count = math.prod(map(int, (match[2] or "1").split(",")))
    end = offset + bits * count
    if not 0 <= offset < end <= _LARGEST_BITS:
        raise ValueError(f"bits {offset} to {end} do not lie in a packet")
    if kind in ("str", "fill"):
        return {}, end
    order = row.get("byte_order", "").strip().lower() or "big"
    if order not in ("big", "little") or (order == "little" and bits % 8):
        raise ValueError(f"byte_order {order!r} must be big, or little for whole bytes")
    if bits > 64 or (kind == "float" and bits not in (16, 32, 64)):
        raise ValueError(f"a {kind} cannot have {bits} bits; at most 64, or 16, 32 or 64 for float")
    names = [f"{name}_{item}" for item in range(count)] if match[2] else [name]
    return {
        each: Field(offset + item * bits, bits, kind[0], order == "little")
        for item, each in enumerate(names)
    }, end
