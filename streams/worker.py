"""One worker: the Faust agent, the sweep, the reconciler and the HTTP routes, from start to stop."""

import asyncio
import gc
import logging
import os
import signal
import threading
import time
from collections.abc import Awaitable
from functools import partial
from typing import Any

import redis
from aiokafka.errors import KafkaError

from hybridcast_online.errors import HybridcastError
from streams.broker.faust_consumer import Fetch, batch_app
from streams.broker.lag import Lag
from streams.broker.producer import Publisher
from streams.broker.topics import Cluster, connect_kafka
from streams.dashboard.index import TrendIndex
from streams.dashboard.routes import Dashboard
from streams.metrics import Metrics
from streams.outages import Retrier, is_outage
from streams.pipeline import Pipeline
from streams.probes import KafkaPing, Probe
from streams.reconciler import Reconciler
from streams.records.decoding import seconds_of
from streams.recovery.backup import BackupWriter
from streams.routes import dashboard_address, http_app, serve_http
from streams.settings import Settings
from streams.storage.checkpoint import Checkpoint
from streams.storage.client import connect_redis
from streams.storage.durability import durability_risks
from streams.storage.registry import Registry
from streams.storage.series_store import StateStore
from streams.storage.serving import Serving
from streams.storage.stored_settings import claim_deployment, stored_deployment
from streams.storage.sweep import Sweep
from streams.storage.training_runs import TrainingRuns

log = logging.getLogger(__name__)

REGISTRY_POLL_SECONDS = 0.5
STOP_SECONDS = 20


def run_worker(settings: Settings) -> None:
    """Work until SIGINT or SIGTERM. Any fault but an outage ends it with an exception, and a restart resumes safely."""
    with connect_redis(settings) as client:
        with connect_kafka(settings) as cluster:
            _check_before_start(cluster, client)

        async def main() -> None:
            await _Worker(settings, client, cluster.embedded).run()

        try:
            asyncio.run(main())
        except KafkaError as error:
            raise HybridcastError(f"Cannot use {settings.kafka_name}: {error}.") from None


def _check_before_start(cluster: Cluster, client: redis.Redis) -> None:
    stored_deployment(client, cluster.settings)  # Refuses a newer layout, before any other key is misread.
    checkpoint = Checkpoint(client, cluster.settings.prefix)
    # Read Kafka's offsets before the checkpoint, because other workers advance the checkpoint before they commit.
    # Committed offsets can expire, so a deployment is new only if its forecasts topic is empty too.
    committed = cluster.committed()
    if not committed and not any(cluster.ends("forecasts").values()):
        checkpoint.establish()
    checkpoint.check(committed)
    claim_deployment(client, cluster.settings)
    TrendIndex(client, cluster.settings.prefix).request_if_absent()
    for risk in durability_risks(client) + cluster.retention_risks():
        log.warning(risk)


class _Worker:
    def __init__(self, settings: Settings, client: redis.Redis, embedded: bool) -> None:
        self._settings = settings
        self._stopping = asyncio.Event()
        self._failure: BaseException | None = None
        self._metrics = Metrics()
        self._retrier = Retrier(self._stopping, self._metrics.retries.inc)  # Batches and pages of a sweep take turns.
        self._checkpoint = Checkpoint(client, settings.prefix)
        self._ping = KafkaPing(settings)
        self._probes = [Probe("Kafka", self._ping), Probe("Redis", partial(asyncio.to_thread, self._checkpoint.ping))]

        self._app = batch_app(settings, embedded)
        inputs = self._app.topic(settings.topic("counts"), settings.topic("signals"))
        self._app.agent(inputs, name="forecast")(self._forecast)
        self._consumer = self._app.batch_consumer
        self._consumer.on_fetch = self._metrics.fetched.inc
        self._lag = Lag(settings, self._consumer)

        store = StateStore(client, settings.prefix)
        self._serving = Serving(Registry(client, settings.prefix), settings.spec, self._refused)
        self._publisher = Publisher(settings, idempotent=not embedded)
        index = TrendIndex(client, settings.prefix)
        self._pipeline = Pipeline(
            settings, self._consumer, store, self._checkpoint, self._serving, self._publisher, index, self._metrics
        )
        self._backup = BackupWriter(settings, client, self._publisher, self._check_state)
        self._sweep = Sweep(client, settings.prefix, store)

        self._reconciler = None
        if settings.group:
            publisher = Publisher(settings, idempotent=not embedded)
            self._reconciler = Reconciler(settings, client, self._serving, publisher, self._metrics, self._check_state)

        self._metrics.follow(self._serving, self._lag, lambda: self._obstacle() is None)
        self._training = TrainingRuns(client, settings.prefix)
        self._metrics.follow_training(self._training)
        self._dashboard = Dashboard(settings, client, self._serving, self._lag, self._obstacle)

    async def run(self) -> None:
        if caveat := self._serving.refresh().caveat:
            log.warning(caveat)
        self._sweep.start(self._serving.predictor.edition)
        # A batch makes many small objects that are all freed at its end, and the collector would keep walking them.
        gc.freeze()
        gc.set_threshold(100_000)
        for number in signal.SIGINT, signal.SIGTERM:
            asyncio.get_running_loop().add_signal_handler(number, self._stopping.set)
        async with serve_http(self._settings, http_app(self._metrics, self._obstacle, self._dashboard)):
            log.info("Dashboard at %s, with metrics at /metrics", dashboard_address(self._settings))
            work = [self._follow_registry(), self._consume(), self._training.follow()]
            work += [service.run() for service in (*self._probes, self._lag, self._reconciler) if service]
            following, *others = (asyncio.create_task(self._or_stop(each)) for each in work)
            await self._stopping.wait()
            deadline = threading.Timer(STOP_SECONDS, self._abandon)
            deadline.daemon = True
            deadline.start()
            await asyncio.gather(self._app.stop(), following)
            for task in others:
                task.cancel()
            await asyncio.gather(self._publisher.stop(), self._ping.close(), *others, return_exceptions=True)
        if self._fault:
            raise self._fault
        if self._failure:
            log.warning("Stopped during an outage; any unfinished batch is replayed at the next start")

    @property
    def _fault(self) -> BaseException | None:
        """The failure, unless it is an outage. An outage gets here only if a request to stop ended its retries."""
        return None if self._failure is None or is_outage(self._failure) else self._failure

    def _abandon(self) -> None:
        """Exit at once, because a thread that waits on a hung server cannot be cancelled.

        This is the same as a crash, which is safe at any step.
        """
        cause = f", after {self._fault!r}" if self._fault else ""
        log.warning("Stopping with work unfinished%s; it is replayed at the next start", cause)
        os._exit(1 if self._fault else 0)

    async def _forecast(self, stream: Any) -> None:
        """The Faust agent. A fault stops the worker, because Faust would restart the agent and skip the batch."""
        async for event in stream.noack().events():
            if self._failure is None:
                await self._or_stop(self._handle(event.value))
            event.ack()  # Only releases the event: offsets are committed through `finish` alone.

    async def _handle(self, fetch: Fetch) -> None:
        started = time.monotonic()
        await self._retrier.run(partial(self._pipeline.handle, fetch))
        self._metrics.batch_seconds.observe(time.monotonic() - started)
        self._metrics.end_to_end_seconds.observe(max(0.0, time.time() - min(map(seconds_of, fetch.records))))

    def _check_state(self) -> None:
        self._checkpoint.check(self._consumer.handled)

    async def _consume(self) -> None:
        await self._retrier.run(self._publisher.start)
        await self._app.start()
        while not self._app.crashed:
            await asyncio.sleep(0.2)
        raise HybridcastError(f"The Kafka consumer has failed: {self._app.crash_reason!r}.")

    async def _follow_registry(self) -> None:
        while not self._stopping.is_set():
            if not await self._retrier.run(self._sweep_page):
                await asyncio.sleep(REGISTRY_POLL_SECONDS)

    async def _sweep_page(self) -> bool:
        await self._backup.keep()
        await asyncio.to_thread(self._serving.refresh)
        page = await asyncio.to_thread(self._sweep.take, self._serving.generation, self._serving.predictor.edition)
        if page:
            await self._pipeline.resend(page.series)
            await asyncio.to_thread(self._sweep.finish, page)
        return page is not None

    async def _or_stop(self, work: Awaitable[None]) -> None:
        try:
            await work
        except Exception as error:
            self._failure = self._fault or error
            self._stopping.set()

    def _refused(self, bundle: str, reason: str) -> None:
        self._metrics.bundles_refused.inc()
        log.error("Refused the bundle %s: %s", bundle, reason)

    def _obstacle(self) -> str | None:
        if self._stopping.is_set():
            return "stopping"
        joining = self._app.rebalancing or not self._app.flow_control.is_active()
        obstacles = self._retrier.obstacle, *(probe.obstacle for probe in self._probes)
        return next(filter(None, obstacles), "joining the consumer group" if joining else None)
