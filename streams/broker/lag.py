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
    """A fetch tells where its partition ends. A worker that is busy or stuck does not fetch, so then this asks."""

    def __init__(self, settings: Settings, batches: BatchConsumer) -> None:
        self._settings, self._batches = settings, batches
        self._ends: dict[TopicPartition, int] = {}

    def __call__(self) -> int:
        batches = self._batches
        return sum(
            max(0, (batches.highwater(partition) or 0) - handled, self._ends.get(partition, 0) - handled)
            for partition, handled in batches.own_handled().items()
        )

    async def run(self) -> None:
        while True:
            await asyncio.sleep(ASK_SECONDS)
            self._ends = {}
            if self._batches.is_behind:
                with suppress(KafkaError, TimeoutError):  # The probes report a broker that is away.
                    await self._ask_while_behind()

    async def _ask_while_behind(self) -> None:
        await asyncio.sleep(ASK_SECONDS)  # Most batches are over before a connection would be worth it.
        if not self._batches.is_behind:
            return
        consumer = AIOKafkaConsumer(**client_options(self._settings), request_timeout_ms=5000)
        try:
            await consumer.start()
            while self._batches.is_behind:
                self._ends = await consumer.end_offsets([TopicPartition(*own) for own in self._batches.own_handled()])
                await asyncio.sleep(ASK_SECONDS)
        finally:
            await consumer.stop()
