"""What the tests of an upgrade look at."""

import os
import subprocess

from hybridcast.demo.processes import reserve_ports
from streams.storage.series_store import StateStore

REFUSAL = "has format 2, and this release reads format 1: it needs a newer hybridcast"


def formats(deployment):
    """Those in the headers of the stored states."""
    store = StateStore(deployment.redis, deployment.settings.prefix)
    return {stored.data[4] for page in store.pages() for stored in store.load(page) if stored.data}


def has_migrated(worker):
    return (worker.metric("stored_format"), worker.metric("unconverted_series")) == (2, 0)


def run_release(deployment, command, *arguments, status=0):
    """Return what the command wrote to standard error."""
    env = os.environ | deployment.env
    done = subprocess.run([*command, *map(str, arguments)], env=env, capture_output=True, text=True, timeout=120)
    assert done.returncode == status, done.stderr
    return done.stderr


def refusal_of(deployment, command):
    return run_release(deployment, command, "worker", "--http-port", *reserve_ports(1), status=1)


def assert_stops(worker):
    assert worker.process.wait(60) == 1
    assert "WRONGTYPE" in worker.log.read_text()
