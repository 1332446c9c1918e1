"""Healing a Redis that has gone back in time, as after a failover. One worker does it, and the others wait."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress

import redis
from kafka.errors import KafkaError
from redis.exceptions import LockError

from hybridcast_online.errors import HybridcastError
from streams.broker.faust_consumer import SESSION_TIMEOUT
from streams.broker.topics import Cluster
from streams.metrics import Metrics
from streams.outages import is_outage
from streams.recovery.rebuild import Rebuild
from streams.settings import Settings
from streams.storage.checkpoint import BEHIND, EMPTIED, Checkpoint, Offsets, StateLostError

log = logging.getLogger(__name__)


def heals_itself(loss: StateLostError, settings: Settings) -> bool:
    return loss.status == BEHIND or (loss.status == EMPTIED and settings.auto_rebuild)


class Healer:
    def __init__(
        self,
        cluster: Cluster,
        client: redis.Redis,
        handled: Callable[[], Offsets],
        stopping: asyncio.Event,
        metrics: Metrics,
    ) -> None:
        self._cluster, self._client, self._settings = cluster, client, cluster.settings
        self._handled, self._stopping, self._metrics = handled, stopping, metrics
        self._checkpoint = Checkpoint(client, self._settings.prefix)
        self._lease_seconds = self._settings.session_timeout or SESSION_TIMEOUT
        # The lease only saves work: two healers are as safe as any two writers.
        name = f"{self._settings.prefix}:healer:lease"
        self._lease = client.lock(name, self._lease_seconds, blocking=False, thread_local=False)

    async def ensure_whole(self) -> None:
        """Return once Redis covers all that any worker has committed. Raises StateLostError while that must wait."""
        try:
            if loss := await asyncio.to_thread(self._loss):
                if not heals_itself(loss, self._settings):
                    raise loss
                await self._heal_under_lease()
        except KafkaError as error:
            raise TimeoutError(f"Kafka did not answer: {error}") from None

    def _loss(self) -> StateLostError | None:
        try:
            self._checkpoint.check(self._handled())
            self._checkpoint.check(self._cluster.committed_logs())
        except StateLostError as loss:
            return loss
        return None

    async def _heal_under_lease(self) -> None:
        if not await asyncio.to_thread(self._lease.acquire):
            raise StateLostError(BEHIND)
        renewing = asyncio.create_task(self._renew_lease())
        try:
            await asyncio.to_thread(self._heal)
        finally:
            renewing.cancel()
            with suppress(LockError):
                await asyncio.to_thread(self._lease.release)

    async def _renew_lease(self) -> None:
        while True:
            await asyncio.sleep(self._lease_seconds / 4)
            with suppress(redis.RedisError, redis.exceptions.RedisClusterException):
                await asyncio.to_thread(self._lease.reacquire)

    def _heal(self) -> None:
        if (loss := self._loss()) is None:  # The last holder of the lease has done it.
            return
        if not heals_itself(loss, self._settings):
            raise loss
        log.warning("Redis has lost state, so this worker replays what is missing")
        try:
            rebuild = Rebuild(self._cluster, self._client, lambda task, steps: self._stop_if_asked)
            report = rebuild.heal(self._handled(), emptied=loss.status == EMPTIED)
        except HybridcastError as error:
            if is_outage(error):
                raise
            raise StateLostError(BEHIND, f"Cannot heal the state in Redis: {error}") from None
        for warning in report.warnings:
            log.warning(warning)
        log.info("Healed the state in Redis by replaying %d records", report.records)
        self._metrics.healings.inc()

    def _stop_if_asked(self, steps: int) -> None:
        if self._stopping.is_set():
            raise StateLostError(BEHIND)
