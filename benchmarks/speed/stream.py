"""Live weeks through a real worker, on Apache Kafka and Redis."""

import os
import pickle
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, chdir, closing

import numpy as np

from benchmarks.parts import header, row
from benchmarks.speed import rig, usual
from benchmarks.speed.commands import default_bundle
from benchmarks.speed.rig import Warm
from benchmarks.speed.sizes import DISTINCT, SERIES, WEEKS
from hybridcast.demo.processes import Child
from streams.broker.sender import Sender
from streams.broker.subscriptions import Subscription
from streams.storage.registry import Registry
from tests.servers.deployment import eventually

TICK_SECONDS = 0.02
ROUNDS = 5
LATENCY_SECONDS = 20  # How long records are sent at a steady rate.


def week() -> Iterator[str]:
    """The usual build takes one record at a time, so its cost for a series is measured on fewer of them."""
    with rig.servers() as servers, ExitStack() as stack:
        peer = Warm(servers, stack.enter_context(servers.deployment()), DISTINCT)
        pretrained, trained, fixed = (
            Warm(servers, stack.enter_context(servers.deployment()), SERIES, bundle)
            for bundle in (None, default_bundle(), None)
        )
        _start_usual_build(peer)
        ready = pretrained.start()
        trained.start()
        fixed.start([sys.executable, "-m", "benchmarks.speed.fixed"])
        builds = {
            "The usual build": peer,
            "`pretrained`": pretrained,
            f"The default bundle, `{default_bundle().manifest.model}`": trained,
            "Fixed output": fixed,
        }
        costs = rig.usual_weeks(list(builds.values()), ROUNDS)
        columns = "Worker", "Redis", "Broker", "Series a worker-second", "Times the usual build", "Worker's peak, MB"
        yield header("µs of CPU a series", *columns)
        rates = {name: build.series / cost.worker for (name, build), cost in zip(builds.items(), costs, strict=True)}
        for (name, build), cost in zip(builds.items(), costs, strict=True):
            spent = (f"{1e6 * seconds / build.series:,.0f}" for seconds in cost[:3])
            ratio, peak = rates[name] / rates["The usual build"], rig.peak_megabytes(build.worker)
            yield row([name, *spent, f"{rates[name]:,.0f}", f"{ratio:.1f}", f"{peak:.0f}"])

        peer.worker.close()
        fixed.worker.close()
        yield "\n" + header("From produce to forecast", "Series a second", "Median, ms", "99th percentile, ms")
        for name, build in list(builds.items())[1:3]:
            median, tail = np.percentile(_latencies(build, rates[name] / 10), [50, 99]) * 1000
            yield row([name, f"{rates[name] / 10:,.0f}", f"{median:.0f}", f"{tail:.0f}"])
    yield f"\nThe worker was ready in {ready:.1f} s."


def _start_usual_build(warm: Warm) -> None:
    from river.time_series import HoltWinters

    deployment, prefix = warm.deployment, warm.deployment.settings.prefix
    for series, column in rig.panel().counts.items():
        model = HoltWinters(alpha=0.3, beta=0.1, gamma=0.1, seasonality=52)
        for value in column.values[:WEEKS].tolist():
            model.learn_one(value)
        names = (usual.key(prefix, f"{series}_{copy}") for copy in range(warm.series // DISTINCT))
        deployment.redis.mset(dict.fromkeys(names, pickle.dumps({"model": model})))
    env = os.environ | deployment.env | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with chdir(deployment.folder):
        peer = Child("The usual build", [sys.executable, "-m", usual.__name__], env, deployment.folder / "usual.log")
    warm.worker = deployment.enter_context(closing(peer))


def _latencies(warm: Warm, rate: float) -> list[float]:
    """Seconds from handing over a series' signal and count, at a steady `rate`, to reading a forecast from them."""
    records, cluster = list(warm.records()), warm.deployment.cluster
    size = min(warm.series, round(rate * LATENCY_SECONDS))
    signals, counts = records[:size], records[warm.series :][:size]
    sent: dict[bytes | None, float] = {}
    heard: dict[bytes | None, float] = {}

    def produce() -> None:
        started, step = time.monotonic(), max(1, round(rate * TICK_SECONDS))
        with closing(Sender(cluster)) as sender:
            for at in range(0, size, step):
                time.sleep(max(0.0, started + at / rate - time.monotonic()))
                sent.update(
                    dict.fromkeys((record.series.encode() for record in counts[at : at + step]), time.monotonic())
                )
                sender.send(signals[at : at + step] + counts[at : at + step], lambda count: None)

    with closing(Subscription(cluster, "forecasts", from_beginning=False)) as forecasts:
        (producer := threading.Thread(target=produce, daemon=True)).start()
        while len(heard) < size:
            warm.worker.check()
            for key, _ in forecasts.poll(0.1):
                heard.setdefault(key, time.monotonic())
        producer.join()
    return [heard[key] - sent[key] for key in sent]


def stalls() -> Iterator[str]:
    """With a session timeout of 6 seconds. A worker that lost its session would fetch records twice."""
    default_bundle()
    with rig.servers() as servers, servers.deployment() as deployment:
        warm = Warm(servers, deployment, SERIES, weeks=rig.REFIT_AGE - 2)
        warm.start()
        warm.week()
        worker = warm.worker
        with rig.probing(worker) as waits:
            choosing = warm.week().worker
            bundle, before, emitted = default_bundle(), rig.cpu_seconds(worker), worker.metric("forecasts_total")
            Registry(deployment.redis, deployment.settings.prefix).publish(bundle)
            eventually(lambda: worker.metric("forecasts_total") >= emitted + SERIES or time.sleep(0.5), 300)
            sweeping = rig.cpu_seconds(worker) - before
        twice = worker.metric("fetched_total") - 4 * SERIES
    yield header(f"{SERIES:,} series", "Measured")
    yield row(["A week in which all re-choose their model, µs of CPU a series", f"{1e6 * choosing / SERIES:,.0f}"])
    yield row(["A new bundle's sweep, µs of CPU a series", f"{1e6 * sweeping / SERIES:,.0f}"])
    yield row(["Longest wait for a ready `/readyz` in either, seconds", f"{max(waits):.2f}"])
    yield row(["Records fetched twice", f"{twice:.0f}"])
