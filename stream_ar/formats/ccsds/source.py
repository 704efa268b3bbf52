"""A file of space packets: one APID's samples, or a survey of all of them."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from stream_ar import limits
from stream_ar.errors import InputError
from stream_ar.formats.ccsds.decoder import PacketDecoder
from stream_ar.formats.ccsds.framing import IDLE_APID, Framer, Packets
from stream_ar.formats.ccsds.pace import Pace, step_of
from stream_ar.formats.ccsds.sequence import Sequencer
from stream_ar.formats.ccsds.timing import Timing
from stream_ar.formats.ends import Source
from stream_ar.formats.lineup import Lineup
from stream_ar.messages import Break, Message
from stream_ar.options.source import FileOptions

_READ_BYTES = limits.MIB
_SURVEYED_READS = 16  # in which the APID to read is looked for


class PacketFileSource(Source):
    """The packets in a file, of the APID that the options choose or the definition fits."""

    def __init__(self, path: str | Path, options: FileOptions) -> None:
        self._path, self._options = path, options
        self._decoder: PacketDecoder | None = None

    def __iter__(self) -> Iterator[Message]:
        decoder = self._decoder = PacketDecoder(self._options, live=False)
        batches = _batches(self._path, decoder.reject)
        if decoder.apid is None:
            first = list(islice(batches, _SURVEYED_READS))
            decoder.apid, batches = self._only_apid(first, decoder), chain(first, batches)
        lineup, seen, empty = Lineup(), _Census(), True
        for packets in chain(batches, [None]):
            if packets and empty:
                seen.add(packets)
            for message in decoder.take(packets) if packets else decoder.finish():
                lineup.add(message)
            while lineup:
                empty = False
                yield lineup.pop()
        if empty:
            raise InputError(
                f"the file has no packet of APID {decoder.apid} that the definition fits; "
                f"it has {seen}"
            )

    def survey(self) -> dict[str, Any] | None:
        """What the primary headers say, if there is no definition to say more."""
        defined = self._options.xtce or self._options.fields
        return None if defined else survey(self._path, self._options)

    def describe(self) -> dict[str, Any]:
        """What `inspect` adds to its report, after the file has been read."""
        assert self._decoder
        decoder = self._decoder
        return asdict(decoder.counts) | {
            "format": "ccsds",
            "apid": decoder.apid,
            "time": list(decoder.time),
        }

    def _only_apid(self, batches: list[Packets], decoder: PacketDecoder) -> int:
        census = _Census()
        for packets in batches:
            census.add(packets)
        fits = {
            apid: layout
            for apid, examples in census.examples.items()
            if (layout := next(filter(None, map(decoder.definition.layout, examples)), None))
        }
        exact = [a for a, layout in fits.items() if layout.size in census.sizes(a)]
        candidates = exact if self._options.fields and exact else list(fits)
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            listed = ", ".join(map(str, sorted(candidates)))
            raise InputError(f"the definition fits APIDs {listed:.300}; choose one with --apid")
        size = getattr(decoder.definition, "size", None)
        needs = f", which needs {size} bytes with the primary header," if size else ""
        raise InputError(f"the definition{needs} fits no packet in the file; it has {census}")


class _Census:
    """A few packets of each APID."""

    def __init__(self) -> None:
        self.examples: dict[int, list[bytes]] = {}

    def add(self, packets: Packets) -> None:
        apids = packets.apids
        for apid in {*np.flatnonzero(np.bincount(apids)).tolist()} - {IDLE_APID, *self.examples}:
            self.examples[apid] = packets.only(apids == apid).only(slice(8)).each()

    def sizes(self, apid: int) -> set[int | None]:
        return {len(packet) for packet in self.examples[apid]}

    def __str__(self) -> str:
        found = sorted(self.examples.items())
        listed = ", ".join(f"APID {apid} of {len(each[0])} bytes" for apid, each in found[:20])
        return listed + (", ..." if len(found) > 20 else "") or "no CCSDS packets at all"


@dataclass
class _Tally:
    """What the primary headers of one APID say."""

    packets: int = 0
    sizes: set[int] = field(default_factory=set)
    breaks: int = 0
    sequencer: Sequencer | None = None
    step: int = 1


def survey(path: str | Path, options: FileOptions) -> dict[str, Any]:
    """Each APID's packets, sizes, count step and loss, for which no definition is needed."""
    tallies: dict[int, _Tally] = defaultdict(_Tally)
    junk: Counter[None] = Counter()
    for packets in _batches(path, lambda _: junk.update([None])):
        apids = packets.apids
        for apid in np.unique(apids).tolist():
            if options.apid == apid or (options.apid is None and apid != IDLE_APID):
                _count(tallies[apid], packets.only(apids == apid), options.count_step)
    if not tallies:
        wanted = "" if options.apid is None else f" of APID {options.apid}"
        raise InputError(f"{path} holds no CCSDS packets{wanted}")
    report = {}
    for apid, tally in sorted(tallies.items()):
        assert tally.sequencer
        tally.sequencer.finish()
        tally.breaks += sum(isinstance(each, Break) for each in tally.sequencer.take())
        counts = tally.sequencer.counts
        report[str(apid)] = {
            "packets": tally.packets,
            "bytes": [min(tally.sizes), max(tally.sizes)],
            "count_step": tally.step,
            "lost": counts.lost,
            "duplicates": counts.duplicates,
            "late": counts.late,
            "breaks": tally.breaks,
        }
    return {"format": "ccsds", "malformed": junk.total(), "apids": report}


def _count(tally: _Tally, packets: Packets, step: int | None) -> None:
    counts = packets.counts
    times = np.full(len(counts), np.nan)
    if not tally.sequencer:
        pace = Pace(step or step_of(counts))
        timing = Timing(("",), 1.0, pace, dated=False)
        tally.step, tally.sequencer = pace.step, Sequencer(pace, timing, 1, 0, live=False)
    tally.packets += len(counts)
    tally.sizes = {*tally.sizes, int(packets.sizes.min()), int(packets.sizes.max())}
    # A checksum stands in for the values, to tell a repeated packet from a count that was reset.
    marks = np.array([zlib.crc32(packet) for packet in packets.each()], np.float64)
    tally.sequencer.push(counts, times, marks[:, None])
    tally.breaks += sum(isinstance(each, Break) for each in tally.sequencer.take())


def _batches(path: str | Path, reject: Callable[[str], None]) -> Iterator[Packets]:
    framer, rest, last = Framer(reject), b"", False
    with open(path, "rb") as file:
        while not last:
            data = file.read(_READ_BYTES)
            rest, last = rest + data, len(data) < _READ_BYTES
            packets, used = framer.split(rest, whole=last)
            rest = rest[used:]
            yield packets
