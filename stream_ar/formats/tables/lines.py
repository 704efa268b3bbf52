"""Bytes to whole lines of text, whatever the encoding and the line ends."""

import codecs
from collections.abc import Generator, Iterator

from stream_ar import limits
from stream_ar.errors import FormatError
from stream_ar.formats.tables.inflow import PAUSE, Inflow
from stream_ar.formats.tables.rows import SAMPLE_ROWS

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_CHARACTERS = 2 * limits.MIB
_PREAMBLE_LINES = 1000
_FEWEST_LINES = 8
_PATIENCE = 1.0  # seconds that a slow pipe is given to fill the sample


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("stream_ar.cp1252", _as_cp1252)


def encoding_of(head: bytes) -> str | None:
    """The encoding that the first bytes show, or None if they are not text."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    start = head[:8192]
    for name, zeros, others in (("le", start[1::2], start[::2]), ("be", start[::2], start[1::2])):
        if zeros.count(0) > 0.6 * len(zeros) and _is_text(others):
            return f"utf-16-{name}"
    if not _is_text(start.rstrip(b"\0\x1a")):
        return None
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _is_text(data: bytes) -> bool:
    controls = sum(byte < 32 and byte not in b"\t\n\r\f\x1a\x1b" for byte in data)
    return controls <= 0.03 * len(data)


class Lines:
    """Iterates over pieces of text that each end with a whole line, every line ended by \\n."""

    def __init__(self, inflow: Inflow, encoding: str | None) -> None:
        found = encoding or encoding_of(inflow.head)
        if found is None:
            raise FormatError(
                "it is neither text nor a known binary format; "
                "CCSDS packets need --xtce or --fields"
            )
        self.encoding = found
        # Bytes that are not UTF-8 are read as cp1252, wherever in the file the first one comes.
        mixed = not encoding and found in ("utf-8", "cp1252")
        self._decoder = codecs.getincrementaldecoder("utf-8" if mixed else found)(
            "stream_ar.cp1252" if mixed else "replace"
        )
        self._pieces = self._read(inflow)

    def __iter__(self) -> Iterator[str | None]:
        return self._pieces

    def sample(self) -> Generator[None, None, str]:
        """Take the first lines: enough to understand the table by, or what a slow pipe has."""
        parts: list[str] = []
        lines, size, waited = 0, 0, 0.0
        for piece in self._pieces:
            if piece is None:
                waited += PAUSE
                if waited > _PATIENCE and _ends_in_numbers("".join(parts)):
                    break
                yield None
                continue
            parts.append(piece)
            lines, size = lines + piece.count("\n") - _comments_in(piece), size + len(piece)
            full = size > _SAMPLE_CHARACTERS and (lines > _FEWEST_LINES or size > limits.LINE_BYTES)
            if full or lines > SAMPLE_ROWS + _PREAMBLE_LINES:
                break
        return "".join(parts)

    def _read(self, inflow: Inflow) -> Iterator[str | None]:
        rest = ""
        for piece in inflow:
            if piece is None:
                yield None
                continue
            try:
                text = rest + self._decoder.decode(piece)
            except UnicodeError as error:
                raise FormatError(f"it is not {self.encoding} ({error}); see --encoding") from None
            whole = text[:-2] + text[-2:].rstrip("\r")  # a \r may be the start of a longer end
            end = max(whole.rfind("\n"), whole.rfind("\r", 0, len(whole.rstrip("\r")))) + 1
            rest = text[end:]
            if len(rest) > limits.LINE_BYTES:
                raise FormatError(
                    f"a line is longer than the limit of {limits.LINE_BYTES // limits.MIB} MiB; "
                    "a table has one row of samples on each line"
                )
            if end:
                yield _tidied(text[:end])
        rest = _tidied(rest + self._decoder.decode(b"", final=True))
        if rest and not inflow.cut:  # the last number of a cut file may lack digits
            yield rest.removesuffix("\n") + "\n"


def _comments_in(text: str) -> int:
    return sum(text.count(f"\n{mark}") for mark in "#%!")


def _tidied(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Byte-order marks, also where files were joined; a logger's padding; the DOS end of file.
    for debris in "\ufeff\0\x1a":
        if debris in text:
            text = text.replace(debris, "")
    return text


def _ends_in_numbers(text: str) -> bool:
    last = text.split("\n")[-_FEWEST_LINES - 1 : -1]
    numeric = sum(sum(map(str.isdigit, line)) > 0 for line in last)
    return len(last) == _FEWEST_LINES and numeric > _FEWEST_LINES / 2
