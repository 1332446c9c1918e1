"""What Redis remembers of the compacted topics: which it has written to, and over how many partitions.

A key of a compacted topic must stay in its partition, or its older records would outlive their replacement or their
withdrawal. So the keys are spread over the partitions that the topic had when a worker first saw it.
"""

from collections.abc import Mapping
from typing import cast

import redis


class OutputTopics:
    """A topic is named here as `NAME/ID`, since one that is made anew has another id."""

    def __init__(self, client: redis.Redis, prefix: str) -> None:
        self._client, self._key = client, f"{prefix}:topics"

    def partitions(self) -> dict[str, int]:
        stored = cast(dict[bytes, bytes], self._client.hgetall(self._key))
        return {topic.decode(): int(partitions) for topic, partitions in stored.items()}

    def claim(self, topic: str, partitions: int) -> int:
        """Note a topic's number of partitions unless one is noted, and return the number that holds."""
        self._client.hsetnx(self._key, topic, str(partitions))
        return self.partitions().get(topic, partitions)

    def restore(self, partitions: Mapping[str, int]) -> None:
        for topic, number in partitions.items():
            self._client.hset(self._key, topic, str(number))
