"""What the columns of an output are called, and how to know them again in an input."""

import logging
from collections.abc import Sequence

log = logging.getLogger(__name__)

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def column_names(channels: Sequence[str], arrays: Sequence[str], time: str = "time") -> list[str]:
    """For each channel in turn, a name for each array: `NAME` for "values", else `NAME_array`.

    A channel that could be taken for the time, or for another's column, gets a number.

    >>> column_names(["a", "a_std"], ["values", "std"])
    ['a', 'a_std', 'a_std_2', 'a_std_2_std']
    """
    suffixes = ["" if array == "values" else f"_{array}" for array in arrays]
    # A reader takes NAME_filled for NAME's flags, even where no flags were written.
    claims = {*suffixes, "_filled"}
    taken, given, names = {time}, set(channels), {}
    for channel in sorted(channels, key=len):
        name, number = channel, 1
        while any(name + claim in taken for claim in claims) or (number > 1 and name in given):
            number += 1
            name = f"{channel}_{number}"
        if number > 1:
            log.warning("channel %r is written as %r: another column has its name", channel, name)
        taken.update(name + claim for claim in claims)
        names[channel] = name
    return [names[channel] + suffix for channel in channels for suffix in suffixes]


def as_cell(name: str) -> str:
    """A name as a CSV cell that a spreadsheet shows as text and never runs."""
    if name.lstrip("' ").startswith(_FORMULA_STARTS):
        name = "'" + name
    if name != name.strip() or any(mark in name for mark in ',;"\t\r\n'):
        return '"' + name.replace('"', '""') + '"'
    return name


def from_cell(cell: str) -> str:
    """The name without the apostrophe that `as_cell` put before it."""
    return cell[1:] if cell[:1] == "'" and cell.lstrip("' ").startswith(_FORMULA_STARTS) else cell


def companions(names: Sequence[str]) -> dict[str, tuple[str, list[str]]]:
    """For each channel that stream-ar wrote: its flags' column, and all columns derived from it."""
    known = set(names)
    return {
        name: (f"{name}_filled", sorted(known & derived))
        for name in names
        if f"{name}_filled" in known
        for derived in [{f"{name}_std", f"{name}_filled", f"{name}_whitened"}]
    }


def distinct_names(given: Sequence[str]) -> list[str]:
    """An input's names, with `column3` for a third that has none, and a number for a repeat."""
    taken, names, numbers = set(given), dict[str, None](), dict[str, int]()
    for place, name in enumerate(given, 1):
        base = new = name or f"column{place}"
        while new in names or (new != name and new in taken):
            numbers[base] = numbers.get(base, 1) + 1
            new = f"{base}_{numbers[base]}"
        names[new] = None
    return list(names)
