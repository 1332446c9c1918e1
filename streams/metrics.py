"""What a worker tells Prometheus. No label names a series."""

import time
from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Metric, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from hybridcast_online.alerts.watching import KINDS
from streams.serving import Serving

_SECONDS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600)
_RELATIVE_ERRORS = (0.01, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(namespace="hybridcast", registry=self.registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"hybridcast_{name}", text, labels, registry=self.registry)

        def histogram(name: str, text: str, buckets: tuple[float, ...]) -> Histogram:
            return Histogram(f"hybridcast_{name}", text, buckets=buckets, registry=self.registry)

        self.fetched = counter("fetched", "Input records taken from Kafka, whether handled yet or not.")
        self.observations = counter("observations", "Count and signal records accepted.")
        self.forecasts = counter("forecasts", "Forecast records that the broker acknowledged.")
        self.alerts = counter("alerts", "Alerts that the broker acknowledged.", "kind")
        self.rejected = counter("rejected", "Input records sent to the rejected topic.", "reason")
        self.conflicts = counter("state_conflicts", "State writes redone because another writer was first.")
        self.retries = counter("retries", "Attempts that failed because Kafka or Redis was unavailable.")
        self.series_failed = counter("series_failed", "Times that a series could not be handled.", "reason")
        self.bundles_refused = counter("bundles_refused", "Published bundles that were damaged or did not fit.")
        self.batch_seconds = histogram(
            "batch_seconds", "From taking a batch to its outputs being noted sent.", _SECONDS
        )
        self.end_to_end_seconds = histogram(
            "end_to_end_seconds", "From the timestamp of a batch's oldest record to the batch's end.", _SECONDS
        )
        self._error = histogram(
            "one_step_error_ratio", "Symmetric relative error of the forecast for each new value.", _RELATIVE_ERRORS
        )
        self._covered = counter("one_step_covered", "New values that fell inside their interval.", "interval")
        for kind in KINDS:
            self.alerts.labels(kind)

    def score(self, actual: float, bands: list[float]) -> None:
        forecast, lo80, hi80, lo95, hi95 = bands
        size = abs(actual) + abs(forecast)
        self._error.observe(2 * abs(actual - forecast) / size if size else 0.0)
        self._covered.labels("80").inc(lo80 <= actual <= hi80)
        self._covered.labels("95").inc(lo95 <= actual <= hi95)

    def follow(self, serving: Serving, lag: Callable[[], int], ready: Callable[[], bool]) -> None:
        """Report these as they stand at each scrape."""
        self.registry.register(_BundleCollector(serving))
        text = "Records not yet handled in this worker's partitions."
        Gauge("hybridcast_consumer_lag", text, registry=self.registry).set_function(lag)
        Gauge("hybridcast_ready", "1 while /readyz answers 200.", registry=self.registry).set_function(ready)


class _BundleCollector(Collector):
    def __init__(self, serving: Serving) -> None:
        self._serving = serving

    def collect(self) -> Iterator[Metric]:
        predictor, entry = self._serving.predictor, self._serving.entry
        info = GaugeMetricFamily("hybridcast_bundle_info", "The serving model and bundle.", labels=["model", "bundle"])
        info.add_metric([predictor.model, predictor.bundle_id or ""], 1)
        yield info
        if entry:
            age = time.time() - entry.published
            yield GaugeMetricFamily("hybridcast_bundle_age_seconds", "Since the serving bundle was published.", age)
