"""The picture of a simulated record."""

import numpy as np

from stream_ar.messages import Block
from stream_ar.plots.figure import BLUE, GREY, picture

_SHOWN_SAMPLES, _SHOWN_CHANNELS = 400, 6


def draw_simulation(path: str, truth: Block, received: Block) -> None:
    """The start of the first channels, with the samples that are received marked on the truth."""
    names = truth.channels[:_SHOWN_CHANNELS]
    x, y = truth.values[:_SHOWN_SAMPLES], received.values[:_SHOWN_SAMPLES]
    seconds = np.arange(len(x)) / truth.rate
    with picture(path, height=1.5 + 1.4 * len(names)) as figure:
        rows = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for c, (axes, name) in enumerate(zip(rows, names, strict=True)):
            axes.plot(seconds, x[:, c], color=GREY, label="truth")
            axes.plot(seconds, y[:, c], ".", color=BLUE, markersize=4, label="received")
            axes.set_ylabel(name)
        lost = np.isnan(received.values).mean()
        rows[0].set_title(f"The first {len(x):,} of {len(truth.values):,} samples; {lost:.1%} lost")
        rows[0].legend(loc="upper right", ncols=2)
        rows[-1].set_xlabel("time (s)")
