"""How to read samples and their times."""

from dataclasses import dataclass

from stream_ar.options.base import Options, option, positive, several, text


@dataclass(kw_only=True, eq=False)
class TableOptions(Options):
    """What a file or a link may not say about itself."""

    rate: float | None = option(None, positive("HZ"), "Samples a second.")
    time: tuple[str, ...] = option((), several(text(), "COLUMN"), "The time column, or columns.")
    channels: tuple[str, ...] = option((), several(text()), "The channels to read; all by default.")
    missing: tuple[str, ...] = option((), several(text(), "VALUE"), "Values that mean lost.")
    format: str | None = option(None, text("NAME"), "The input's format; recognised by default.")
