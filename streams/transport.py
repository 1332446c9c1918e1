"""Faust's consumer, changed to hand the agent whole fetches and to commit only what the agent has finished.

Stock Faust costs about 450 µs a record, and acknowledges a record whose agent raised. Everything that relies on private
parts of Faust or aiokafka is in this module, and is the reason why both are pinned.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import faust
from aiokafka import ConsumerRecord
from faust.app import BootStrategy
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage

FETCH_WAIT_MS = 100  # Faust fixes it at 1500, and the embedded broker always waits it out.


@dataclass
class Batch:
    """One fetch, across partitions. `follows` holds where the fetch before it ended, if there was no seek between."""

    records: list[ConsumerRecord]
    ends: dict[TP, int]
    follows: dict[TP, int]


class _ShortWaitThread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: driver.Transport) -> Any:
        consumer = super()._create_worker_consumer(transport)
        consumer._fetch_max_wait_ms = FETCH_WAIT_MS
        return consumer

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust's stall warnings expect events from every partition, and a batch travels under only one."""


class BatchConsumer(driver.Consumer):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._fetched: dict[TP, int] = {}
        self._finished: dict[TP, int] = {}
        self._uncommitted: dict[TP, int] = {}

    def finish(self, batch: Batch) -> None:
        """Let the batch's offsets be committed. Refuses to commit past a batch that never reached the agent."""
        for partition, start in batch.follows.items():
            if start > self._finished.get(partition, 0):
                raise RuntimeError(f"Records of {partition} before offset {start} were fetched but not handled.")
        self._finished.update(batch.ends)
        self._uncommitted.update(batch.ends)

    def lag(self) -> int:
        if not self.flow_active or not self._finished:
            return 0
        assigned = self.assignment()
        return sum(max(0, (self.highwater(tp) or 0) - end) for tp, end in self._finished.items() if tp in assigned)

    async def seek_to_committed(self) -> Mapping[TP, int]:
        committed = await super().seek_to_committed()
        # aiokafka leaves a partition that has no commit wherever it has read to.
        if fresh := [partition for partition, offset in committed.items() if not offset or offset < 0]:
            await self._thread.seek_to_beginning(*fresh)
        self._fetched.clear()
        self._finished = {TP(*partition): max(offset or 0, 0) for partition, offset in committed.items()}
        return committed

    def _new_consumer_thread(self) -> _ShortWaitThread:
        return _ShortWaitThread(self, loop=self.loop, beacon=self.beacon)

    async def _getmany(self, active_partitions: set[TP] | None, timeout: float) -> Any:
        fetched = await super()._getmany(active_partitions, timeout)
        ends = {TP(*partition): records[-1].offset + 1 for partition, records in fetched.items() if records}
        if not ends:
            return {}
        follows = {partition: self._fetched[partition] for partition in ends if partition in self._fetched}
        self._fetched.update(ends)
        return {next(iter(ends)): [Batch([record for run in fetched.values() for record in run], ends, follows)]}

    def _to_message(self, tp: TP, record: Batch) -> ConsumerMessage:
        value: Any = record
        offset, generation = record.ends[tp] - 1, self.app.consumer_generation_id
        return ConsumerMessage(
            tp.topic, tp.partition, offset, 0.0, 0, [], None, value, None, 0, 0, tp, generation_id=generation
        )

    async def _add_gap(self, tp: TP, offset_from: int, offset_to: int) -> None:
        """The offsets between two batches are no gap."""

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
    """An app whose events each have a `Batch` as their value, and which neither produces nor serves HTTP."""

    BootStrategy = _ConsumeOnly

    @property
    def batches(self) -> BatchConsumer:
        assert isinstance(self.consumer, BatchConsumer)
        return self.consumer

    def _new_transport(self) -> _BatchTransport:
        return _BatchTransport(self.conf.broker_consumer, self)
