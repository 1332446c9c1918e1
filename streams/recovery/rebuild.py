"""Restoring Redis from Kafka.

Records are applied on top of whatever Redis still has, which changes nothing in an intact state. So the same steps
mend an emptied Redis, one that has gone back in time and a single damaged value, and they can be repeated.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeVar

import msgspec
import redis
from kafka import TopicPartition
from kafka.consumer.fetcher import ConsumerRecord

from hybridcast_online.alerts.episodes import recall_episodes
from hybridcast_online.errors import FormatError, HybridcastError, RejectionError, quoted
from hybridcast_online.series.ingest import Observation, ingest
from hybridcast_online.series.state import SeriesState, encode_state
from streams.broker.range_reader import read_all, read_between
from streams.broker.topics import INPUTS, Cluster
from streams.dashboard.index import TrendIndex
from streams.records.decoding import Decoder
from streams.recovery.backup import Backup, read_backup
from streams.storage.checkpoint import Checkpoint
from streams.storage.registry import Registry
from streams.storage.series_store import StateStore, Stored
from streams.storage.serving import Serving
from streams.storage.stored_settings import claim_deployment
from streams.storage.sweep import Sweep

RECORDS_AT_ONCE = 200_000  # Bounds the memory. The more there are, the fewer times a series is read and written.
SERIES_AT_ONCE = 1000

# Takes a task's description and its number of steps, and returns a function to call with each number of steps done.
Progress = Callable[[str, int], Callable[[int], None]]
_Item = TypeVar("_Item")


@dataclass
class Report:
    records: int = 0
    series: int = 0
    bundles: int = 0
    warnings: list[str] = field(default_factory=list)


class _Published(msgspec.Struct):
    series: str
    revision: int
    active: list[str]


class Rebuild:
    def __init__(self, cluster: Cluster, client: redis.Redis, progress: Progress) -> None:
        self._cluster, self._client, self._progress = cluster, client, progress
        self._settings = settings = cluster.settings
        self._store = StateStore(client, settings.prefix)
        self._registry = Registry(client, settings.prefix)
        self._checkpoint = Checkpoint(client, settings.prefix)
        self._report = Report()

    def run(self) -> Report:
        """Restore Redis while the workers wait. They then emit every forecast, a lost one at a higher revision."""
        backup = read_backup(self._cluster)
        if backup.deployment:
            backup.deployment.check(self._settings.spec)
        claim_deployment(self._client, self._settings)
        self._checkpoint.begin_rebuild()
        self._restore_bundles(backup)

        # Uncommitted records are left to the workers, so that they raise their alerts. If the committed offsets have
        # expired, everything is replayed here.
        restored: dict[TopicPartition, int] = {}
        ends = self._cluster.committed() or self._cluster.ends(*INPUTS)
        self._warn_of_dropped_records()
        while True:
            self._restore_histories(restored, ends)
            self._restore_revisions()
            self._restore_episodes()
            restored = ends
            if self._cluster.committed().items() <= restored.items():
                break
            ends = restored | self._cluster.committed()  # A worker was finishing a batch.

        TrendIndex(self._client, self._settings.prefix).restore(self._cluster)
        self._registry.request_sweep()
        Sweep(self._client, self._settings.prefix, self._store).forget()
        self._checkpoint.end_rebuild(restored)
        return self._report

    def _restore_bundles(self, backup: Backup) -> None:
        bundles = []
        for entry in backup.index.standing():
            try:
                bundles.append(backup.bundle(entry))
            except HybridcastError as error:
                self._report.warnings.append(f"The bundle {entry.id} is not restored: {error}")
        self._registry.restore(backup.index, bundles)
        self._report.bundles = len(bundles)

    def _warn_of_dropped_records(self) -> None:
        for topic in sorted({partition.topic for partition, start in self._cluster.starts(*INPUTS).items() if start}):
            self._report.warnings.append(
                f"The oldest records of {topic} are gone, so restored histories may be short; "
                "send them again with --backfill."
            )

    def _restore_histories(self, starts: dict[TopicPartition, int], ends: dict[TopicPartition, int]) -> None:
        advanced = self._progress("Replaying the input", sum(ends.values()) - sum(starts.values()))
        decoder, spec = Decoder(self._settings), self._settings.spec
        observations: dict[str, list[Observation]] = defaultdict(list)

        def apply(states: list[SeriesState]) -> None:
            for state in states:
                received = observations[state.series]
                signals = list({observation.signal for observation in received if observation.signal})
                if ingest(state, received, spec, signals, self._settings.max_signals).forecast:
                    state.issued = None

        def accepted() -> Iterator[Observation]:
            for record in read_between(self._cluster, starts, ends):
                with suppress(RejectionError):  # It is on the rejected topic already.
                    yield decoder.observe(record)

        for batch in _batches(accepted(), RECORDS_AT_ONCE):
            observations.clear()
            for observation in batch:
                observations[observation.series].append(observation)
            self._update(observations, apply)
            self._report.records += len(batch)
            advanced(len(batch))

    def _restore_revisions(self) -> None:
        """Take each series' revision and open episodes from its newest forecast, which subscribers have seen."""
        newest: dict[str, _Published] = {}

        def apply(states: list[SeriesState]) -> None:
            for state in states:
                if (published := newest[state.series]).revision > state.revision:
                    state.revision, state.issued = published.revision, None
                    state.active = published.active if state.as_of() is not None else []

        for records in _batches(map(_published, read_all(self._cluster, "forecasts")), RECORDS_AT_ONCE):
            newest.clear()
            by_revision = sorted(filter(None, records), key=lambda published: published.revision)
            newest |= {published.series: published for published in by_revision}
            self._update(newest, apply)

    def _restore_episodes(self) -> None:
        predictor = Serving(self._registry, self._settings.spec, lambda bundle, why: None).refresh()
        advanced = self._progress("Restoring the alert episodes", self._store.count())
        with_values: set[str] = set()

        def apply(states: list[SeriesState]) -> None:
            recall_episodes([state for state in states if state.issued is None], predictor, self._settings.policy)
            with_values.update(state.series for state in states if state.as_of() is not None)

        self._report.series = 0
        for page in self._store.pages():
            with_values.clear()
            self._update(page, apply)
            self._report.series += len(with_values)
            advanced(len(page))

    def _update(self, series: Iterable[str], apply: Callable[[list[SeriesState]], None]) -> None:
        """Change states in place. A damaged state starts afresh, and one from a newer release ends the rebuild."""
        for names in _batches(series, SERIES_AT_ONCE):
            self._store.list_names(names)
            while names:
                opened = [self._open(stored) for stored in self._store.load(names)]
                apply([state for _, state in opened])
                writes = [
                    stored._replace(data=data)
                    for stored, state in opened
                    if (data := encode_state(state)) != stored.data
                ]
                written = self._store.compare_and_set(writes)
                names = [write.series for write in writes if write.series not in written]

    def _open(self, stored: Stored) -> tuple[Stored, SeriesState]:
        try:
            return stored, stored.state()
        except FormatError as error:
            raise HybridcastError(f"Cannot restore {quoted(stored.series)}: {error}") from None
        except HybridcastError as error:
            self._report.warnings.append(f"Replaced the state of {quoted(stored.series)}: {error}")
            self._store.discard(stored.series)
            return Stored(stored.series), SeriesState(stored.series)


def _published(record: ConsumerRecord) -> _Published | None:
    try:
        return msgspec.json.decode(record.value or b"", type=_Published)
    except (msgspec.DecodeError, UnicodeDecodeError):  # A withdrawal, or a record that no worker wrote.
        return None


def _batches(items: Iterable[_Item], size: int) -> Iterator[list[_Item]]:
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch
