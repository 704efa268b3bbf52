"""The node that turns the whitened signal, stuck values and loss into alerts."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from stream_ar import limits
from stream_ar.kernels.lanes import WIDTH, aligned_zeros, group_count
from stream_ar.kernels.monitor import allowance, colour, energy, lookout, runs
from stream_ar.kernels.threads import spread
from stream_ar.messages import (
    Alert,
    Block,
    Break,
    Health,
    Message,
    Spectrum,
    array_of,
    cut,
    measured,
)
from stream_ar.nodes.alerts import channel, habits
from stream_ar.nodes.alerts.calibration import limits_for
from stream_ar.nodes.alerts.diagnosis import growing_colours
from stream_ar.nodes.alerts.link import LinkWatch
from stream_ar.nodes.base import Node
from stream_ar.options.monitor import MonitorOptions
from stream_ar.samples import Floats

_log = logging.getLogger(__name__)

_WORK = 20  # a sample's tests, in multiply-adds

_Placed = tuple[int, Alert]  # an alert, after the slot that it precedes in the stream


@dataclass(kw_only=True, eq=False)
class Monitor(MonitorOptions, Node):
    """Passes blocks on without delay, with an `Alert` between them for each unexpected event.

    It follows a `Whitener`. An alert's `kind` is "outlier", "burst", "noise", "dynamics", "stuck",
    "silent" or "degraded". Its `index` is the event's onset, and it comes once the kind is clear:
    some 30 samples after an outlier, and 350 into a lasting change. Its `channel` is "" if it
    concerns the link, or several channels at once. Its `strength` is in sigmas.

    Gaussian noise raises about `false_alarm_rate` alerts for each measured sample of each channel,
    over all kinds together. A channel that is always restless must outdo its own recent events.

    >>> w = np.random.default_rng(0).standard_normal(1000)
    >>> w[700] = 20.0
    >>> before, alert, after = Monitor().push(Block(w, whitened=w))
    >>> alert.kind, alert.index, alert.text
    ('outlier', 700, 'A sample lay 20 sigma above its prediction.')
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._limits = limits_for(self.false_alarm_rate)
        self._link = LinkWatch(self.state)
        self._warned = False

    def on_start(self, channels: tuple[str, ...], rate: float) -> None:
        groups = group_count(len(channels))
        limits.check_state(
            8 * groups * lookout.SIZE * WIDTH, f"watching {len(channels):,} channels"
        )
        lanes = aligned_zeros(groups, lookout.SIZE, WIDTH)
        lanes[:, lookout.RUNS + runs.LAST] = np.nan
        lanes[:, lookout.RUNS + runs.RUN_LIMIT] = 1e18
        lanes[:, lookout.RUNS + runs.QUANTUM] = np.inf
        lanes[:, lookout.RUNS + runs.ALLOWED] = 1
        lanes[:, lookout.ECHO] = allowance.LEAST_ECHO
        self.state.update(
            lanes=lanes,
            slots=np.zeros(groups + 1, np.int64),
            habits=np.zeros((len(channels), habits.SIZE)),
            outlines=np.full((len(channels), allowance.OUTLINE), np.nan),
            origin=None,
        )
        growing_colours(np.zeros(1))  # compiled now, and not while the first event waits

    def on_block(self, block: Block) -> list[Message]:
        if self.state["origin"] is None:
            self.state["origin"] = block.start
        values = np.ascontiguousarray(measured(block))
        if block.whitened is None:
            self._warn_unless_lost(values)
        whitened = np.ascontiguousarray(array_of(block, "whitened"))
        start = block.start - self.state["origin"]
        found = self._scan(values, whitened, start)
        if not found and not self._link.waiting:
            return [block]
        out: list[Message] = []
        done = block.start
        for slot, alert in self._merge(found, start + len(values)):
            if (place := self.state["origin"] + slot) > done:
                out.append(cut(block, done, place))
                done = place
            out.append(self._in_stream(alert))
        return [*out, cut(block, done, block.stop)] if done < block.stop else out

    def on_message(self, message: Message) -> list[Message]:
        if not self._channels:
            return [message]
        if isinstance(message, Health):
            alert = self._link.hear(message, self._now, self._rate, self._limits.sigmas)
            # No more evidence is coming, so what was waiting for it goes out first.
            return [message, *self.on_flush(), self._in_stream(alert)] if alert else [message]
        if isinstance(message, Spectrum):
            self._allow_for_refit(message)
        elif isinstance(message, Break):
            alerts = self._conclude()
            self._forget_recent()
            return [*alerts, message]
        return [message]

    def on_flush(self) -> list[Message]:
        gathered = self._link.hurry(len(self._channels))
        return [*self._conclude(), *(self._in_stream(alert) for alert in gathered)]

    @property
    def _now(self) -> int:
        """The next slot. Slots count from the first sample, so that floats hold them exactly."""
        return int(self.state["slots"][0])

    def _in_stream(self, alert: Alert) -> Alert:
        return replace(alert, index=alert.index + self.state["origin"])

    def _channel(self, c: int) -> channel.Channel:
        group, lane = divmod(c, WIDTH)
        return channel.Channel(
            self._channels[c],
            self.state["lanes"][group, :, lane],
            self.state["habits"][c],
            int(self.state["slots"][group]),
            self._rate,
            self.false_alarm_rate,
        )

    def _scan(self, values: Floats, whitened: Floats, start: int) -> list[_Placed]:
        """Run the tests over a block, attending to each trip. The alerts are in stream order."""
        lanes, slots = self.state["lanes"], self.state["slots"]
        arguments = lanes, slots, values, whitened, start, self._limits.table
        found: list[tuple[int, int, Alert]] = []
        spread(lookout.look_out, len(lanes), _WORK * values.size, *arguments)
        if not slots[-1]:
            return []
        for group in np.flatnonzero(lanes[:, lookout.TRIPS].any(axis=1)).tolist():
            trips = lanes[group, lookout.TRIPS]
            while trips.any():
                for c, bits in enumerate(trips.tolist(), group * WIDTH):
                    if bits:
                        alerts = self._channel(c).attend(int(bits))
                        found += [(int(slots[group]), c, alert) for alert in alerts]
                trips[:] = 0
                lookout.look_out(group, group + 1, *arguments)
        slots[-1] = 0
        return [(slot, alert) for slot, _, alert in sorted(found, key=lambda each: each[:2])]

    def _merge(self, found: list[_Placed], stop: int) -> list[_Placed]:
        """The alerts, with those about loss gathered over the channels."""
        count, merged = len(self._channels), []
        for slot, alert in found:
            merged += self._link.release(slot - 1, count)
            if alert.kind in ("silent", "degraded"):
                self._link.gather(alert, slot, count)
            elif alert.kind == channel.BACK:
                self._link.welcome(alert.channel, slot)
            else:
                merged.append((slot, alert))
        return sorted(merged + self._link.release(stop, count), key=lambda each: each[0])

    def _conclude(self) -> list[Alert]:
        waiting = np.flatnonzero(self.state["lanes"][:, lookout.CAUSE]).tolist()
        return [self._in_stream(alert) for c in waiting for alert in self._channel(c).conclude()]

    def _forget_recent(self) -> None:
        lanes = self.state["lanes"]
        lanes[:, lookout.ENERGY + energy.SUMS : lookout.COLOUR + colour.USUAL] = 0
        lanes[:, lookout.COLOUR + colour.NEW : lookout.PAST] = 0
        lanes[:, lookout.SETTLED] = self._now

    def _allow_for_refit(self, spectrum: Spectrum) -> None:
        if spectrum.channels == self._channels:
            models = spectrum.coefficients, spectrum.variances, spectrum.counts
            allowance.allow_for_refit(
                self.state["lanes"], self.state["outlines"], *models, self._now
            )

    def _warn_unless_lost(self, values: Floats) -> None:
        if not self._warned and not np.isnan(values).all():
            self._warned = True
            _log.warning(
                "the Monitor got a block without `whitened`, so it can find only stuck values and "
                "loss; put BurgSpectrum() and Whitener() before it"
            )
