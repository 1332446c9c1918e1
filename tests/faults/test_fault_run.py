"""The fault run. `make test-faults` gives it 100,000 records and more rounds of faults."""

import random
from contextlib import closing

import numpy as np
import pytest

from hybridcast_online.bands import BANDS
from hybridcast_online.series.state import decode_state
from streams.storage.registry import Registry
from tests.faults.plan import PARTITIONS, plan
from tests.faults.run import SESSION_TIMEOUT, FaultRun, feed
from tests.samples import WEEKLY
from tests.servers.deployment import Deployment
from tests.servers.redis import RedisServer

RECORDS_A_ROUND = 30_000


@pytest.fixture(scope="module")
def records(pytestconfig):
    return plan(pytestconfig.getoption("--fault-records"), pytestconfig.getoption("--fault-seed"))


@pytest.fixture
def redis(tmp_path):
    with closing(RedisServer(tmp_path, auto_aof_rewrite_percentage=0)) as server:  # Its log keeps every state.
        yield server


@pytest.fixture
def deploy(own_kafka, redis, tmp_path, candidate):
    def deploy():
        settings = {"partitions": PARTITIONS, "session_timeout": SESSION_TIMEOUT}
        deployment = Deployment(tmp_path, kafka=own_kafka.address, redis=redis.url, **settings)
        Registry(deployment.redis, deployment.settings.prefix).publish(candidate.bundle)
        return deployment

    return deploy


def outcome(deployment):
    histories = {
        (series, name): (history.start, history.values.tobytes(), history.timestamps.tobytes())
        for series, state in deployment.states().items()
        for name, history in {None: state.counts, **state.signals}.items()
    }
    rejected = {(record["reason"], record["payload"]) for record in deployment.records("rejected")}
    return histories, {series: record for series, record in deployment.forecasts().items() if record}, rejected


def undisturbed(deploy, records):
    with deploy() as deployment:
        feed(deployment, records)
        deployment.start_worker()
        deployment.settle()
        return outcome(deployment)


def assert_same_outcome(disturbed, expected):
    (histories, forecasts, rejected), (right_histories, right_forecasts, right_rejected) = disturbed, expected
    differing = {key for key in histories | right_histories if histories.get(key) != right_histories.get(key)}
    assert not differing, "histories differ"
    assert forecasts.keys() == right_forecasts.keys()
    for series, right in right_forecasts.items():
        for field in "as_of", "tags", "status", "bundle":
            assert forecasts[series][field] == right[field]
        np.testing.assert_allclose([forecasts[series][b] for b in BANDS], [right[b] for b in BANDS], rtol=1e-5)
    assert rejected == right_rejected


def stored_states(redis, deployment):
    """Every state that was ever stored, by Redis's own log and not by what any worker says."""
    keys = f"{deployment.settings.prefix}:series:".encode()
    for command in redis.logged_commands():
        if command[0] == b"HSET" and command[1].startswith(keys) and b"state" in command[2::2]:
            yield decode_state(command[command.index(b"state") + 1])


@pytest.mark.timeout(3600)
@pytest.mark.long
def test_no_fault_changes_a_history_or_a_forecast_or_loses_or_invents_an_alert(
    deploy, own_kafka, redis, records, pytestconfig
):
    expected = undisturbed(deploy, records)
    with deploy() as deployment:
        run, chance = FaultRun(deployment, own_kafka, redis), random.Random(pytestconfig.getoption("--fault-seed"))
        faults = list(run.faults()) * max(1, len(records) // RECORDS_A_ROUND)
        chance.shuffle(faults)
        run.play(faults, records)
        assert_same_outcome(outcome(deployment), expected)

        raised, revisions = set(), set()
        for state in stored_states(redis, deployment):
            raised |= {(state.series, a.kind, WEEKLY.grid.label(a.period), a.message) for a in state.unsent}
            revisions.add((state.series, state.revision))
        alerts = deployment.records("alerts")
        assert {(a["series"], a["kind"], a["period"], a["message"]) for a in alerts} == raised
        assert {kind for _, kind, _, _ in raised} >= {"emerging", "level_shift"}
        emitted = [record for record in deployment.records("forecasts") if record]
        assert {(record["series"], record["revision"]) for record in emitted} <= revisions
        states = deployment.states()
        assert all(
            record["revision"] == states[name].revision for name, record in deployment.forecasts().items() if record
        )
    print(f"{len(records):,} records, {len(states)} series, {len(faults)} faults, {len(raised)} alerts", end=" ")
    print(f"({len(alerts) - len(raised)} repeated), {len(emitted):,} forecasts")


def test_the_run_catches_a_worker_that_commits_before_the_state_is_written(deploy, own_kafka, redis, records):
    records = records[:1000]
    expected = undisturbed(deploy, records)
    with deploy() as deployment:
        FaultRun(deployment, own_kafka, redis, FAULT_COMMIT_TOO_EARLY="1").play(["kill -9 before-write"], records)
        with pytest.raises(AssertionError, match="histories differ"):
            assert_same_outcome(outcome(deployment), expected)
