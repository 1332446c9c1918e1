"""How many records a worker has yet to handle."""

import asyncio
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from streams.broker.faust_consumer import BatchConsumer
from streams.broker.topics import client_options
from streams.settings import Settings

ASK_SECONDS = 1


class Lag:
    """Call it for the number of records waiting in this worker's partitions.

    Each fetch reports where its partitions end. A busy or stuck worker does not fetch, so `run` then asks the broker.
    """

    def __init__(self, settings: Settings, consumer: BatchConsumer) -> None:
        self._settings, self._consumer = settings, consumer
        self._ends: dict[TopicPartition, int] = {}

    def __call__(self) -> int:
        return sum(
            max(0, (self._consumer.highwater(partition) or 0) - handled, self._ends.get(partition, 0) - handled)
            for partition, handled in self._consumer.assigned_handled().items()
        )

    async def run(self) -> None:
        while True:
            await asyncio.sleep(ASK_SECONDS)
            self._ends = {}
            if self._consumer.is_behind:
                with suppress(KafkaError, TimeoutError):  # The probes report a broker that is away.
                    await self._ask_while_behind()

    async def _ask_while_behind(self) -> None:
        await asyncio.sleep(ASK_SECONDS)  # Most batches are over before a connection would be worth it.
        if not self._consumer.is_behind:
            return
        client = AIOKafkaConsumer(**client_options(self._settings), request_timeout_ms=5000)
        try:
            await client.start()
            while self._consumer.is_behind:
                partitions = [TopicPartition(*partition) for partition in self._consumer.assigned_handled()]
                self._ends = await client.end_offsets(partitions)
                await asyncio.sleep(ASK_SECONDS)
        finally:
            await client.stop()
