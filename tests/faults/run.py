"""Three workers, fed the planned records in equal shares, with one fault during each share."""

import os
import signal
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

from kafka import KafkaProducer

from streams.broker.topics import client_options
from tests.faults.worker import STEPS
from tests.servers.deployment import Worker, eventually

SESSION_TIMEOUT = 3
WORKERS = 3


def feed(deployment, records):
    with closing(KafkaProducer(**client_options(deployment.settings), linger_ms=20)) as producer:
        sent = [
            producer.send(deployment.settings.topic(topic), payload, partition=partition, timestamp_ms=1000 * timestamp)
            for topic, partition, timestamp, payload in records
        ]
        producer.flush()
        for future in sent:
            future.get()


class FaultRun:
    """Each fault is given a function that sends its share. A worker that ends without being told to fails the run."""

    def __init__(self, deployment, kafka, redis, **variables):
        self._deployment, self._kafka, self._redis = deployment, kafka, redis
        self._orders = deployment.folder / "orders"
        self._orders.mkdir()
        variables |= {"FAULT_ORDERS": str(self._orders), "PYTHONPATH": str(Path(__file__).parents[2])}
        self._env = deployment.env | variables
        self._workers = []
        for _ in range(WORKERS):
            self._start()
        self._all_ready()

    def faults(self):
        kills = {f"kill -9 {step}": partial(self.kill, step) for step in STEPS}
        freezes = {f"freeze {step}": partial(self.freeze, step) for step in ("before-write", "before-produce")}
        servers = {"broker restart": self.restart_broker, "Redis kill -9": self.kill_redis}
        return kills | freezes | servers | {"join and leave": self.join_and_leave}

    def play(self, faults, records):
        for at, name in enumerate(faults):
            share = records[at * len(records) // len(faults) : (at + 1) * len(records) // len(faults)]
            self.faults()[name](partial(feed, self._deployment, share))
        self._all_ready()
        self._deployment.settle(self._check)

    def kill(self, step, send):
        worker = self._order(step, signal.SIGKILL, send)
        assert worker.process.wait(60) == -signal.SIGKILL, worker.log.read_text()
        self._workers.remove(worker)
        self._start()

    def freeze(self, step, send):
        """It wakes once the others have been given its partitions and have handled every record."""
        worker = self._order(step, signal.SIGSTOP, send)
        self._deployment.settle(self._check)
        worker.process.send_signal(signal.SIGCONT)
        self._all_ready()

    def restart_broker(self, send):
        self._take_away(self._kafka, "before-produce", "waiting for Kafka", send)

    def kill_redis(self, send):
        self._take_away(self._redis, "before-note", "waiting for Redis", send)

    def join_and_leave(self, send):
        leaving = self._workers[0]
        self._start()
        self._workers[-1].wait_until(lambda: self._workers[-1].get("/healthz")[0] == 200)
        send()
        leaving.process.terminate()
        assert leaving.process.wait(60) == 0, leaving.log.read_text()
        self._workers.remove(leaving)

    def _take_away(self, server, step, obstacle, send):
        """Restart a server while a worker is in the middle of a batch. A starting worker would rightly exit."""
        self._all_ready()
        worker = self._order(step, signal.SIGSTOP, send)
        server.kill()
        worker.process.send_signal(signal.SIGCONT)
        for each in self._workers:
            each.says(obstacle)
        server.start()
        self._all_ready()

    def _order(self, step, what, send):
        """Returns the worker that carried it out."""
        (self._orders / "draft").write_text(what.name)
        (self._orders / "draft").rename(self._orders / step)
        send()
        eventually(lambda: not (self._orders / step).exists() or self._check(), 120)
        (worker,) = (each for each in self._workers if (self._orders / str(each.process.pid)).exists())
        if what == signal.SIGSTOP:
            os.waitpid(worker.process.pid, os.WUNTRACED)  # Until then it may still have to read the order.
            (self._orders / str(worker.process.pid)).unlink()
        return worker

    def _start(self):
        worker = Worker(self._env, self._deployment.folder, [sys.executable, "-m", "tests.faults.worker"])
        self._deployment.callback(worker.process.wait)
        self._deployment.callback(worker.process.kill)
        self._workers.append(worker)

    def _check(self):
        for worker in self._workers:
            assert worker.process.poll() in (None, -signal.SIGKILL), worker.log.read_text()

    def _all_ready(self):
        for worker in self._workers:
            worker.says("ok")
