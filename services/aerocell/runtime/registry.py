"""A service's Prometheus metrics, which all carry the project's name."""

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector


class Registry(CollectorRegistry):
    def __init__(self) -> None:
        super().__init__()
        ProcessCollector(registry=self)

    def gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"aerocell_{name}", meaning, labels, registry=self)

    def counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"aerocell_{name}", meaning, labels, registry=self)
