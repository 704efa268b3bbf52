"""Serves a run's counts to Prometheus."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from stream_ar.errors import OperationError, require
from stream_ar.messages import Health
from stream_ar.runtime.reports import Tally


class _Collector:
    """Reads the counts when Prometheus asks, so that the run itself does no work for it."""

    def __init__(self, tally: Tally, publisher: Any) -> None:
        self._tally, self._publisher = tally, publisher

    def collect(self) -> Iterator[Any]:
        core = require("prometheus_client.core", "metrics")
        tally, link = self._tally, self._tally.health or Health()
        counters = [
            ("samples", "Sample slots delivered, times channels.", tally.values),
            ("lost_samples", "Of those, the ones that were not measured.", tally.lost),
            ("filled_samples", "Of the lost ones, those that were filled.", tally.filled),
            ("link_lost", "Slots that the link lost on every channel.", link.lost),
            ("link_late", "Samples that came too late for their slot.", link.late),
            ("link_duplicates", "Samples that came twice.", link.duplicates),
            ("link_malformed", "Frames or packets that could not be read.", link.malformed),
            ("breaks", "Breaks in the source's clock.", tally.breaks),
            ("dropped_messages", "Messages that a slow subscriber missed.", self._sent("dropped")),
        ]
        gauges = [
            ("lag_seconds", "How far the run is behind real time.", link.behind),
            ("silence_seconds", "The time since the last sample.", link.silence),
            ("subscribers", "Subscribers to the output.", self._sent("subscribers")),
        ]
        for name, help, value in counters:
            yield core.CounterMetricFamily(f"stream_ar_{name}", help, value)
        for name, help, level in gauges:
            yield core.GaugeMetricFamily(f"stream_ar_{name}", help, level)
        alerts = core.CounterMetricFamily("stream_ar_alerts", "Alerts raised.", labels=["kind"])
        for kind, count in dict(tally.alerts).items():
            alerts.add_metric([kind], count)
        yield alerts

    def _sent(self, name: str) -> int:
        return getattr(self._publisher, name) if self._publisher else 0


@contextmanager
def serving_metrics(port: int, tally: Tally, publisher: Any) -> Iterator[None]:
    """Answer at http://127.0.0.1:port/metrics inside the block."""
    prometheus = require("prometheus_client", "metrics")
    registry = prometheus.CollectorRegistry()
    registry.register(_Collector(tally, publisher))
    prometheus.ProcessCollector(registry=registry)
    try:
        server, _ = prometheus.start_http_server(port, "127.0.0.1", registry)
    except OSError as error:
        raise OperationError(f"cannot serve metrics on port {port}: {error.strerror}") from None
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
