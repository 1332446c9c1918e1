"""Worker processes on a real broker and Redis."""

import json
import shutil
import subprocess
from contextlib import ExitStack, closing

import pandas as pd
import pytest
from kafka.admin import ConfigResource, KafkaAdminClient

from hybridcast_cli import embedded
from hybridcast_cli.processes import LOOPBACK, free_ports
from hybridcast_online import Forecaster
from tests.samples import assert_same_forecasts, count_records, frame, seasonal
from tests.servers.deployment import Deployment, eventually

PANEL = {f"item {at}": seasonal(120, at) for at in range(30)}


def panel_records(first=0, end=120):
    return [record for name, values in PANEL.items() for record in count_records(values[first:end], name, first)]


def panel_table():
    return Forecaster().update(pd.concat([frame(values, name) for name, values in PANEL.items()])).forecast()


def test_records_go_in_and_forecasts_alerts_rejections_and_metrics_come_out(deployment):
    worker = deployment.start_worker()
    name, tags = "靴/{eu}:*", {"market": "eu"}
    values = [*seasonal(150), *1.6 * seasonal(160)[150:]]
    deployment.produce(count_records(values[:150], name, backfill=True, tags=tags) + count_records([3], "new"))
    deployment.settle()
    deployment.produce([b"{oops", *count_records(values[150:], name, first=150), b"\xff" * 5000])
    deployment.produce(count_records([1], name), "signals")
    deployment.settle()

    forecasts = deployment.forecasts()
    table = Forecaster().update(pd.concat([frame(values, name), frame([3], "new")])).forecast()
    assert_same_forecasts(forecasts, table, rtol=1e-6)
    expected = {"v": 1, "series": name, "tags": tags, "status": "ok", "unit": "value", "as_of": "2023-01-23"}
    expected |= {"frequency": "week", "trend": "increasing", "regime": None, "model": "harmonic", "bundle": None}
    assert expected.items() <= forecasts[name].items()
    assert sorted(forecasts[name]["active"]) == ["emerging", "level_shift"]
    assert (forecasts["new"]["status"], forecasts["new"]["growth"]) == ("warming_up", None)

    alerts = deployment.records("alerts")
    assert sorted((a["kind"], a["direction"]) for a in alerts) == [("emerging", "up"), ("level_shift", "up")]
    assert all(alert["series"] == name and alert["tags"] == tags for alert in alerts)
    not_json, not_utf8 = deployment.records("rejected")
    assert (not_json["reason"], not_json["payload"], not_utf8["reason"]) == ("not_json", "{oops", "not_utf8")
    assert (not_utf8["topic"], not_utf8["payload"]) == (deployment.settings.topic("counts"), r"\xff" * 1024)

    assert worker.get("/healthz")[0] == 200
    assert worker.metric("observations_total") == 162
    assert worker.metric("forecasts_total") == len(deployment.records("forecasts"))
    assert worker.metric("alerts_total", kind="level_shift") == worker.metric("rejected_total", reason="not_json") == 1
    assert worker.metric("consumer_lag") == 0
    assert worker.metric("one_step_error_ratio_count") >= 1
    assert worker.metric("end_to_end_seconds_count") == worker.metric("batch_seconds_count") >= 2

    deployment.produce([{"series": name, "delete": True}])
    eventually(lambda: deployment.forecasts()[name] is None)
    worker.process.terminate()
    assert worker.process.wait(30) == 0
    assert "Traceback" not in worker.log.read_text()


def test_no_record_is_lost_when_one_worker_joins_and_another_is_killed(deployment):
    first = deployment.start_worker()
    deployment.produce(panel_records(0, 60))
    deployment.start_worker()
    deployment.produce(panel_records(60, 100))
    first.process.kill()
    deployment.produce(panel_records(100, 120))
    deployment.settle()
    assert_same_forecasts(deployment.forecasts(), panel_table())


def test_offsets_wait_for_redis_and_the_worker_carries_on_when_it_is_back(broker, tmp_path):
    (port,) = free_ports(1)
    with ExitStack() as stack:
        server = stack.enter_context(embedded.valkey(port, tmp_path))
        deployment = stack.enter_context(Deployment(broker, f"redis://{LOOPBACK}:{port}/0", tmp_path))
        worker = deployment.start_worker()
        deployment.produce(panel_records(0, 110))
        deployment.settle()

        server.process.kill()
        ends = deployment.produce(panel_records(110, 120))
        eventually(lambda: worker.metric("retries_total") >= 4)  # Long enough for several commit intervals.
        assert (worker.get("/readyz")[0], worker.get("/healthz")[0]) == (503, 200)
        assert not any(deployment.cluster.has_handled({partition: end}) for partition, end in ends.items())
        assert worker.metric("consumer_lag") == 300

        with embedded.valkey(port, tmp_path):
            deployment.settle()
            assert worker.get("/readyz")[0] == 200
            assert_same_forecasts(deployment.forecasts(), panel_table())


def test_a_fault_that_is_no_outage_ends_the_worker_and_commits_nothing(deployment):
    key = f"{deployment.settings.prefix}:series:boots"
    deployment.redis.set(key, "not a hash")
    worker = deployment.start_worker()
    ends = deployment.produce(count_records([1]))
    assert worker.process.wait(60) == 1
    assert "WRONGTYPE" in worker.log.read_text()
    assert not deployment.cluster.has_handled(ends)

    deployment.redis.delete(key)
    deployment.start_worker()
    eventually(lambda: "boots" in deployment.forecasts())


def test_a_worker_refuses_state_that_was_made_for_another_grid(deployment):
    deployment.start_worker().close()
    refusal = deployment.run("worker", "--http-port", *free_ports(1), weekday="sunday", status=1)
    assert "has the weekday monday, not sunday" in refusal.stderr


@pytest.mark.parametrize("keyed", [True, False], ids=["its own partitioner", "no keys"])
def test_kcat_alone_feeds_two_workers_and_reads_their_forecasts(apache_kafka, deployment, keyed):
    if not shutil.which("kcat"):
        pytest.skip("needs kcat")

    def kcat(topic, *options, lines=()):
        command = ["kcat", "-b", deployment.settings.kafka, "-t", deployment.settings.topic(topic), *options]
        return subprocess.run(command, input="\n".join(lines), check=True, capture_output=True, text=True).stdout

    workers = [deployment.start_worker(), deployment.start_worker()]
    lines = [(f"{record['series']}|" if keyed else "") + json.dumps(record) for record in panel_records()]
    kcat("counts", "-P", *(["-K", "|"] if keyed else ["-X", "sticky.partitioning.linger.ms=0"]), lines=lines)
    deployment.settle()

    records = [json.loads(line) for line in kcat("forecasts", "-C", "-e", "-q").splitlines()]
    assert_same_forecasts({record["series"]: record for record in records}, panel_table())
    assert all(worker.metric("observations_total") > 0 for worker in workers)


def test_the_topics_keep_inputs_for_ever_and_compact_forecasts(apache_kafka, deployment):
    with closing(KafkaAdminClient(bootstrap_servers=deployment.settings.kafka)) as admin:

        def setting(name, key):
            topic = deployment.settings.topic(name)
            return admin.describe_configs([ConfigResource("topic", topic)])["topic"][topic][key]["value"]

        assert setting("counts", "retention.ms") == setting("signals", "retention.ms") == "-1"
        assert setting("forecasts", "cleanup.policy") == "compact"
