"""Lines to cells: separators, quotes and comments."""

import re
from collections.abc import Iterator
from functools import cache

from stream_ar.formats.tables.cells import is_missing

SPACE = " "  # as a separator, any run of white space

_COMMENT = re.compile(r"\s*(#+|%+|//+|!+|;+|```|--(?= )|\*(?= ))\s*")
_QUOTED_LINES = 32  # the most that one quoted cell may span


def comment_in(line: str, separator: str) -> str | None:
    """The text of a comment line, or None if it is not one."""
    found = _COMMENT.match(line)
    if found is None or found[1][0] == separator:
        return None
    first = line.split(None if separator == SPACE else separator, 1)[0]
    return None if first.strip() and is_missing(first) else line[found.end() :]


@cache
def _cell_pattern(separator: str) -> re.Pattern[str]:
    if separator == SPACE:
        return re.compile(r'"((?:[^"]|"")*+)"(?=\s|$)|(\S+)')
    mark = re.escape(separator)
    return re.compile(rf' *"((?:[^"]|"")*+)" *{mark}|([^{mark}]*){mark}')


def split(line: str, separator: str) -> list[str]:
    """The cells of a line. A quote that does not enclose a whole cell is an ordinary character."""
    if '"' not in line:
        return line.split(None if separator == SPACE else separator)
    cells = _cell_pattern(separator).findall(line + separator)
    return [quoted.replace('""', '"') or plain for quoted, plain in cells]


def _opens_quote(line: str, separator: str) -> bool:
    if not line.count('"') % 2:
        return False
    before = line.replace('""', "").rpartition('"')[0].rstrip(" ")
    return not before or before.endswith(separator)


def records(lines: list[str], separator: str) -> Iterator[tuple[int, str]]:
    """Each record and its place among the lines. A quoted cell may run over a few of them."""
    place = 0
    while place < len(lines):
        stop = place + 1
        if _opens_quote(lines[place], separator):
            for later in range(stop, min(len(lines), place + _QUOTED_LINES)):
                if '"' in (line := lines[later].replace('""', "")):
                    closes = line.partition('"')[2][:1] in ("", separator)
                    if closes and line.count('"') % 2:
                        stop = later + 1
                    if not closes or stop > later:
                        break
        yield place, "\n".join(lines[place:stop])
        place = stop


def unfinished(text: str, separator: str) -> int:
    """Where a record begins whose quoted cell may go on in the next piece; else the text's end."""
    if '"' in text:
        lines = text.rsplit("\n", _QUOTED_LINES)[-_QUOTED_LINES:]
        odd = [place for place, line in enumerate(lines) if line.count('"') % 2]
        if odd and _opens_quote(lines[odd[-1]], separator):
            return len(text) - len("\n".join(lines[odd[-1] :]))
    return len(text)
