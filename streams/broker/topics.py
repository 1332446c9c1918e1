"""Connecting to Kafka, and topic administration."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

import tenacity
from kafka import KafkaAdminClient, KafkaConsumer, OffsetAndMetadata, TopicPartition, errors
from kafka.admin import ConfigResource

from hybridcast_online.errors import HybridcastError
from streams.broker.preflight import greet_kafka
from streams.security import kafka_security
from streams.settings import Settings

EMBEDDED_CLUSTER_ID = "hybridcast-embedded"
INPUTS = ("counts", "signals")

_KEPT_FOREVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_COMPACTED = {"cleanup.policy": "compact"}
TOPICS: dict[str, dict[str, str]] = {
    "counts": _KEPT_FOREVER,
    "signals": _KEPT_FOREVER,
    "forecasts": _COMPACTED,
    "reconciled": _COMPACTED,
    "alerts": {},
    "rejected": {},
    "backup": _COMPACTED,
}

# Requests fail for a moment after a broker starts, until there is a connection and the group has a coordinator.
# A group also has no coordinator when it is first used.
_patiently = tenacity.retry(
    retry=tenacity.retry_if_exception_type(errors.RetriableError),
    wait=tenacity.wait_fixed(0.2),
    stop=tenacity.stop_after_delay(60),
    reraise=True,
)


def client_options(settings: Settings) -> dict[str, Any]:
    """The options that every client gets, whether it is from kafka-python or aiokafka."""
    return {"bootstrap_servers": settings.brokers, "client_id": settings.prefix, **kafka_security(settings)}


class Cluster:
    def __init__(self, admin: KafkaAdminClient, settings: Settings) -> None:
        self._admin = admin
        self.settings = settings
        # The embedded broker has limits that its clients must work round, whichever command started it.
        self.embedded: bool = admin.describe_cluster()["cluster_id"] == EMBEDDED_CLUSTER_ID

    def create_topics(self) -> None:
        """Create the topics that are missing. Existing ones are left as they are."""
        existing = set(self._admin.list_topics())
        for name, configs in TOPICS.items():
            if (topic := self.settings.topic(name)) not in existing:
                options = {"num_partitions": 1 if name == "backup" else self.settings.partitions, "configs": configs}
                with suppress(errors.TopicAlreadyExistsError):
                    self._admin.create_topics({topic: options}, wait_for_metadata=True)

    def retention_risks(self) -> list[str]:
        """A warning for each topic that may drop what a rebuild needs, such as one that a producer auto-created."""
        if self.embedded:
            return []
        wanted = {self.settings.topic(name): configs for name, configs in TOPICS.items() if configs}
        try:
            found = self._admin.describe_configs([ConfigResource("topic", t) for t in wanted], config_filter="all")
        except errors.AuthorizationError:
            found = {}
        return [
            f"The topic {topic} has {key}={actual}, so a rebuild may miss records; set {key}={value}."
            for topic, configs in found.get("topic", {}).items()
            for key, value in wanted[topic].items()
            if key in configs and (actual := configs[key]["value"]) != value
        ]

    @_patiently
    def partitions(self, *names: str) -> list[TopicPartition]:
        return [
            TopicPartition(topic, number)
            for topic in map(self.settings.topic, names)
            for number in range(len(self._admin.describe_topics([topic])[0]["partitions"]))
        ]

    @_patiently
    def topic_id(self, name: str) -> str:
        """The topic's id, which changes if the topic is deleted and created again."""
        (topic,) = self._admin.describe_topics([self.settings.topic(name)])
        if topic["error_code"]:
            raise errors.for_code(topic["error_code"])(self.settings.topic(name))
        return str(topic.get("topic_id"))

    def consumer(self) -> KafkaConsumer:
        """A consumer that is in no group, and starts a partition at its oldest record."""
        return KafkaConsumer(
            **client_options(self.settings),
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            fetch_max_wait_ms=100,
        )

    def starts(self, *names: str) -> dict[TopicPartition, int]:
        """The offset of each partition's oldest record."""
        with closing(self.consumer()) as consumer:
            return dict(consumer.beginning_offsets(self.partitions(*names)))

    def ends(self, *names: str) -> dict[TopicPartition, int]:
        """The offset that each partition's next record will have."""
        partitions = self.partitions(*names)
        with closing(self.consumer()) as consumer:
            ends = dict(consumer.end_offsets(partitions))
            if not self.embedded:
                return ends
            consumer.assign(partitions)  # The embedded broker reports end offsets too low, except in a fetch.
            for partition, end in ends.items():
                consumer.seek(partition, end)
            while None in map(consumer.highwater, partitions):
                consumer.poll(100)
            return {partition: consumer.highwater(partition) for partition in partitions}

    @_patiently
    def offsets(self, group: str, *names: str) -> dict[TopicPartition, int]:
        """What a consumer group has committed. A partition with no commit is left out."""
        offsets = self._admin.list_group_offsets({group: self.partitions(*names)})[group]
        return {partition: place.offset for partition, place in offsets.items() if place.offset >= 0}

    @_patiently
    def commit(self, group: str, offsets: dict[TopicPartition, int]) -> None:
        """Set the offsets of a consumer group that has no members."""
        places = {partition: OffsetAndMetadata(offset, "", -1) for partition, offset in offsets.items()}
        for error in self._admin.alter_group_offsets(group, places).values():
            if error is not errors.NoError:
                raise error(group)

    def committed(self) -> dict[TopicPartition, int]:
        """How far the workers have handled the input topics. A partition that they have not begun is left out."""
        offsets = self.offsets(self.settings.prefix, *INPUTS)
        return {partition: offset for partition, offset in offsets.items() if offset > 0}

    def has_handled(self, ends: dict[TopicPartition, int]) -> bool:
        """Whether the workers have committed these offsets."""
        committed = self.committed()
        return all(committed.get(partition, 0) >= end for partition, end in ends.items())


@contextmanager
def connect_kafka(settings: Settings) -> Iterator[Cluster]:
    """Yield the cluster, with the topics created. A Kafka error that ends the block becomes a HybridcastError."""
    greet_kafka(settings)
    try:
        with closing(KafkaAdminClient(**client_options(settings))) as admin:
            cluster = Cluster(admin, settings)
            cluster.create_topics()
            yield cluster
    except errors.KafkaError as error:
        raise HybridcastError(f"Cannot use {settings.kafka_name}: {str(error).rstrip('.')}.") from None
