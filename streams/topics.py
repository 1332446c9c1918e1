"""Topic administration."""

import socket
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from kafka import KafkaAdminClient, TopicPartition
from kafka.errors import KafkaError, TopicAlreadyExistsError

from hybridcast_online.errors import HybridcastError
from streams.settings import Settings

EMBEDDED_CLUSTER_ID = "hybridcast-embedded"

_KEPT_FOREVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
TOPICS: dict[str, dict[str, str]] = {
    "counts": _KEPT_FOREVER,
    "signals": _KEPT_FOREVER,
    "forecasts": {"cleanup.policy": "compact"},
    "alerts": {},
    "rejected": {},
}


def client_options(settings: Settings) -> dict[str, Any]:
    """What every kafka-python client is given."""
    return {"bootstrap_servers": settings.brokers, "client_id": settings.prefix, "bootstrap_timeout_ms": 10_000}


class Cluster:
    def __init__(self, admin: KafkaAdminClient, settings: Settings) -> None:
        self._admin = admin
        self.settings = settings
        # The embedded broker has limits that its clients must work round, whichever command started it.
        self.embedded: bool = admin.describe_cluster()["cluster_id"] == EMBEDDED_CLUSTER_ID

    def create_topics(self) -> None:
        """Create those that are missing. Existing ones are left as they are."""
        existing = set(self._admin.list_topics())
        for name, configs in TOPICS.items():
            if (topic := self.settings.topic(name)) not in existing:
                options = {"num_partitions": self.settings.partitions, "configs": configs}
                with suppress(TopicAlreadyExistsError):
                    self._admin.create_topics({topic: options}, wait_for_metadata=True)

    def partitions(self, name: str) -> list[TopicPartition]:
        topic = self.settings.topic(name)
        return [
            TopicPartition(topic, number)
            for number in range(len(self._admin.describe_topics([topic])[0]["partitions"]))
        ]

    def has_handled(self, ends: dict[TopicPartition, int]) -> bool:
        """Whether the workers have committed these offsets."""
        group = self.settings.prefix
        committed = self._admin.list_group_offsets({group: list(ends)})[group]
        return all(partition in committed and committed[partition].offset >= end for partition, end in ends.items())


@contextmanager
def connect_kafka(settings: Settings) -> Iterator[Cluster]:
    """The cluster, with the topics in place. An error of Kafka that ends the block becomes one sentence."""
    place = f"Kafka at {settings.kafka} (HYBRIDCAST_KAFKA)"
    if not any(map(_listens, settings.brokers)):  # The client would keep trying for its whole timeout.
        raise HybridcastError(f"Cannot reach {place}; `hybridcast up` starts an embedded broker.")
    try:
        with closing(KafkaAdminClient(**client_options(settings))) as admin:
            cluster = Cluster(admin, settings)
            cluster.create_topics()
            yield cluster
    except KafkaError as error:
        raise HybridcastError(f"Cannot use {place}: {str(error).rstrip('.')}.") from None


def _listens(server: str) -> bool:
    host, _, port = server.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except (OSError, UnicodeError):
        return False
    return True
