"""Reads JSON Lines, each line being what a JSON link takes as one message."""

from collections.abc import Iterator, Sequence

from stream_ar import limits
from stream_ar.errors import FormatError
from stream_ar.formats.keyed.payloads import Record, as_records, read_payload
from stream_ar.formats.tables.inflow import Inflow
from stream_ar.formats.tables.lines import Lines
from stream_ar.formats.tables.rows import Header, Notes, Rows, Table
from stream_ar.formats.tables.splitting import comment_in
from stream_ar.options.table import TableOptions

_TIME_KEYS = ("timestamp", "time", "t")


def read_json_lines(inflow: Inflow, options: TableOptions, notes: Notes) -> Table:
    """An object on each line, or one list of objects. The first lines' keys are the columns."""
    pieces = Lines(inflow, options.encoding)
    keys = options.time or _TIME_KEYS
    text = yield from pieces.sample()
    first = next((line for line in text.split("\n") if _is_content(line)), "{}")
    if not first.rstrip(", \t").endswith(("}", "]")) or first.lstrip()[0] + first[-1] == "[,":
        for piece in pieces:  # one document, spread over lines
            if piece is None:
                yield None
            elif len(text := text + piece) > limits.LINE_BYTES:
                raise FormatError(
                    f"one JSON document may have {limits.LINE_BYTES // limits.MIB} MiB at most; "
                    "write an object on each line"
                )
        found = [(1, record) for record in _parse(text, keys)]
    else:
        found = _parse_lines(text, 1, keys, notes)
    names = list({name: None for _, record in found for name in record})
    # A channel that was asked for may first appear further down.
    names += [name for name in options.channels if name not in names and not name.isdigit()]
    if not found or not names:
        raise FormatError("no line of it is a JSON object with values")
    yield Header("jsonl", names, decimal=".")
    yield from _rows(found, names)
    line, known = 1 + text.count("\n"), set(names)
    for piece in pieces:
        if piece is None:
            yield None
            continue
        found = _parse_lines(piece, line, keys, notes)
        line += piece.count("\n")
        for number, record in found:
            if not options.channels and not known.issuperset(record):
                notes.tally(
                    "lines with a key that the first lines lack, read without it (see --channels)",
                    f"on line {number}: {min(record.keys() - known)!r:.60}",
                )
        yield from _rows(found, names)


def _is_content(line: str) -> bool:
    return bool(line.strip()) and comment_in(line, ",") is None


def _parse(text: str, keys: Sequence[str]) -> list[Record]:
    text = text.strip().removesuffix(",")
    if not text.startswith(("{", "[")):
        raise FormatError("it is not a JSON object")
    return as_records(read_payload([text.encode(errors="replace")])[1], keys)


def _parse_lines(
    text: str, first: int, keys: Sequence[str], notes: Notes
) -> list[tuple[int, Record]]:
    found = []
    for number, line in enumerate(text.split("\n"), first):
        if _is_content(line):
            try:
                found += [(number, record) for record in _parse(line, keys)]
            except FormatError as error:
                notes.tally("lines that could not be read", f"on line {number}: {error}")
                found.append((number, {}))
    return found


def _rows(found: list[tuple[int, Record]], names: list[str]) -> Iterator[Rows]:
    step = 4 * limits.block_rows(len(names))
    for first in range(0, len(found), step):
        lines, records = zip(*found[first : first + step], strict=True)
        yield Rows([[_cell(record.get(name)) for record in records] for name in names], lines)


def _cell(value: object) -> str:
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
