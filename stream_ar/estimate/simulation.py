"""Signals whose truth is known, and ways to lose some of their samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stream_ar.messages import Block, amend
from stream_ar.model import ARModel
from stream_ar.options.simulation import SimulationOptions
from stream_ar.samples import Floats

Seed = int | np.random.Generator

# Zgheib, Fleury and Lahalle (2006), section 6: 25,000 samples of each.
PAPER_MODELS = (ARModel([1.5, -0.7]), ARModel([1.0, -0.5]))
PAPER_SAMPLES = 50_000


@dataclass(frozen=True)
class Sensor:
    """A simulated channel: one model for each equal part of the record, read to some decimals."""

    name: str
    unit: str
    models: tuple[ARModel, ...]
    decimals: int


SPACECRAFT_RATE = 10.0
SPACECRAFT = (
    Sensor("gyro_x", "deg/h", PAPER_MODELS, 3),
    Sensor("wheel_speed", "rpm", (ARModel([1.8, -0.82], 0.25, 2400.0),), 2),
    Sensor("panel_strain", "µm/m", (ARModel([2.2, -2.55, 1.9, -0.8], 4.0, 310.0),), 1),
    Sensor("bus_voltage", "V", (ARModel([0.6, 0.25], 1e-4, 28.0),), 3),
    Sensor("battery_temperature", "°C", (ARModel([1.3, -0.31], 1e-4, 18.5),), 3),
    Sensor("magnetometer_z", "nT", (ARModel([1.1, -0.9], 100.0, -21_000.0),), 0),
)


def switching(models: Sequence[ARModel], samples: int, seed: Seed = 0) -> Floats:
    """One process that follows each model in turn for an equal time, carrying its state along."""
    from scipy.signal import lfilter, lfiltic

    random = np.random.default_rng(seed)
    first, *others = np.array_split(np.arange(samples), len(models))
    x = models[0].simulate(len(first), random)
    for model, part in zip(models[1:], others, strict=True):
        denominator = np.r_[1.0, -model.coefficients]
        state = lfiltic([1.0], denominator, x[::-1][: model.order] - model.mean)
        noise = np.sqrt(model.variance) * random.standard_normal(len(part))
        x = np.r_[x, model.mean + lfilter([1.0], denominator, noise, zi=state)[0]]
    return x


def paper_signal(seed: Seed = 0, samples: int = PAPER_SAMPLES) -> Floats:
    """The paper's AR(2) test signal, whose coefficients change half-way."""
    return switching(PAPER_MODELS, samples, seed)


def spacecraft(samples: int, seed: Seed = 0) -> Floats:
    """The channels of `SPACECRAFT`, with a glitch on the bus voltage three quarters of the way."""
    random = np.random.default_rng(seed)
    columns = [switching(sensor.models, samples, random) for sensor in SPACECRAFT]
    columns[3][samples * 3 // 4 :][:3] -= 0.25
    return np.column_stack(
        [np.round(x, sensor.decimals) for x, sensor in zip(columns, SPACECRAFT, strict=True)]
    )


def random_loss(x: Floats, probability: float, seed: Seed = 0) -> Floats:
    """A copy in which each sample is lost with this probability."""
    return np.where(np.random.default_rng(seed).random(x.shape) < probability, np.nan, x)


def burst_loss(
    x: Floats, probability: float = 0.01, seed: Seed = 0, lengths: tuple[int, int] = (5, 15)
) -> Floats:
    """A copy in which a gap starts at each sample with this probability, on all channels at once.

    Its length is drawn evenly from `lengths`, both ends included.
    """
    random = np.random.default_rng(seed)
    starts = np.flatnonzero(random.random(len(x)) < probability)
    y = np.array(x, dtype=np.float64)
    for start, length in zip(
        starts, random.integers(*lengths, len(starts), endpoint=True), strict=True
    ):
        y[start : start + length] = np.nan
    return y


def hold_last(y: Floats) -> Floats:
    """Each lost sample replaced by the last measured one: the fill that any other must beat."""
    rows = np.arange(len(y)).reshape(-1, *[1] * (y.ndim - 1))
    return np.take_along_axis(y, np.maximum.accumulate(np.where(np.isnan(y), 0, rows)), axis=0)


def simulate(options: SimulationOptions) -> tuple[Block, Block]:
    """The truth, and what is received of it."""
    random = np.random.default_rng(options.seed)
    if options.signal == "spacecraft":
        names = [sensor.name for sensor in SPACECRAFT]
        truth = Block(
            spacecraft(options.samples, random), 0, options.rate or SPACECRAFT_RATE, names
        )
    else:
        own = ARModel(options.coefficients, options.variance, options.mean)
        models = (own,) if options.coefficients else PAPER_MODELS
        columns = [switching(models, options.samples, random) for _ in range(options.channels)]
        names = ["x"] if options.channels == 1 else [f"x{c}" for c in range(options.channels)]
        truth = Block(np.column_stack(columns), 0, options.rate or 1.0, names)
    lengths = (options.burst_length[0], options.burst_length[-1])
    y = burst_loss(random_loss(truth.values, options.loss, random), options.bursts, random, lengths)
    return truth, amend(truth, values=y)
