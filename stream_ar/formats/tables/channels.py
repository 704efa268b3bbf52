"""Chooses the columns that are channels, and reads them with their lost samples."""

import re

import numpy as np

from stream_ar.errors import InputError
from stream_ar.formats.tables.cells import number_in
from stream_ar.formats.tables.columns import companions
from stream_ar.formats.tables.numbers import Columns, listed
from stream_ar.formats.tables.rows import Notes, Rows
from stream_ar.formats.tables.sentinels import Sentinels
from stream_ar.messages import check_channels
from stream_ar.options.table import TableOptions
from stream_ar.samples import Floats

_SERIES = re.compile(
    r"_?(name|param(eter)?|sensor|channel|mnemonic|tag|variable|metric|signal|field|station|device)"
    r"[ _]?(name|id)?",
    re.IGNORECASE,
)


class Channels:
    """The named columns, or else all that hold numbers and are not in `taken`, with why not."""

    def __init__(
        self, columns: Columns, taken: dict[int, str], options: TableOptions, notes: Notes
    ) -> None:
        self._columns, self._notes = columns, notes
        flags, derived = self._own_columns()
        why_not = self._not_numbers() | dict.fromkeys(derived, "written by stream-ar") | taken
        if options.channels:
            self._places = list({columns.find(word, "--channels"): 0 for word in options.channels})
        else:
            self._places = [place for place in range(len(columns.names)) if place not in why_not]
        if not self._places:
            raise InputError(
                f"none of its columns, {listed(columns.names)}, holds samples; "
                "see --separator, --time and --channels"
            )
        chosen = set(self._places)
        self.ignored = {
            columns.names[place]: why
            for place, why in sorted(why_not.items())
            if place not in chosen and why not in ("", "time")
        }
        self.names = check_channels([columns.names[at] for at in self._places], len(chosen))
        self.units = tuple(map(columns.unit, self._places))
        self._flags = {at: flags[place] for at, place in enumerate(self._places) if place in flags}
        if self._flags:
            notes.say("samples that are marked as filled are read as lost: a fill is no evidence")
        others = [name for name, why in self.ignored.items() if why != "written by stream-ar"]
        if others and not options.channels:
            notes.say(f"left out as text, counters or times: {listed(others)}")
        self._warn_of_series()
        self._missing = _missing_numbers(options.missing)
        self._sentinels = Sentinels(len(chosen))

    def _not_numbers(self) -> dict[int, str]:
        header, reasons = self._columns.header, {}
        for place, style in enumerate(self._columns.styles):
            unnamed = not header.names[place].strip(",; ")
            if style.kind in ("text", "date"):
                reasons[place] = "" if unnamed and header.names[place] else "text"
            elif style.kind == "missing" and unnamed:
                cells = self._columns.sample.columns[place]
                inside = not any(header.names) and 0 < place < len(header.names) - 1
                if not inside and (any(header.names) or not any(cells)):
                    reasons[place] = ""
        return reasons | dict.fromkeys(header.skipped, "")

    def _warn_of_series(self) -> None:
        """In a long table, a column says which sensor each row is of."""
        columns = self._columns
        for place, name in enumerate(columns.names):
            if _SERIES.fullmatch(name) and name in self.ignored:
                labels = list(dict.fromkeys(columns.texts(columns.sample, place)))
                if 1 < len(labels) < len(columns.sample) / 2:
                    self._notes.warn(
                        f"the rows of {listed(labels[:4])} in column {name!r} are read as one "
                        "series; if they are several, give each its own column or file"
                    )

    def _own_columns(self) -> tuple[dict[int, int], list[int]]:
        """In a file that stream-ar wrote: each channel's column of flags, and the derived ones."""
        columns, flags, derived = self._columns, {}, []
        place_of = {name: place for place, name in enumerate(columns.names)}
        found = companions(columns.names)
        places = [place_of[flag] for flag, _ in found.values()]
        values = columns.numbers(columns.sample, places, quiet=True)
        binary = ((values == 0) | (values == 1) | np.isnan(values)).all(axis=0)
        for (name, (flag, others)), is_flag in zip(found.items(), binary, strict=True):
            if is_flag:
                flags[place_of[name]] = place_of[flag]
                derived += [place_of[other] for other in others]
        return flags, derived

    def read(self, rows: Rows) -> Floats:
        """The samples of some rows, as (rows, channels)."""
        values = self._columns.numbers(rows, self._places)
        for number in self._missing:
            values[values == number] = np.nan
        if self._flags:
            filled = np.zeros(values.shape, bool)
            filled[:, list(self._flags)] = self._columns.numbers(rows, [*self._flags.values()]) > 0
            values[filled] = np.nan
        self._sentinels.watch(values)
        return values

    def warn_of_sentinels(self) -> None:
        """Name the values read so far that look as if they meant "missing"."""
        for value, found in list(self._sentinels.suspects(self.names).items())[:8]:
            self._notes.warn(
                f"{value} lies far from the other values of {listed([name for name, _ in found])}, "
                f"in {sum(count for _, count in found):,} cells; if it means missing, say "
                f"--missing {value}"
            )


def _missing_numbers(words: tuple[str, ...]) -> set[float]:
    """The numbers among the words, also as a file of float32 holds them."""
    numbers = {
        number for word in words if (number := number_in(word.replace(",", "."))) is not None
    }
    return numbers | {
        float(np.float32(number)) for number in numbers if 1e-37 < abs(number) < 3.4e38
    }
