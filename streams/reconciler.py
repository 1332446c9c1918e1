"""The reconciler. Every worker that has a grouping stands by, and the one that holds the lease publishes."""

import asyncio
import hashlib
import logging
import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import redis

from hybridcast_online.arrays import Floats
from hybridcast_online.hierarchy import parse_attributes
from hybridcast_online.hierarchy.closing import Closing
from hybridcast_online.hierarchy.forecasting import base_forecasts
from hybridcast_online.hierarchy.members import Nodes, gather, keep_filters
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.state import SeriesState
from streams.broker.faust_consumer import SESSION_TIMEOUT
from streams.broker.producer import Output, Publisher
from streams.metrics import Metrics
from streams.outages import is_outage
from streams.records.types import reconciled_records
from streams.settings import Settings
from streams.storage.checkpoint import Checkpoint
from streams.storage.reconciler_runs import Runs
from streams.storage.series_store import StateStore
from streams.storage.serving import Serving

log = logging.getLogger(__name__)

POLL_SECONDS = 0.5
QUIET_SECONDS = 1  # A burst of records is waited out, since each look reads every series,
BUSY_SECONDS = 60  # but for no longer than this.
REST = 3  # After a look, so many times its duration are left to the stream.
RETRY_SECONDS = 60  # After a fault that is no outage.
_AT_ONCE = 2000  # Records.


class _DeposedError(Exception):
    """The lease has gone, or the worker is stopping."""


class _Look(NamedTuple):
    digest: bytes  # Of all that the forecasts depend on.
    until: float  # When to look again even if nothing has changed.
    nodes: Nodes | None
    bands: Floats | None  # None if they are on the topic already, or there are no members.


class Reconciler:
    """It only reads the series, so a run may be repeated or abandoned at any point."""

    def __init__(
        self,
        settings: Settings,
        client: redis.Redis,
        serving: Serving,
        publisher: Publisher,
        metrics: Metrics,
        check_state: Callable[[], None],
    ) -> None:
        assert settings.group
        self._settings, self._attributes = settings, parse_attributes(settings.group)
        self._serving, self._publisher, self._metrics, self._check_state = serving, publisher, metrics, check_state
        self._store, self._checkpoint = StateStore(client, settings.prefix), Checkpoint(client, settings.prefix)
        self._lease_seconds = settings.session_timeout or SESSION_TIMEOUT
        self._runs = Runs(client, settings.prefix, self._lease_seconds)
        self._closing = Closing(self._attributes, settings.spec, settings.reconcile_grace)
        self._held_until = -math.inf
        self._last: tuple[object, _Look] | None = None  # With the mark that it was taken at.

    async def run(self) -> None:
        """Until cancelled."""
        self._metrics.reconciler_active.set_function(self._is_active)
        try:
            await asyncio.gather(self._keep_lease(), self._keep_current())
        finally:
            self._held_until = -math.inf
            await asyncio.gather(self._publisher.stop(), asyncio.to_thread(self._runs.release_lease))

    def _is_active(self) -> bool:
        return time.monotonic() < self._held_until

    async def _keep_lease(self) -> None:
        while True:
            asked = time.monotonic()
            try:
                held = await asyncio.to_thread(self._runs.hold_lease)
                self._held_until = asked + self._lease_seconds if held else -math.inf
            except Exception as error:
                if not is_outage(error):
                    raise
            await asyncio.sleep(min(1, self._lease_seconds / 4))

    async def _keep_current(self) -> None:
        while True:
            try:
                await self._await_news()
                started = time.monotonic()
                await self._reconcile()
                await asyncio.sleep(min(REST * (time.monotonic() - started), BUSY_SECONDS))
            except _DeposedError:
                self._last = None
                await asyncio.sleep(POLL_SECONDS)
            except Exception as error:
                # The stream goes on without it, and says so itself if Kafka or Redis is away.
                if not is_outage(error):
                    log.exception("Cannot reconcile")
                    self._metrics.reconciliations_failed.inc()
                await asyncio.sleep(QUIET_SECONDS if is_outage(error) else RETRY_SECONDS)

    async def _await_news(self) -> None:
        """Return when there is reason to look: records, a bundle, the end of a grace, or a run that is not whole."""
        mark, changed, pending = None, 0.0, math.inf
        while True:
            self._go_on()
            now, before, mark = time.monotonic(), mark, await asyncio.to_thread(self._mark)
            changed = now if mark != before else changed
            if self._last and self._last[0] == mark:
                look = self._last[1]
                if time.time() >= look.until or look.digest != await asyncio.to_thread(self._runs.published):
                    return
            elif now - changed >= QUIET_SECONDS or now - (pending := min(pending, now)) >= BUSY_SECONDS:
                return
            await asyncio.sleep(POLL_SECONDS)

    def _mark(self) -> object:
        return self._checkpoint.mark(), self._serving.generation

    async def _reconcile(self) -> None:
        mark = await asyncio.to_thread(self._mark)
        predictor = self._serving.predictor
        look = await asyncio.to_thread(self._look, predictor)
        if look.digest != await asyncio.to_thread(self._runs.published):
            await self._publish(look, predictor)
        self._last = mark, look._replace(bands=None)

    def _look(self, predictor: Predictor) -> _Look:
        method, spec = self._settings.reconcile, self._settings.spec
        closed = self._closing.newest(self._states(), time.time())
        nodes = closed and gather(self._states(), self._attributes, closed.first, closed.origin, spec)
        self._check_state()  # What was read from an emptied or half-restored Redis must not be published.
        look = _Look(_digest(nodes, method, predictor), closed.until if closed else math.inf, nodes, None)
        if nodes is None:
            return look
        if self._last and (earlier := self._last[1].nodes):
            keep_filters(nodes, earlier)
        if look.digest == self._runs.published():
            return look
        return look._replace(bands=base_forecasts(predictor, nodes, [method], self._go_on).reconciled(method))

    async def _publish(self, look: _Look, predictor: Predictor) -> None:
        if look.nodes and look.bands is None:  # It was whole a moment ago, so another has meddled.
            raise _DeposedError
        self._go_on()
        names = look.nodes.hierarchy.names if look.nodes else []
        run, withdrawn = await asyncio.to_thread(self._runs.begin, names)
        whole = False
        try:
            for rows in (slice(at, at + _AT_ONCE) for at in range(0, len(names), _AT_ONCE)):
                assert look.nodes
                assert look.bands is not None
                records = reconciled_records(look.nodes, look.bands, rows, self._settings.reconcile, run, predictor)
                await self._publisher.publish(
                    [Output("reconciled", *own) for own in zip(names[rows], records, strict=True)]
                )
                self._metrics.reconciled.inc(len(records))
                self._go_on()
            await self._publisher.publish([Output("reconciled", name, None) for name in withdrawn])
            whole = True
        finally:
            await asyncio.to_thread(self._runs.finish, run, *((look.digest, withdrawn) if whole else (b"", set())))
        if look.nodes:
            log.info("Reconciled %d groups as run %d, with %d members missing", len(names), run, look.nodes.missing[0])
        else:
            log.warning("No series has a tag that HYBRIDCAST_GROUP names, so there is nothing to reconcile")

    def _states(self) -> Iterator[SeriesState]:
        for state in self._store.states():
            self._go_on()
            yield state

    def _go_on(self, done: int = 0) -> None:
        """Called between pieces of long work, since a thread cannot be cancelled."""
        if not self._is_active():
            raise _DeposedError


def _digest(nodes: Nodes | None, method: str, predictor: Predictor) -> bytes:
    digest = hashlib.sha256(repr((method, predictor.bundle_id)).encode())
    if nodes:
        digest.update(np.array([nodes.members, nodes.missing, nodes.negative]).tobytes())
        for state in nodes.states:
            for name, history in (state.series, state.counts), *state.signals.items():
                digest.update(repr((name, history.start)).encode() + history.values.tobytes())
    return digest.hexdigest().encode()
