"""What the demo prints: a live view of the stream, then the result beside the truth."""

import sys
from collections.abc import Callable

import numpy as np
from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from stream_ar.estimate.simulation import SPACECRAFT, hold_last
from stream_ar.formats.ends import Sink
from stream_ar.messages import Alert, Block, Message, Spectrum, array_of
from stream_ar.model import ARModel
from stream_ar.samples import Floats

_BARS = "▁▂▃▄▅▆▇█" if "utf" in (sys.stdout.encoding or "").lower() else "_.-=+*#@"
_TRACE = 32  # samples in a channel's trace
_WARM_UP = 1000  # samples that are not scored


class DemoView(Sink):
    """Gathers the processed stream beside its `truth`. `check` is called while it waits."""

    def __init__(self, truth: Block, check: Callable[[], None]) -> None:
        self._truth, self._check = truth, check
        self._values = np.full_like(truth.values, np.nan)
        self._std, self._whitened = self._values.copy(), self._values.copy()
        self._filled = np.zeros(truth.values.shape, np.bool_)
        self._count = self._tenths = 0
        self._spectra: list[Spectrum] = []
        self._alerts: list[Alert] = []
        self._console = Console(highlight=False, markup=False)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        if self._console.is_terminal:
            self._live.start()

    def write(self, message: Message) -> None:
        if isinstance(message, Block):
            rows = slice(message.start, message.stop)
            self._values[rows], self._count = message.values, message.stop
            self._std[rows] = array_of(message, "std")
            self._filled[rows] = array_of(message, "filled")
            self._whitened[rows] = array_of(message, "whitened")
        elif isinstance(message, Spectrum):
            self._spectra.append(message)
        elif isinstance(message, Alert):
            self._alerts.append(message)

    def tick(self) -> None:
        self._check()
        if self._console.is_terminal:
            self._live.update(self._now(), refresh=True)
        elif 10 * self._count // self._truth.stop > self._tenths:
            self._tenths = 10 * self._count // self._truth.stop
            print(self._headline(), file=sys.stderr)

    def close(self) -> None:
        self._live.stop()
        self._console.print(self._headline())
        if self._count > 2 * _WARM_UP:
            self._console.print(
                Group("", self._scores(), self._coefficients(), *self._alert_lines())
            )

    def abort(self) -> None:
        self._live.stop()

    def _headline(self) -> str:
        if not self._count:
            return "Waiting for the first samples"
        lost = self._filled[: self._count].mean()
        return f"{self._count:,} of {self._truth.stop:,} samples; {lost:.0%} lost and filled"

    def _now(self) -> Group:
        table = _table("", "channel", "latest samples (fills in colour)", "coefficients")
        models = self._spectra[-1].models if self._spectra else [None] * len(SPACECRAFT)
        for c, (sensor, model) in enumerate(zip(SPACECRAFT, models, strict=True)):
            table.add_row(sensor.name, self._trace(c), _spelt(model, 4))
        return Group(self._headline(), table, *self._alert_lines())

    def _trace(self, c: int) -> Text:
        rows = slice(max(0, self._count - _TRACE), self._count)
        truth = self._truth.values[:, c]
        heights = np.nan_to_num((self._values[rows, c] - truth.mean()) / truth.std())
        levels = np.clip(2 * heights + 4, 0, len(_BARS) - 1).astype(int)
        bars = zip(levels, self._filled[rows, c], strict=True)
        return Text.assemble(*((_BARS[n], "dark_orange" if fill else "blue") for n, fill in bars))

    def _scores(self) -> Table:
        table = _table(
            "RMS fill error beside holding the last value, and whiteness",
            *("channel", "fill", "hold", "ratio", "inside\n90% band"),
            *("whitened\nvariance", "lag-1\ncorrelation"),
        )
        rows = slice(_WARM_UP, self._count)
        held = hold_last(np.where(self._filled, np.nan, self._values))
        for c, sensor in enumerate(SPACECRAFT):
            lost = self._filled[rows, c]
            miss = (self._values - self._truth.values)[rows, c][lost]
            fill, hold = _rms(miss), _rms((held - self._truth.values)[rows, c][lost])
            inside = np.mean(np.abs(miss) <= 1.645 * self._std[rows, c][lost])
            white = self._whitened[rows, c]
            variance = np.nanvar(white)
            correlation = np.nanmean(white[1:] * white[:-1]) / variance
            table.add_row(
                sensor.name,
                *(f"{fill:.3g}", f"{hold:.3g}", f"{fill / hold:.2f}", f"{inside:.0%}"),
                *(f"{variance:.2f}", f"{correlation:+.3f}"),
            )
        return table

    def _coefficients(self) -> Table:
        table = _table("AR coefficients beside the truth", "channel", "sample", "found", "true")
        for c, sensor in enumerate(SPACECRAFT):
            for part, true in enumerate(sensor.models):
                start, stop = (self._truth.stop * k // len(sensor.models) for k in (part, part + 1))
                if inside := [each for each in self._spectra if start < each.index <= stop]:
                    found = _spelt(inside[-1].models[c], true.order)
                    table.add_row(sensor.name, f"{inside[-1].index:,}", found, _spelt(true, 4))
        return table

    def _alert_lines(self) -> list[Text]:
        return [
            Text(f"Alert on {alert.channel or 'the link'} at sample {alert.index:,}: {alert.text}")
            for alert in self._alerts[-5:]
        ]


def _table(title: str, *columns: str) -> Table:
    return Table(
        *columns, title=title, title_justify="left", box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0)
    )


def _spelt(model: ARModel | None, most: int) -> str:
    if model is None:
        return "no model yet"
    more = f" (order {model.order})" if model.order > most else ""
    return " ".join(f"{a:+.2f}" for a in model.coefficients[:most]) + more


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))
