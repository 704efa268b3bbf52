"""The look that all pictures share, and how they are saved."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stream_ar.errors import InputError, require
from stream_ar.formats.atomic import replacing

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#777777"

_FORMATS = ("png", "svg", "pdf", "jpg")
_STYLE = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "font.size": 9,
    "grid.alpha": 0.25,
    "legend.framealpha": 0.85,
    "lines.linewidth": 1.0,
}


def check_picture(path: str | Path) -> str:
    """The format that `path` asks for. Call it early, so that a run does not fail at its end."""
    require("matplotlib", "plot")
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in _FORMATS:
        raise InputError(f"the picture {path} must end in .{', .'.join(_FORMATS)}")
    if not Path(path).parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {Path(path).parent}")
    return suffix


@contextmanager
def picture(path: str | Path, width: float = 10, height: float = 6) -> Iterator[Any]:
    """A matplotlib figure, its size in inches, which is saved to `path` when the block ends."""
    suffix = check_picture(path)
    matplotlib = require("matplotlib", "plot")
    colours = matplotlib.cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY])
    with matplotlib.rc_context(_STYLE | {"axes.prop_cycle": colours}):
        figure = require("matplotlib.figure", "plot").Figure((width, height), layout="constrained")
        yield figure
        with replacing(path) as file:
            figure.savefig(file, format=suffix, dpi=120)


def literal(name: str) -> str:
    """A user's text as a label, with no dollar sign taken for the start of a formula."""
    return name.replace("$", r"\$")
