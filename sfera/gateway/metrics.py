"""The gateway's Prometheus metrics. No label takes its value from a message, so their number is fixed."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)


class Metrics:
    def __init__(self) -> None:
        registry = self.registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.received = Counter(
            "sfera_messages_received",
            "Messages from devices, by kind and by outcome: ok, repeat, or the error code.",
            ["kind", "outcome"],
            registry=registry,
        )
        self.ignored = Counter(
            "sfera_messages_ignored", "Messages whose topic gives no address to answer to.", registry=registry
        )
        self.sent = Counter("sfera_messages_sent", "Messages handed to the broker.", registry=registry)
        self.refused = Counter(
            "sfera_messages_refused",
            "Messages that the broker did not take, by kind: reply or delivery.",
            ["kind"],
            registry=registry,
        )
        for kind in ("reply", "delivery"):
            self.refused.labels(kind)
        self.batch_seconds = Histogram(
            "sfera_batch_seconds",
            "Time to check, store and answer one batch of messages.",
            buckets=_SECONDS,
            registry=registry,
        )
        self.store_failures = Counter(
            "sfera_store_failures", "Units of work that the store did not take.", registry=registry
        )
        self.profiles = Counter(
            "sfera_profiles_pushed", "Profiles from the back office.", ["kind", "result"], registry=registry
        )
        self.sessions = Gauge("sfera_sessions", "Live sessions in the store.", registry=registry)
        self.ready = Gauge(
            "sfera_ready", "1 while the gateway is subscribed and its store works.", registry=registry
        )
