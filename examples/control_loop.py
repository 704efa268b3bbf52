"""A reconstructor inside someone else's control loop: no sockets, no threads, fixed memory.

A reaction wheel damps a lightly damped mode, from a rate gyro that loses 40% of its readings. The
loop runs twice on the same disturbances: holding the last reading, and with `step()`.
"""

import math
import random
from collections.abc import Callable

import stream_ar as sar

STEPS = 50_000
GAIN = 0.6


def fly(estimate: Callable[[float], float]) -> float:
    """The RMS rate of the controlled mode, when `estimate` turns readings into rates."""
    noise = random.Random(1)
    rate = previous = torque = seen = energy = 0.0
    for _ in range(STEPS):
        rate, previous = 0.6 * rate - 0.97 * previous + torque + noise.gauss(0, 1), rate
        reading = math.nan if noise.random() < 0.4 else rate
        torque, seen = GAIN * seen, estimate(reading)  # the wheel acts one step late
        energy += rate**2
    return math.sqrt(energy / STEPS)


def holder() -> Callable[[float], float]:
    """What a loop does without a model."""
    last = 0.0

    def hold(reading: float) -> float:
        nonlocal last
        last = last if math.isnan(reading) else reading
        return last

    return hold


def main() -> None:
    """Print how well each does."""
    node = sar.Reconstructor()
    node.step(0.0)  # compiles or loads the kernel and allocates, before the loop must be on time
    print(f"holding the last reading: RMS rate {fly(holder()):.2f}")
    print(f"with the reconstructor:   RMS rate {fly(node.step):.2f}")
    print(f"its checkpoint: {len(node.checkpoint())} bytes")


if __name__ == "__main__":
    main()
