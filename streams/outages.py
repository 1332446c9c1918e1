"""Riding out the time in which Kafka or Redis cannot be used, and telling when that is."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

import tenacity
from aiokafka import AIOKafkaClient
from aiokafka.errors import KafkaConnectionError, KafkaError, KafkaTimeoutError

from streams.broker.topics import client_options
from streams.settings import Settings
from streams.storage.checkpoint import StateLostError
from streams.storage.client import is_redis_outage

log = logging.getLogger(__name__)

PROBE_SECONDS = 1
SILENCE_SECONDS = 5  # A server that hangs gives no error, so one that has not answered for this long is away.
_REPEAT_SECONDS = 60

_Result = TypeVar("_Result")


def is_outage(error: BaseException) -> bool:
    if isinstance(error, KafkaError):
        return bool(error.retriable) or isinstance(error, KafkaTimeoutError)
    return isinstance(error, StateLostError | TimeoutError) or is_redis_outage(error)


class Retrier:
    """Runs one piece of work at a time, and retries it in place until it succeeds or `stopping` is set."""

    def __init__(self, stopping: asyncio.Event, retried: Callable[[], None]) -> None:
        self._stopping, self._retried = stopping, retried
        self._turn = asyncio.Lock()
        self._logged = -math.inf
        self.obstacle: str | None = None

    async def run(self, work: Callable[[], Awaitable[_Result]]) -> _Result:
        async def attempt() -> _Result:
            return await work()

        async with self._turn:
            retrying = tenacity.AsyncRetrying(
                retry=tenacity.retry_if_exception(is_outage),
                wait=tenacity.wait_exponential(0.2, max=2),
                stop=lambda _: self._stopping.is_set(),
                before_sleep=self._note,
                reraise=True,
            )
            result: _Result = await retrying(attempt)
            if self.obstacle:
                log.info("Going on")
            self.obstacle = None
            return result

    def _note(self, attempt: tenacity.RetryCallState) -> None:
        error = attempt.outcome.exception() if attempt.outcome else None
        assert error is not None
        if isinstance(error, StateLostError):
            obstacle, cause = "waiting for `hybridcast rebuild`", str(error)
        else:
            obstacle, cause = f"waiting for {'Redis' if is_redis_outage(error) else 'Kafka'}", repr(error)
        if obstacle != self.obstacle or time.monotonic() - self._logged > _REPEAT_SECONDS:
            log.log(logging.ERROR if isinstance(error, StateLostError) else logging.WARNING, "Waiting: %s", cause)
            self._logged = time.monotonic()
        self.obstacle = obstacle
        self._retried()


class Probe:
    """Keeps asking a server, since an idle worker would not learn that it is away, nor a blocked one say so."""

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
    """Has a connection of its own, so that it does not queue behind the worker's outputs."""

    def __init__(self, settings: Settings) -> None:
        self._client = AIOKafkaClient(**client_options(settings), request_timeout_ms=1000 * SILENCE_SECONDS)
        self._topic = settings.topic("counts")
        self._connected = False

    async def __call__(self) -> None:
        if not self._connected:
            await self._client.bootstrap()
            self._client.set_topics([self._topic])  # Or it would be told of every topic there is.
            self._connected = True
        if not await self._client.force_metadata_update():
            raise KafkaConnectionError

    async def close(self) -> None:
        await self._client.close()
