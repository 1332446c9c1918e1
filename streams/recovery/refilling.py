"""Following the compacted topics, to refill one that was made anew and to keep each key in its partition."""

import asyncio

import redis

from streams.broker.topics import COMPACTED, Cluster, Described
from streams.recovery.backup import BackupWriter
from streams.storage.output_topics import OutputTopics
from streams.storage.reconciler_runs import forget_published
from streams.storage.registry import Registry


class Refiller:
    """`partitions` is kept up to date in place, for the worker's publishers."""

    def __init__(self, cluster: Cluster, client: redis.Redis, backup: BackupWriter, partitions: dict[str, int]) -> None:
        self._cluster, self._client, self._backup, self._partitions = cluster, client, backup, partitions
        self._prefix = cluster.settings.prefix
        self._topics = OutputTopics(client, self._prefix)
        self._adopted: dict[str, str] = {}

    def news(self) -> dict[str, Described]:
        """The topics that this worker has not adopted yet."""
        described = self._cluster.describe(*COMPACTED)
        return {
            name: topic for name, topic in described.items() if topic.partitions and topic.id != self._adopted.get(name)
        }

    async def adopt(self, news: dict[str, Described]) -> None:
        for name, topic in news.items():
            await asyncio.to_thread(self._adopt, name, topic)

    def _adopt(self, name: str, topic: Described) -> None:
        known, identity = self._topics.partitions(), f"{name}/{topic.id}"
        if identity not in known:
            if name == "backup":
                self._backup.forget_copies()
            elif name == "reconciled":
                forget_published(self._client, self._prefix)
            elif any(other.startswith(f"{name}/") for other in known):
                Registry(self._client, self._prefix).request_sweep()
        self._partitions[name] = self._topics.claim(identity, topic.partitions)
        self._backup.write_again()
        self._adopted[name] = topic.id
