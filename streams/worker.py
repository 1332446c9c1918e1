"""One worker: the Faust agent, the sweep and the HTTP routes, from start to stop."""

import asyncio
import logging
import signal
import tempfile
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import redis
import tenacity
from aiokafka.errors import KafkaError, KafkaTimeoutError

from hybridcast_online.errors import HybridcastError
from streams.metrics import Metrics
from streams.pipeline import Pipeline, seconds_of
from streams.publishing import Publisher
from streams.registry import Registry
from streams.routes import serve_http
from streams.serving import Serving
from streams.settings import Settings
from streams.store import StateStore, connect_redis
from streams.sweep import Sweep
from streams.topics import connect_kafka
from streams.transport import Batch, BatchApp

log = logging.getLogger(__name__)

BATCH_RECORDS = 5000
BATCHES_AHEAD = 4
REGISTRY_POLL_SECONDS = 0.5
STOP_SECONDS = 20
SESSION_TIMEOUT = 30
EMBEDDED_SESSION_TIMEOUT = 6  # A join takes that broker half of it.

_Result = TypeVar("_Result")


def run_worker(settings: Settings) -> None:
    """Work until SIGINT or SIGTERM. Any fault but an outage ends it with an exception, and a restart resumes safely."""
    with connect_redis(settings) as client, tempfile.TemporaryDirectory(prefix="hybridcast-") as scratch:
        with connect_kafka(settings) as cluster:
            embedded = cluster.embedded

        async def main() -> None:
            await _Worker(settings, client, embedded, scratch).run()

        asyncio.run(main())


class _Worker:
    def __init__(self, settings: Settings, client: redis.Redis, embedded: bool, scratch: str) -> None:
        self._settings = settings
        self._store = StateStore(client, settings.prefix)
        self._metrics = Metrics()
        self._serving = Serving(Registry(client, settings.prefix), settings.spec, self._refused)
        self._publisher = Publisher(settings, idempotent=not embedded)
        self._pipeline = Pipeline(settings, self._store, self._serving, self._publisher, self._metrics)
        self._sweep = Sweep(client, settings.prefix, self._store)
        self._turn = asyncio.Lock()  # Batches and pages of a sweep take turns.
        self._stopping = asyncio.Event()
        self._failure: BaseException | None = None
        self._in_outage = False

        self._app = _faust_app(settings, embedded, scratch)
        inputs = self._app.topic(settings.topic("counts"), settings.topic("signals"))
        self._app.agent(inputs, name="forecast")(self._forecast)
        self._metrics.follow(self._serving, self._app.batches.lag)

    async def run(self) -> None:
        self._store.claim(self._settings.spec)
        self._serving.refresh()
        for number in signal.SIGINT, signal.SIGTERM:
            asyncio.get_running_loop().add_signal_handler(number, self._stopping.set)
        async with serve_http(self._settings, self._metrics, self._obstacle):
            log.info("Metrics at http://%s:%d/metrics", self._settings.http_host, self._settings.http_port)
            tasks = [asyncio.create_task(self._or_stop(work())) for work in (self._consume, self._follow_registry)]
            await self._stopping.wait()
            try:
                await asyncio.wait_for(asyncio.gather(self._app.stop(), tasks[1]), STOP_SECONDS)
            except TimeoutError:
                log.warning("Stopping with work unfinished; it is replayed at the next start")
            finally:
                tasks[0].cancel()
                await self._publisher.stop()
        if self._failure and _is_outage(self._failure):  # Only a request to stop ends the retries.
            log.warning("Stopped during an outage; the unfinished batch is replayed at the next start")
        elif self._failure:
            raise self._failure

    async def _forecast(self, stream: Any) -> None:
        """The agent. Faust would restart it past a batch that raised, so a fault stops the worker instead."""
        async for event in stream.noack().events():
            if self._failure is None:
                await self._or_stop(self._handle(event.value))
            event.ack()  # Only releases the event: offsets are committed through `finish` alone.

    async def _handle(self, batch: Batch) -> None:
        started = time.monotonic()
        await self._in_turn(partial(self._pipeline.handle, batch.records))
        self._app.batches.finish(batch)
        self._metrics.batch_seconds.observe(time.monotonic() - started)
        self._metrics.end_to_end_seconds.observe(max(0.0, time.time() - min(map(seconds_of, batch.records))))

    async def _consume(self) -> None:
        await self._in_turn(self._publisher.start)
        await self._app.start()
        while not self._app.crashed:
            await asyncio.sleep(0.2)
        raise HybridcastError(f"The Kafka consumer has failed: {self._app.crash_reason!r}.")

    async def _follow_registry(self) -> None:
        while not self._stopping.is_set():
            if not await self._in_turn(self._sweep_page):
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._stopping.wait(), REGISTRY_POLL_SECONDS)

    async def _sweep_page(self) -> bool:
        await asyncio.to_thread(self._serving.refresh)
        page = await asyncio.to_thread(self._sweep.take, self._serving.generation)
        if page:
            await self._pipeline.resend(page.series)
            await asyncio.to_thread(self._sweep.finish, page)
        return page is not None

    async def _in_turn(self, work: Callable[[], Awaitable[_Result]]) -> _Result:
        """Do the work, and retry it in place for as long as Kafka or Redis is away."""
        async with self._turn:
            retrying = tenacity.AsyncRetrying(
                retry=tenacity.retry_if_exception(_is_outage),
                wait=tenacity.wait_exponential(0.2, max=5),
                stop=lambda _: self._stopping.is_set(),
                before_sleep=self._note_outage,
                reraise=True,
            )
            result: _Result = await retrying(_awaited, work)
            self._in_outage = False
            return result

    async def _or_stop(self, work: Awaitable[None]) -> None:
        try:
            await work
        except Exception as error:
            self._failure = self._failure or error
            self._stopping.set()

    def _note_outage(self, attempt: tenacity.RetryCallState) -> None:
        self._in_outage = True
        self._metrics.retries.inc()
        log.warning("Retrying after %r", attempt.outcome.exception() if attempt.outcome else None)

    def _refused(self, bundle: str, reason: str) -> None:
        self._metrics.bundles_refused.inc()
        log.error("Refused the bundle %s: %s", bundle, reason)

    def _obstacle(self) -> str | None:
        if self._stopping.is_set():
            return "stopping"
        if self._in_outage:
            return "waiting for Kafka or Redis"
        if self._app.rebalancing or not self._app.flow_control.is_active():
            return "joining the consumer group"
        return None


def _faust_app(settings: Settings, embedded: bool, scratch: str) -> BatchApp:
    session = settings.session_timeout or (EMBEDDED_SESSION_TIMEOUT if embedded else SESSION_TIMEOUT)
    return BatchApp(
        settings.prefix,
        broker=[f"kafka://{server}" for server in settings.brokers],
        broker_client_id=settings.prefix,
        broker_commit_interval=1,
        broker_heartbeat_interval=min(3, session / 6),
        broker_max_poll_records=BATCH_RECORDS,
        broker_request_timeout=max(90, 3 * session),
        broker_session_timeout=session,
        consumer_auto_offset_reset="earliest",
        datadir=scratch,
        key_serializer="raw",
        value_serializer="raw",
        stream_buffer_maxsize=BATCHES_AHEAD,
        table_standby_replicas=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
    )


async def _awaited(work: Callable[[], Awaitable[_Result]]) -> _Result:
    return await work()


def _is_outage(error: BaseException) -> bool:
    if isinstance(error, KafkaError):
        return bool(error.retriable) or isinstance(error, KafkaTimeoutError)
    if isinstance(error, redis.AuthenticationError):
        return False
    return isinstance(error, redis.ConnectionError | redis.TimeoutError | redis.ReadOnlyError | TimeoutError)
