"""The whole path on real data."""

import io

import pandas as pd
from benchmarks.fashion import COUNTS, SIGNAL, scores, write_history

from hybridcast_online.bundle import Bundle
from tests.samples import assert_same_forecasts
from tests.servers.deployment import hybridcast


def test_streamed_forecasts_beat_the_paper_and_equal_those_of_the_file(apache_kafka, fashion, deployment, tmp_path):
    deployment.start_worker()
    whole = [fashion / COUNTS, "--signal", fashion / SIGNAL]
    deployment.run("send", *whole, "--backfill", "--until", "2018-09-30")
    deployment.run("send", *whole, "--since", "2018-10-01", "--until", "2018-12-31")
    deployment.settle()
    deployment.run("train", "--publish", "--output", tmp_path / "model.bundle")
    records = deployment.served_by(Bundle.parse((tmp_path / "model.bundle").read_bytes()).id, 100)
    assert {(record["as_of"], record["model"]) for record in records.values()} == {("2018-12-31", "corrected")}

    counts, signal = write_history(tmp_path)
    from_file = hybridcast("forecast", counts, "--signal", signal, "--bundle", tmp_path / "model.bundle").stdout
    table = pd.read_csv(io.StringIO(from_file))
    assert_same_forecasts(records, table, rtol=1e-4)

    from_topic = table.assign(
        forecast=[x for series in table["unique_id"].unique() for x in records[series]["forecast"]]
    )
    mase = scores(from_topic)["MASE"]
    print(f"MASE of the forecasts on the topic: {mase:.4f}")
    assert mase <= 0.70


def test_the_scoring_reproduces_the_papers_seasonal_naive(fashion, tmp_path):
    table = hybridcast("forecast", write_history(tmp_path)[0], "--model", "snaive").stdout
    assert round(scores(pd.read_csv(io.StringIO(table)))["MASE"], 3) == 0.876


def test_the_demo_runs_the_real_data_through_a_trained_bundle(fashion):
    before, _, after = hybridcast("demo", fashion / COUNTS, "--signal", fashion / SIGNAL, "--exit").stdout.partition(
        "Fastest-rising"
    )
    assert all(
        word in before for word in ("Published corrected", " emerging ", " level_shift ", "2019-12-30  100 forecasts")
    )
    names = set(pd.read_csv(fashion / COUNTS, nrows=0).columns)
    rising = after.splitlines()[1:]
    assert len(rising) == 10
    assert all(line.split()[1].rstrip(":") in names and line.endswith("[corrected]") for line in rising)
