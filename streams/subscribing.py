"""Reading an output topic, outside any consumer group."""

from typing import NamedTuple

from kafka import KafkaConsumer

from streams.topics import Cluster, client_options


class Received(NamedTuple):
    key: bytes | None
    value: bytes | None  # None withdraws a forecast.


class Subscription:
    """Delivers the whole topic, or else whatever is produced once the constructor has returned."""

    def __init__(self, cluster: Cluster, name: str, from_beginning: bool) -> None:
        self._consumer = KafkaConsumer(
            **client_options(cluster.settings),
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            fetch_max_wait_ms=100,
        )
        partitions = cluster.partitions(name)
        self._consumer.assign(partitions)
        if from_beginning:
            return
        for partition, end in self._consumer.end_offsets(partitions).items():
            self._consumer.seek(partition, end)
        if cluster.embedded:  # Its end offsets are too low, and only a fetch tells the true ones.
            while None in (ends := [self._consumer.highwater(partition) for partition in partitions]):
                self._consumer.poll(100)
            for partition, end in zip(partitions, ends, strict=True):
                self._consumer.seek(partition, end)

    def poll(self, seconds: float) -> list[Received]:
        """What has arrived, waiting at most so long for the first record."""
        fetched = self._consumer.poll(int(1000 * seconds))
        return [Received(record.key, record.value) for records in fetched.values() for record in records]

    def close(self) -> None:
        self._consumer.close()
