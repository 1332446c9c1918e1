"""Live weeks through a real worker, on Apache Kafka and Redis."""

import os
import pickle
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import chdir, closing

import numpy as np

from benchmarks.parts import header, row, verdict
from benchmarks.speed import rig, usual
from benchmarks.speed.commands import SERIES, WEEKS, default_bundle
from benchmarks.speed.rig import Warm, Week
from hybridcast.demo.processes import Child
from streams.broker.sender import Sender
from streams.broker.subscriptions import Subscription
from streams.storage.registry import Registry
from tests.servers.deployment import eventually

TICK_SECONDS = 0.02


def week() -> Iterator[str]:
    with rig.servers() as servers:
        with servers.deployment() as deployment:
            warm = Warm(servers, deployment, SERIES)
            ready, worker_week = warm.start(), warm.usual_week()
            rate = SERIES / worker_week.worker / 10
            median, tail = np.percentile(_latencies(warm, rate), [50, 99]) * 1000
        with servers.deployment() as deployment:
            warm = Warm(servers, deployment, SERIES)
            warm.start([sys.executable, "-m", "benchmarks.speed.fixed"])
            fixed = warm.usual_week()
        with servers.deployment() as deployment:
            usual_build_week = _usual_build(Warm(servers, deployment, SERIES))

    def cells(name: str, cost: Week) -> list[str]:
        return [name, *(f"{1e6 * seconds / SERIES:,.0f}" for seconds in cost[:3]), f"{SERIES / cost.worker:,.0f}"]

    yield header(
        "µs of CPU a series", "Worker", "Redis", "Broker", "Series a worker-second", "Ours to it", "Target", ""
    )
    yield row([*cells("hybridcast", worker_week), "", "", ""])
    for name, cost, target in ("The usual build", usual_build_week, 10), ("Fixed output", fixed, 0.5):
        ratio = cost.worker / worker_week.worker
        yield row([*cells(name, cost), f"{ratio:.2f}", str(target), verdict(ratio >= target)])
    yield f"\nAt {rate:,.0f} series a second, from produce to forecast: median {median:.0f} ms, "
    yield f"99th percentile {tail:.0f} ms, against 250: {verdict(tail < 250)}. The worker was ready in {ready:.1f} s."


def _usual_build(warm: Warm) -> Week:
    from river.time_series import HoltWinters

    deployment, prefix = warm.deployment, warm.deployment.settings.prefix
    for series, column in rig.panel().counts.items():
        model = HoltWinters(alpha=0.3, beta=0.1, gamma=0.1, seasonality=52)
        for value in column.values[:WEEKS].tolist():
            model.learn_one(value)
        names = (usual.key(prefix, f"{series}_{copy}") for copy in range(SERIES // rig.DISTINCT))
        deployment.redis.mset(dict.fromkeys(names, pickle.dumps({"model": model})))
    env = os.environ | deployment.env | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with chdir(deployment.folder):
        peer = Child("The usual build", [sys.executable, "-m", usual.__name__], env, deployment.folder / "usual.log")
    warm.worker = deployment.enter_context(closing(peer))
    return warm.usual_week(weeks=1)


def _latencies(warm: Warm, rate: float) -> list[float]:
    """Seconds from handing over a series' signal and count, at a steady `rate`, to reading a forecast from them."""
    records, cluster = warm.records(), warm.deployment.cluster
    signals, counts = records[: warm.series], records[warm.series :]
    sent: dict[bytes | None, float] = {}
    heard: dict[bytes | None, float] = {}

    def produce() -> None:
        started, step = time.monotonic(), max(1, round(rate * TICK_SECONDS))
        with closing(Sender(cluster)) as sender:
            for at in range(0, warm.series, step):
                time.sleep(max(0.0, started + at / rate - time.monotonic()))
                sent.update(
                    dict.fromkeys((record.series.encode() for record in counts[at : at + step]), time.monotonic())
                )
                sender.send(signals[at : at + step] + counts[at : at + step], lambda count: None)

    with closing(Subscription(cluster, "forecasts", from_beginning=False)) as forecasts:
        (producer := threading.Thread(target=produce, daemon=True)).start()
        while len(heard) < warm.series:
            warm.worker.check()
            for key, _ in forecasts.poll(0.1):
                heard.setdefault(key, time.monotonic())
        producer.join()
    return [heard[key] - sent[key] for key in sent]


def stalls() -> Iterator[str]:
    """With a session timeout of 6 seconds. A worker that lost its session would fetch records twice."""
    with rig.servers() as servers, servers.deployment() as deployment:
        warm = Warm(servers, deployment, SERIES, rig.REFIT_AGE - 2)
        warm.start()
        worker, longest, done = warm.worker, [0.0], threading.Event()
        warm.week()

        def probe() -> None:
            while not done.wait(0.1):
                asked = time.monotonic()
                longest.append(np.inf if worker.get("/readyz")[0] != 200 else time.monotonic() - asked)

        (prober := threading.Thread(target=probe, daemon=True)).start()
        choosing = warm.week().worker
        before, emitted = rig.cpu_seconds(worker), worker.metric("forecasts_total")
        Registry(deployment.redis, deployment.settings.prefix).rollback()
        eventually(lambda: worker.metric("forecasts_total") >= emitted + SERIES, 300)
        before, emitted = rig.cpu_seconds(worker), worker.metric("forecasts_total")
        Registry(deployment.redis, deployment.settings.prefix).publish(default_bundle())
        eventually(lambda: worker.metric("forecasts_total") >= emitted + SERIES, 300)
        sweeping = rig.cpu_seconds(worker) - before
        done.set()
        prober.join()
        twice = worker.metric("fetched_total") - 4 * SERIES
    yield header(f"{SERIES:,} series", "Measured", "")
    yield row(["A week in which all re-choose their model, µs of CPU a series", f"{1e6 * choosing / SERIES:,.0f}", ""])
    yield row(["A new bundle's sweep, µs of CPU a series", f"{1e6 * sweeping / SERIES:,.0f}", ""])
    yield row(
        ["Longest wait for a ready `/readyz` in either, seconds", f"{max(longest):.2f}", verdict(max(longest) < 6)]
    )
    yield row(["Records fetched twice", f"{twice:.0f}", verdict(twice == 0)])


def growth() -> Iterator[str]:
    yield header(
        "Series", "Totals and tags", "µs of worker CPU a series", "Ratio", "Worker's peak, MB", "Redis, bytes a series"
    )
    costs = []
    for series, totals in (SERIES, False), (10 * SERIES, False), (SERIES, True):
        with rig.servers() as servers, servers.deployment() as deployment:
            warm = Warm(servers, deployment, series, totals=totals)
            rig.publish_quietly(deployment)
            empty = _redis_bytes(warm)
            warm.start()
            costs.append(warm.usual_week(3 if series == SERIES else 1).worker / series)
            memory = f"{rig.peak_megabytes(warm.worker):.0f}", f"{(_redis_bytes(warm) - empty) / series:,.0f}"
        yield row(
            [f"{series:,}", "yes" if totals else "no", f"{1e6 * costs[-1]:.0f}", f"{costs[-1] / costs[0]:.2f}", *memory]
        )


def _redis_bytes(warm: Warm) -> int:
    used = warm.deployment.redis.info("memory")
    return int(used["used_memory"] - used["mem_clients_normal"] - used["mem_aof_buffer"])
