"""Producing a worker's outputs. Faust's own producer is slow, and its `send` only buffers."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import msgspec
from aiokafka import AIOKafkaProducer

from streams.records import AlertRecord, ForecastRecord, RejectedRecord
from streams.settings import Settings


class Output(NamedTuple):
    topic: str  # Without the prefix.
    series: str | None
    record: ForecastRecord | AlertRecord | RejectedRecord | None  # None withdraws a forecast.


class Publisher:
    def __init__(self, settings: Settings, idempotent: bool) -> None:
        self._settings = settings
        self._idempotent = idempotent
        self._producer: AIOKafkaProducer | None = None

    async def publish(self, outputs: Sequence[Output]) -> None:
        """Return only once the broker has acknowledged every one."""
        if not outputs:
            return
        pending = []
        try:
            producer = await self.start()
            for topic, series, record in outputs:
                value = None if record is None else msgspec.json.encode(record)
                key = None if series is None else series.encode()
                pending.append(await producer.send(self._settings.topic(topic), value, key))
            # An idempotent producer retries for ever, which would hide an outage from /readyz.
            await asyncio.wait_for(asyncio.gather(*pending), 30)
        except Exception:
            await self.stop()  # What it still holds must not turn up after newer outputs.
            raise

    async def start(self) -> AIOKafkaProducer:
        if self._producer is None:
            self._producer = AIOKafkaProducer(
                bootstrap_servers=self._settings.brokers,
                client_id=self._settings.prefix,
                acks="all",
                enable_idempotence=self._idempotent,
                max_batch_size=256 * 1024,
                request_timeout_ms=15_000,
            )
            await self._producer.start()
        return self._producer

    async def stop(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            with suppress(TimeoutError):
                await asyncio.wait_for(producer.stop(), 2)
