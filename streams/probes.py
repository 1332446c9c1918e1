"""Polling Kafka and Redis, so that /readyz can report a server that is down or hung."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable

from aiokafka import AIOKafkaClient
from aiokafka.errors import KafkaConnectionError

from streams.broker.topics import client_options
from streams.outages import is_outage
from streams.settings import Settings

PROBE_SECONDS = 1
SILENCE_SECONDS = 5  # A server that hangs gives no error, so one that has not answered for this long is down.


class Probe:
    """Polls one server. Without it, an idle worker would not notice an outage and a blocked one could not report it."""

    def __init__(self, server: str, ask: Callable[[], Awaitable[object]]) -> None:
        self._server, self._ask = server, ask
        self._answered = -math.inf

    @property
    def obstacle(self) -> str | None:
        return f"waiting for {self._server}" if time.monotonic() - self._answered > SILENCE_SECONDS else None

    async def run(self) -> None:
        while True:
            try:
                await self._ask()
                self._answered = time.monotonic()
            except Exception as error:
                if not is_outage(error):
                    raise
                self._answered = -math.inf
            await asyncio.sleep(PROBE_SECONDS)


class KafkaPing:
    """A metadata request. It has its own connection, so that it does not queue behind the worker's outputs."""

    def __init__(self, settings: Settings) -> None:
        self._client = AIOKafkaClient(**client_options(settings), request_timeout_ms=1000 * SILENCE_SECONDS)
        self._topic = settings.topic("counts")
        self._connected = False

    async def __call__(self) -> None:
        if not self._connected:
            await self._client.bootstrap()
            self._client.set_topics([self._topic])  # Otherwise each answer would describe every topic.
            self._connected = True
        # The second try has a new connection. A broker ends the old one when its token expires, and that is no outage.
        if not (await self._client.force_metadata_update() or await self._client.force_metadata_update()):
            raise KafkaConnectionError

    async def close(self) -> None:
        await self._client.close()
