"""Apache Kafka and Redis, with deployments whose series are warm from the start."""

import os
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import msgspec

from benchmarks.speed.commands import WEEKS, default_bundle
from hybridcast.demo.processes import Child
from hybridcast.demo.simulation import TAGS, simulate
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.playback import Playback
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState, encode_state
from hybridcast_online.tables.panel import Panel
from streams.broker.sender import Record, Sender, panel_records
from streams.storage.registry import Registry
from streams.storage.series_store import StateStore, Stored
from streams.storage.sweep import Page, Sweep
from tests.servers.deployment import COMMAND, Deployment
from tests.servers.kafka import ApacheKafka
from tests.servers.redis import RedisServer

DISTINCT = 2000  # Series. Larger deployments hold copies of them under other names.
WEEKLY = Spec.of(Grid())
REFIT_AGE = WEEKS - WEEKS % WEEKLY.refit_interval + WEEKLY.refit_interval


class Servers(NamedTuple):
    folder: Path
    kafka: ApacheKafka
    redis: RedisServer

    def deployment(self) -> Deployment:
        return Deployment(self.folder, kafka=self.kafka.address, redis=self.redis.url, partitions=6)


@contextmanager
def servers() -> Iterator[Servers]:
    with (
        tempfile.TemporaryDirectory() as name,
        closing(ApacheKafka(folder := Path(name))) as kafka,
        closing(RedisServer(folder)) as redis,
    ):
        yield Servers(folder, kafka, redis)


def cpu_seconds(child: Child) -> float:
    fields = Path(f"/proc/{child.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(child: Child) -> float:
    found = re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{child.process.pid}/status").read_text())
    assert found
    return int(found[1]) / 1024


def publish_quietly(deployment: Deployment) -> None:
    """The default bundle, without the sweep that would follow."""
    client, prefix = deployment.redis, deployment.settings.prefix
    registry = Registry(client, prefix)
    registry.publish(default_bundle())
    swept = Page(registry.index().generation, Predictor(WEEKLY, default_bundle()).edition, [])
    Sweep(client, prefix, StateStore(client, prefix)).finish(swept)


@cache
def panel(totals: bool = False) -> Panel:
    """Not the series that the bundle was trained on."""
    tables = simulate(DISTINCT, REFIT_AGE, seed=1, platform=totals)
    return Panel.from_frames(*tables, Grid(), tags=TAGS if totals else ())


def first_period() -> int:
    return int(next(iter(panel().counts.values())).periods[0])


@cache
def warm_states(weeks: int, totals: bool) -> list[SeriesState]:
    """As a worker leaves them after a backfill and one live week."""
    playback, last = Playback(Predictor(WEEKLY, default_bundle()), Policy(), 1), first_period() + weeks - 1
    playback.backfill(panel(totals).between(None, last - 1))
    list(playback.play(panel(totals).between(last, last)))
    return list(playback.states.values())


class Week(NamedTuple):
    """What one week's records cost, in seconds."""

    worker: float  # Of CPU.
    redis: float
    broker: float
    elapsed: float


class Warm:
    """A deployment of so many series, each `weeks` old, that is sent one week after another."""

    def __init__(
        self, servers: Servers, deployment: Deployment, series: int, weeks: int = WEEKS, totals: bool = False
    ) -> None:
        self._servers, self.deployment, self._totals = servers, deployment, totals
        self.series, self._copies, self._next = series, range(series // DISTINCT), first_period() + weeks

    def store_states(self) -> None:
        store = StateStore(self.deployment.redis, self.deployment.settings.prefix)
        for copy in self._copies:
            states = warm_states(self._next - first_period(), self._totals)
            renamed = [msgspec.structs.replace(state, series=f"{state.series}_{copy}") for state in states]
            store.compare_and_set([Stored(state.series, data=encode_state(state)) for state in renamed])

    def start(self, command: list[str] = COMMAND) -> float:
        """The seconds until the worker is ready."""
        publish_quietly(self.deployment)
        started = time.monotonic()
        self.worker = self.deployment.start_worker(command)
        ready = time.monotonic() - started
        self.store_states()  # Only now, since a worker that finds states and no ranking asks for a sweep.
        return ready

    def records(self) -> list[Record]:
        """Those of the next week: all signals, and then all counts."""
        originals = list(panel_records(panel(self._totals).between(self._next, self._next), backfill=False))
        self._next += 1
        return [
            msgspec.structs.replace(record, series=f"{record.series}_{copy}")
            for record in originals
            for copy in self._copies
        ]

    def week(self) -> Week:
        records, children = self.records(), (self.worker, self._servers.redis.child, self._servers.kafka.child)
        before, started = [cpu_seconds(child) for child in children], time.monotonic()
        with closing(Sender(self.deployment.cluster)) as sender:
            sender.send(records, lambda count: None)
        while not self.deployment.cluster.has_handled(sender.ends):
            self.worker.check()
            time.sleep(0.2)
        worker, redis, broker = (cpu_seconds(child) - earlier for child, earlier in zip(children, before, strict=True))
        return Week(worker, redis, broker, time.monotonic() - started)

    def usual_week(self, weeks: int = 3) -> Week:
        """The median of a few, after one that fills the caches."""
        self.week()
        return sorted(self.week() for _ in range(weeks))[weeks // 2]
