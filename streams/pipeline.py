"""From input records to acknowledged outputs, in the order that makes a crash at any point harmless."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

from aiokafka import ConsumerRecord

from hybridcast_online import engine
from hybridcast_online.errors import RejectionError, quoted
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.ingest import Observation
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.state import SeriesState, encode_state
from streams.broker.producer import Output, Publisher
from streams.dashboard.index import TrendIndex
from streams.metrics import Metrics
from streams.records.decoding import Decoder
from streams.records.types import AlertRecord, ForecastRecord, RejectedRecord, alert_record, forecast_records
from streams.settings import Settings
from streams.storage.series_store import StateStore, Stored
from streams.storage.serving import Serving

log = logging.getLogger(__name__)

SERIES_AT_ONCE = 1000  # Bounds the memory of a batch, and how long its first forecasts wait for its last.
PAYLOAD_SHOWN = 1024  # Bytes of a rejected record that the rejected topic repeats.


@dataclass
class _Task:
    """What one series is owed. `resend` asks for its forecast, changed or not; its records have then been reported."""

    observations: list[Observation] = field(default_factory=list)
    sources: list[ConsumerRecord] = field(default_factory=list)
    resend: bool = False

    def rejections(self, series: str, refused: list[tuple[Observation, RejectionError]]) -> list[Output]:
        errors = {id(observation): error for observation, error in refused}
        pairs = zip(self.observations, self.sources, strict=True) if errors and not self.resend else ()
        return [_rejection(source, errors[id(own)], series) for own, source in pairs if id(own) in errors]


class _Stepped(NamedTuple):
    stored: Stored  # The new state, under the version that it follows.
    changed: bool
    outcome: engine.Outcome
    outputs: list[Output]


@dataclass
class _Applied:
    """What step 1 left to do."""

    predictor: Predictor
    outputs: list[Output] = field(default_factory=list)
    emitting: dict[str, bytes] = field(default_factory=dict)  # The version of each series that has outputs.
    conflicts: dict[str, _Task] = field(default_factory=dict)
    accepted: int = 0  # Records.


class Pipeline:
    """Both verbs may be repeated after any failure. Blocking work runs in a thread, so the probes keep answering.

    `check_state` raises if Redis has lost state, in which case a series that has none need not be new.
    """

    def __init__(
        self,
        settings: Settings,
        store: StateStore,
        serving: Serving,
        publisher: Publisher,
        metrics: Metrics,
        check_state: Callable[[], None],
        index: TrendIndex,
    ) -> None:
        self._settings, self._check_state, self._index = settings, check_state, index
        self._decoder = Decoder(settings)
        self._thread = ThreadPoolExecutor(1)  # Always the same, since the allocator keeps memory for each thread.
        self._store, self._serving, self._publisher, self._metrics = store, serving, publisher, metrics

    async def handle(self, records: Sequence[ConsumerRecord]) -> None:
        """Apply records. Once this returns, their offsets may be committed (step 4)."""
        tasks, rejections = self._decode(records)
        await self._publish(rejections)
        remaining = iter(tasks.items())
        while part := dict(islice(remaining, SERIES_AT_ONCE)):
            await self._settle(part)

    async def resend(self, series: Sequence[str]) -> None:
        """Emit these series' forecasts, by the serving bundle."""
        await self._settle({name: _Task(resend=True) for name in series})

    async def _settle(self, tasks: dict[str, _Task]) -> None:
        while tasks:
            # 1. Compare-and-set each series' new state, with its outputs noted as unsent.
            applied = await asyncio.get_running_loop().run_in_executor(self._thread, self._apply, tasks)
            # 2. Produce the outputs of what was stored, and await the broker's acknowledgements.
            await self._publish(applied.outputs)
            await asyncio.to_thread(self._index.note, applied.outputs)
            # 3. Note them sent. Where the state has moved on, ours may have landed after newer ones.
            outdated = await asyncio.to_thread(self._store.note_sent, applied.emitting)
            # So it is if the bundle has changed, as its sweep may have passed before a new series was written.
            if await asyncio.to_thread(self._serving.refresh) is not applied.predictor:
                outdated = list(applied.emitting)
            # The records go along, in case the state did not move on but back, with a Redis that lost our write.
            tasks = applied.conflicts | {series: replace(tasks[series], resend=True) for series in outdated}

    def _apply(self, tasks: dict[str, _Task]) -> _Applied:
        loaded = self._store.load(list(tasks))
        # Read after the states: a sweep that follows a newer bundle then either is in them or conflicts with the write.
        applied = _Applied(self._serving.refresh())
        self._check_state()
        stepped = self._step(loaded, tasks, applied)
        versions = {own.stored.series: own.stored.version for own in stepped if not own.changed}
        versions |= self._store.compare_and_set([own.stored for own in stepped if own.changed])
        for own in stepped:
            series = own.stored.series
            if series in versions:
                self._collect(applied, own, tasks[series], versions[series])
            else:
                applied.conflicts[series] = tasks[series]
        self._metrics.observations.inc(applied.accepted)
        self._metrics.conflicts.inc(len(applied.conflicts))
        return applied

    def _step(self, loaded: list[Stored], tasks: dict[str, _Task], applied: _Applied) -> list[_Stepped]:
        """Run the engine. If it fails, halve the batch until the series at fault is alone, and reject its records."""
        reason = "unreadable_state"
        try:
            states = [stored.state() for stored in loaded]
            reason = "internal_error"
            outcomes = engine.step(
                applied.predictor,
                states,
                [tasks[stored.series].observations for stored in loaded],
                [tasks[stored.series].resend or stored.unsent for stored in loaded],
                self._settings.max_signals,
                self._settings.policy,
            )
            grid = applied.predictor.spec.grid
            records = iter(forecast_records([(own.state, own.forecast) for own in outcomes if own.forecast], grid))
            return [
                _stepped(stored, own, next(records) if own.forecast else None, grid)
                for stored, own in zip(loaded, outcomes, strict=True)
            ]
        except MemoryError:
            raise
        except Exception as error:
            if len(loaded) == 1:
                series = loaded[0].series
                log.error("Cannot handle %s: %s", quoted(series), error, exc_info=reason == "internal_error")
                self._metrics.series_failed.labels(reason).inc()
                refusal = RejectionError(reason, str(error) or repr(error))
                applied.outputs += [_rejection(source, refusal, series) for source in tasks[series].sources]
                return []
        half = len(loaded) // 2
        return self._step(loaded[:half], tasks, applied) + self._step(loaded[half:], tasks, applied)

    def _collect(self, applied: _Applied, stepped: _Stepped, task: _Task, version: bytes) -> None:
        series, outcome = stepped.stored.series, stepped.outcome
        applied.outputs += task.rejections(series, outcome.refused) + stepped.outputs
        if stepped.outputs:
            applied.emitting[series] = version
        if not task.resend:
            applied.accepted += len(task.observations) - len(outcome.refused)
        if outcome.scored:
            self._metrics.score(*outcome.scored)

    def _decode(self, records: Sequence[ConsumerRecord]) -> tuple[dict[str, _Task], list[Output]]:
        tasks: dict[str, _Task] = defaultdict(_Task)
        rejections = []
        for record in records:
            try:
                observation = self._decoder.observe(record)
            except RejectionError as error:
                rejections.append(_rejection(record, error, None))
            else:
                task = tasks[observation.series]
                task.observations.append(observation)
                task.sources.append(record)
        return dict(tasks), rejections

    async def _publish(self, outputs: list[Output]) -> None:
        await self._publisher.publish(outputs)
        for output in outputs:
            if isinstance(output.record, AlertRecord):
                self._metrics.alerts.labels(output.record.kind).inc()
            elif isinstance(output.record, RejectedRecord):
                self._metrics.rejected.labels(output.record.reason).inc()
        self._metrics.forecasts.inc(sum(output.topic == "forecasts" for output in outputs))


def _stepped(stored: Stored, outcome: engine.Outcome, record: ForecastRecord | None, grid: Grid) -> _Stepped:
    state, outputs = outcome.state, []
    if outcome.emit:
        outputs.append(Output("forecasts", state.series, record))
        outputs += [Output("alerts", state.series, alert_record(state, alert, grid)) for alert in state.unsent]
    data = encode_state(state)
    changed = data != (stored.data or encode_state(SeriesState(state.series)))
    return _Stepped(Stored(stored.series, stored.version, data, outcome.emit), changed, outcome, outputs)


def _rejection(source: ConsumerRecord, error: RejectionError, series: str | None) -> Output:
    record = RejectedRecord(
        reason=error.reason,
        message=str(error),
        topic=source.topic,
        partition=source.partition,
        offset=source.offset,
        payload=(source.value or b"")[:PAYLOAD_SHOWN].decode(errors="backslashreplace"),
    )
    return Output("rejected", series or (source.key or b"")[:PAYLOAD_SHOWN].decode(errors="replace") or None, record)
