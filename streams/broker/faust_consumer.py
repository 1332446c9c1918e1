"""Faust's consumer, changed to hand the agent whole fetches and to commit only what the agent has finished.

Stock Faust costs about 450 µs a record, and acknowledges a record whose agent raised. This module relies on private
parts of Faust and aiokafka, which is why both are pinned.
"""

import asyncio
import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import faust
from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.errors import CommitFailedError, IllegalStateError
from faust.app import BootStrategy
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage

from streams.security import kafka_security
from streams.settings import Settings

log = logging.getLogger(__name__)

FETCH_RECORDS = 5000
# A fetch of at least BURST_RECORDS is a burst. The consumer then goes on fetching into the same batch, for at most
# GATHER_SECONDS and up to BATCH_RECORDS.
BURST_RECORDS = 500
GATHER_SECONDS = 0.5
BATCH_RECORDS = 25_000
BATCHES_AHEAD = 1  # Nothing more is fetched while so many wait, which bounds the memory that a backlog takes.
PATIENCE_SECONDS = 1  # How long to wait for a busy agent before fetching ahead of it.
FETCH_WAIT_MS = 100  # Faust fixes it at 1500, and the embedded broker always waits it out.
SESSION_TIMEOUT = 30
EMBEDDED_SESSION_TIMEOUT = 6  # Short, because the embedded broker takes half of it to let a worker join.


@dataclass
class Fetch:
    """The records of one batch, from any number of partitions."""

    records: list[ConsumerRecord]
    ends: dict[TP, int]  # The offset after each partition's last record.
    follows: dict[TP, int]  # Where each partition's previous fetch ended, unless a seek came between the two.
    seeks: int  # How many seeks the consumer had made before this fetch.


class _ShortWaitThread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: driver.Transport) -> Any:
        consumer = super()._create_worker_consumer(transport)
        consumer._fetch_max_wait_ms = FETCH_WAIT_MS
        return consumer

    async def _commit(self, offsets: Mapping[TP, int]) -> bool:
        """Faust would crash on a commit that a rebalance has overtaken, which only means that records are replayed."""
        consumer = self._ensure_consumer()
        try:
            await consumer.commit({TopicPartition(*partition): end for partition, end in offsets.items()})
        except (CommitFailedError, IllegalStateError) as error:
            log.info("A commit was refused, and its records will be replayed: %r", error)
            return False
        return True

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Turn off Faust's stall warnings. They expect events from every partition, and a fetch is filed under one."""


class BatchConsumer(driver.Consumer):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._fetched: dict[TP, int] = {}
        self._finished: dict[TP, int] = {}
        self._uncommitted: dict[TP, int] = {}
        self._seeks = 0
        # Faust may seek in the middle of a fetch, which would then mix records from before and after the seek.
        self._positions = asyncio.Lock()
        self._agent_idle = asyncio.Event()
        self.on_fetch: Callable[[int], None] = lambda records: None

    def finish(self, fetch: Fetch) -> None:
        """Let the fetch's offsets be committed. Refuses to commit past a fetch that never reached the agent."""
        self._agent_idle.set()
        for partition, start in fetch.follows.items():
            if start > self._finished.get(partition, 0):
                if fetch.seeks != self._seeks:  # A seek has gone back past the gap, so its records come again.
                    return
                raise RuntimeError(f"Records of {partition} before offset {start} were fetched but not handled.")
        self._finished = self._finished | fetch.ends
        self._uncommitted.update(fetch.ends)

    @property
    def handled(self) -> dict[TP, int]:
        """How far our partitions have been handled, by this worker or an earlier owner.

        The dictionary is replaced and never changed in place, so any thread may read it.
        """
        return self._finished

    @property
    def is_behind(self) -> bool:
        """Whether records have been fetched and not yet handled."""
        return any(end > self._finished.get(partition, 0) for partition, end in self._fetched.items())

    def assigned_handled(self) -> dict[TP, int]:
        """The part of `handled` for the partitions assigned now. It is empty during a rebalance."""
        assigned = self.assignment() if self.flow_active and self._finished else ()
        return {partition: end for partition, end in self._finished.items() if partition in assigned}

    async def seek_to_committed(self) -> Mapping[TP, int]:
        async with self._positions:
            committed = await super().seek_to_committed()
            # aiokafka leaves a partition that has no commit wherever it has read to.
            if fresh := [partition for partition, offset in committed.items() if not offset or offset < 0]:
                await self._thread.seek_to_beginning(*fresh)
        self._fetched.clear()
        self._seeks += 1
        self._finished = {TP(*partition): max(offset or 0, 0) for partition, offset in committed.items()}
        return committed

    def on_buffer_full(self, tp: TP) -> None:
        """Do nothing, since a full queue blocks anyway.

        Faust would pause only the one partition that the fetch is filed under, and let the others go on.
        """

    def _new_consumer_thread(self) -> _ShortWaitThread:
        return _ShortWaitThread(self, loop=self.loop, beacon=self.beacon)

    async def _getmany(self, active_partitions: set[TP] | None, timeout: float) -> Any:
        if not self._agent_idle.is_set():
            # Wait, so that records arriving meanwhile make one batch and not many small ones that each cost as much.
            with suppress(TimeoutError):
                await asyncio.wait_for(self._agent_idle.wait(), PATIENCE_SECONDS)
            self._agent_idle.set()
            return {}  # The partitions may have changed.
        async with self._positions:
            fetched = await self._gather(active_partitions or set(), timeout)
        ends = {TP(*partition): records[-1].offset + 1 for partition, records in fetched.items() if records}
        if not ends:
            return {}
        follows = {partition: self._fetched[partition] for partition in ends if partition in self._fetched}
        self._fetched.update(ends)
        self._agent_idle.clear()
        self.on_fetch(sum(map(len, fetched.values())))
        records = [record for run in fetched.values() for record in run]
        return {next(iter(ends)): [Fetch(records, ends, follows, self._seeks)]}

    async def _gather(self, partitions: set[TP], timeout: float) -> dict[TP, list[ConsumerRecord]]:
        """Fetch once, or several times in a burst. Signals come first, so that a series is forecast only once."""
        gathered: dict[TP, list[ConsumerRecord]] = defaultdict(list)
        size, deadline = 0, math.inf
        while True:
            gathered_ends = {TP(*tp): records[-1].offset + 1 for tp, records in gathered.items()}
            ends = self._finished | self._fetched | gathered_ends
            signals = [tp for tp in partitions & self.assignment() if tp.topic.endswith(".signals")]
            waiting = {tp for tp in signals if (self.highwater(tp) or 0) > ends.get(tp, 0)}
            fetched = waiting and await super()._getmany(waiting, FETCH_WAIT_MS / 1000)
            fetched = fetched or await super()._getmany(partitions, timeout)
            for partition, records in fetched.items():
                gathered[partition] += records
                size += len(records)
            deadline, timeout = min(deadline, time.monotonic() + GATHER_SECONDS), 1.5 * FETCH_WAIT_MS / 1000
            if not fetched or not BURST_RECORDS <= size <= BATCH_RECORDS - FETCH_RECORDS or time.monotonic() > deadline:
                return gathered

    def _to_message(self, tp: TP, fetch: Fetch) -> ConsumerMessage:
        value: Any = fetch
        offset, generation = fetch.ends[tp] - 1, self.app.consumer_generation_id
        return ConsumerMessage(
            tp.topic, tp.partition, offset, 0.0, 0, [], None, value, None, 0, 0, tp, generation_id=generation
        )

    async def _add_gap(self, tp: TP, offset_from: int, offset_to: int) -> None:
        """Do nothing. Faust sees one offset for each fetch, and would take those in between for a gap."""

    def _filter_committable_offsets(self, tps: Iterable[TP]) -> dict[TP, int]:
        self._acked.clear()
        self._acked_index.clear()
        offsets, self._uncommitted = self._uncommitted, {}
        return offsets


class _BatchTransport(driver.Transport):
    Consumer = BatchConsumer


class _ConsumeOnly(BootStrategy):
    enable_kafka_producer = False
    enable_web = False


class BatchApp(faust.App):
    """An app whose events each have a `Fetch` as their value, and which neither produces nor serves HTTP."""

    BootStrategy = _ConsumeOnly

    @property
    def batch_consumer(self) -> BatchConsumer:
        assert isinstance(self.consumer, BatchConsumer)
        return self.consumer

    def _create_directories(self) -> None:
        """Create none. Faust needs them only for tables, and a worker keeps nothing on disk."""

    def _new_transport(self) -> _BatchTransport:
        return _BatchTransport(self.conf.broker_consumer, self)


def batch_app(settings: Settings, embedded: bool) -> BatchApp:
    session = settings.session_timeout or (EMBEDDED_SESSION_TIMEOUT if embedded else SESSION_TIMEOUT)
    return BatchApp(
        settings.prefix,
        broker=[f"kafka://{server}" for server in settings.brokers],
        broker_client_id=settings.prefix,
        broker_commit_interval=1,
        broker_credentials=_credentials(settings),
        broker_heartbeat_interval=min(3, session / 6),
        broker_max_poll_records=FETCH_RECORDS,
        broker_request_timeout=max(90, 3 * session),
        broker_session_timeout=session,
        consumer_auto_offset_reset="earliest",
        key_serializer="raw",
        value_serializer="raw",
        stream_buffer_maxsize=BATCHES_AHEAD,
        table_standby_replicas=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
    )


def _credentials(settings: Settings) -> faust.SASLCredentials | faust.SSLCredentials | None:
    options = kafka_security(settings)
    tls = options.get("ssl_context")
    if "sasl_mechanism" in options:
        user, password = options["sasl_plain_username"], options["sasl_plain_password"]
        mechanism = options["sasl_mechanism"]
        return faust.SASLCredentials(username=user, password=password, ssl_context=tls, mechanism=mechanism)
    return faust.SSLCredentials(tls) if tls else None
