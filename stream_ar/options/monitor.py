"""The options of a monitor."""

from dataclasses import dataclass

from stream_ar.options.base import Options, number, option


@dataclass(kw_only=True, eq=False)
class MonitorOptions(Options):
    """How readily a monitor raises alerts."""

    false_alarm_rate: float = option(
        1e-6,
        number("above 0 and below 1", lambda value: 0 < value < 1, "P"),
        "Alerts to expect from noise alone, for each sample of each channel.",
    )
