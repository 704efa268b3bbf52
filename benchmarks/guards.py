"""What each guard of the robust reconstructor is worth: the same trials, with that guard off."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any
from unittest.mock import patch

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import lower_constant
from numba.extending import lower_cast, models, register_model, typeof_impl

import stream_ar as sar
from benchmarks.fill_score import SHORT, Trial, geometric_mean, score, score_cases
from benchmarks.harness import print_table
from benchmarks.real_channels import more_series, series
from stream_ar.estimate.simulation import PAPER_MODELS, random_loss
from stream_ar.samples import Floats

SEEDS = 8
# Each guard's constant, and the value that switches it off.
GUARDS = {
    "trust": ("trust", "LEASH", 0.0),
    "leash": ("trust", "LEASH", 1e30),
    "jump": ("guards", "JUMP", np.inf),
    "excursion": ("scale", "PROBATION", -np.inf),
    "corrupt word": ("guards", "CORRUPT", np.inf),
    "familiar move": ("guards", "FAMILIAR", 0.0),
    "absurd word": ("guards", "ABSURD", np.inf),
    "stuck sensor": ("guards", "STUCK_ODDS", 0.0),
    "new scale": ("guards", "MISFIT_LIMIT", np.inf),
    "scale in doubt": ("guards", "MISFIT_DOUBT", np.inf),
    "adrift": ("guards", "DRIFT", 1e30),
    "outlier": ("learning", "OUTLIER", np.inf),
    "short steps": ("learning", "LINEARITY", 0.0),
    "change": ("learning", "CHANGE_RATE", 0.0),
    "wind-up": ("bank", "WIND_UP", np.inf),
}


class KnobType(types.Type):
    """A float that compiled code reads afresh each time, so that one compilation serves all."""

    def can_convert_to(self, context: Any, other: Any) -> Any:
        return context.can_convert(types.float64, other)


class Knob(float):
    """Stands in for one of a kernel's constants."""

    def __init__(self, value: float) -> None:
        self.cell = np.array([value])


typeof_impl.register(Knob)(lambda knob, context: KnobType("Knob"))
register_model(KnobType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.DoubleType())
)
lower_cast(KnobType, types.float64)(lambda context, builder, source, target, value: value)


@lower_constant(KnobType)
def _read_knob(context: Any, builder: Any, kind: Any, knob: Knob) -> Any:
    address = ir.IntType(64)(knob.cell.ctypes.data)
    return builder.load(builder.inttoptr(address, ir.DoubleType().as_pointer()))


@contextmanager
def switched_off(guard: str) -> Iterator[None]:
    """Turn the guard's knob inside the block."""
    home, name, off = GUARDS[guard]
    module = import_module(f"stream_ar.kernels.reconstruction.{home}")
    knob = getattr(module, name)
    knob.cell[0] = off
    setattr(module, name, off)  # for a constant that Python reads
    try:
        yield
    finally:
        knob.cell[0] = knob
        setattr(module, name, knob)


def hazards() -> dict[str, tuple[Floats, Floats, slice]]:
    """Each hazard's truth, what arrives of it, and the samples that are scored."""
    x = np.column_stack([PAPER_MODELS[0].simulate(30_000, seed) for seed in range(SEEDS)])
    n = np.arange(len(x))[:, None]
    after, soon = n >= 25_000, slice(25_050, 25_500)
    truths = {
        "gain down": (np.where(after, 1e-4, 1) * (x + 50), soon),
        "fading": (np.where(after, 1e-4, 1) * x, slice(25_010, 25_100)),
        "square wave": (np.sign(np.sin(0.05 * n + x[0])), slice(1000, None)),
        "stuck": (np.where((n > 1000) & ~after, x[1000], x), slice(1010, 25_100)),
        "new sine": (np.sin(np.where(after, 0.23, 0.1) * n + x[0]), slice(25_300, None)),
        "ramp, then noise": (np.where(after, x + 25_000, n), soon),
    }
    found = {name: (truth, random_loss(truth, 0.3), span) for name, (truth, span) in truths.items()}
    y, words = random_loss(x, 0.3), n % 500 == 499
    spiked = np.where(words, x + 60, np.where(n % 500 == 0, x, y))
    growth = np.exp(np.minimum(n, 3000) / 500) + x
    return found | {
        "words": (x, np.where(words, 1e12, y), slice(100, None)),
        "repeated words": (x, np.where(n % 500 > 497, 1e12, y), slice(100, None)),
        "spikes": (x, spiked, slice(100, None)),
        "outage": (growth, np.where(n < 3000, growth, np.nan), slice(None)),
        "90% loss": (x, random_loss(x, 0.9), slice(100, None)),
    }


def measure(
    channels: list[Floats], trials: dict[str, tuple[Floats, Floats, slice]]
) -> dict[str, float]:
    """Figures that are all the better for being small."""
    whole = [each for x in channels for each in score_cases(x, SEEDS)]
    short = [each for x in channels for each in score_cases(x, SEEDS, SHORT)]
    long = [score(Trial.of(x, "long gaps", SEEDS), 0) for x in channels]
    figures = {}
    for name, scores in (("real", whole), ("short", short), ("long gaps", long)):
        figures[f"{name}, mean"] = geometric_mean(each.ratio for each in scores)
        figures[f"{name}, worst"] = max(each.ratio for each in scores)
    figures["band's distance from 90%"] = float(np.mean([abs(s.coverage - 0.9) for s in whole]))
    for name, (truth, y, span) in trials.items():
        errors = (sar.reconstruct(y).values - truth)[span][np.isnan(y[span])]
        figures[name] = float(np.sqrt(np.mean(errors**2)))
    return figures


def main() -> None:
    """Print the figures that rise by more than 2%, and those that fall by as much."""
    for home, name, _ in GUARDS.values():
        module = import_module(f"stream_ar.kernels.reconstruction.{home}")
        setattr(module, name, Knob(getattr(module, name)))
    channels = [x[:9000] for x in (series() | more_series()).values()]
    trials = hazards()
    usual = measure(channels, trials)

    def changes(guard: str) -> list[str]:
        with switched_off(guard):
            factors = {
                name: value / usual[name] for name, value in measure(channels, trials).items()
            }
        ranked = sorted(factors.items(), key=lambda item: -item[1])
        worse = [f"{name} ×{factor:.3g}" for name, factor in ranked if not factor < 1.02]
        better = [f"{name} ×{factor:.3g}" for name, factor in ranked if factor < 0.98]
        return ["; ".join(worse), "; ".join(better)]

    print_table(["without", "worse", "better"], ([guard, *changes(guard)] for guard in GUARDS))


if __name__ == "__main__":
    # These kernels hold this process's addresses, and must not be cached for another.
    with patch("stream_ar.kernels.compiler._cache_folder", lambda: None):
        main()
