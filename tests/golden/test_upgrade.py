"""Release 1's own worker, taken from the repository's history, is replaced by today's while records keep coming."""

import io
import subprocess
import sys
import tarfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from hybridcast.demo.simulation import simulate
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.bands import POINT
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.playback import Playback
from hybridcast_online.predictor import Predictor
from hybridcast_online.tables.panel import Panel
from streams.broker.sender import Sender, panel_records
from streams.storage.registry import Registry
from tests.samples import WEEKLY
from tests.servers.deployment import eventually

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

RELEASE_1 = "2f3c22c"
SERIES, BACKFILLED, MOST_LIVE = 400, 160, 150
SECONDS_A_WEEK, PARTS_OF_A_WEEK = 2, 8
WEEKS_BEFORE, WEEKS_AFTER = 15, 8


def release_1_command(folder):
    source = subprocess.run(
        ["git", "archive", RELEASE_1], cwd=Path(__file__).parents[2], check=True, capture_output=True
    )
    with tarfile.open(fileobj=io.BytesIO(source.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return ["env", f"PYTHONPATH={folder}", sys.executable, "-m", "hybridcast_cli"]


class Load:
    """Sends one week after another, without waiting for the workers."""

    def __init__(self, deployment, panel, newest):
        self._cluster, self._panel, self.newest, self.stop = deployment.cluster, panel, newest, threading.Event()

    def run(self):
        with closing(Sender(self._cluster)) as sender:
            for period in range(self.newest + 1, self.newest + 1 + MOST_LIVE):
                records = list(panel_records(self._panel.between(period, period), backfill=False))
                for part in np.array_split(np.arange(len(records)), PARTS_OF_A_WEEK):
                    sender.send([records[at] for at in part], lambda count: None)
                    self.stop.wait(SECONDS_A_WEEK / PARTS_OF_A_WEEK)
                self.newest = period
                if self.stop.is_set():
                    return
        raise AssertionError("The records ran out before the upgrade was over.")

    def wait(self, weeks):
        wanted = self.newest + weeks
        eventually(lambda: self.newest >= wanted, 300)


@pytest.mark.parametrize(("way", "has_bundle"), [("side by side", False), ("after a kill", True)])
def test_an_upgrade_under_load_loses_no_record_and_raises_no_storm(apache_kafka, deployment, tmp_path, way, has_bundle):
    panel = Panel.from_frames(*simulate(SERIES, BACKFILLED + MOST_LIVE, seed=3), WEEKLY.grid)
    first = int(next(iter(panel.counts.values())).periods[0])
    history, load = panel.between(None, first + BACKFILLED - 1), Load(deployment, panel, first + BACKFILLED - 1)
    bundle = Bundle.read(Path(__file__).with_name("format-1") / "model.bundle") if has_bundle else None
    with closing(Sender(deployment.cluster)) as sender:
        sender.send(panel_records(history, backfill=True), lambda count: None)
    with deployment.admin() as admin:
        admin.delete_topics([deployment.settings.topic("events")])  # Release 1 has none.

    old = deployment.start_worker(release_1_command(tmp_path / "release-1"))
    if bundle:
        Registry(deployment.redis, deployment.settings.prefix).publish(bundle)
    eventually(lambda: old.metric("observations_total") >= history.size, 300)
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(load.run)
        try:
            load.wait(WEEKS_BEFORE)
            assert {state.issued.edition for state in deployment.states().values()} == {""}  # Release 1 wrote them.
            upgraded, earlier = load.newest, {alert["id"] for alert in deployment.records("alerts")}
            if way == "after a kill":
                old.process.kill()
            new = deployment.start_worker()
            if way == "side by side":
                eventually(lambda: new.metric("observations_total"))
                load.wait(3)
                old.check()
                old.close()
            load.wait(WEEKS_AFTER)
        finally:
            load.stop.set()
        sending.result()
    deployment.settle(new.check)

    # The oracle is today's engine, given the same weeks with no worker and no upgrade.
    undisturbed = Playback(Predictor(WEEKLY, bundle or "pretrained"), Policy(), 1)
    undisturbed.backfill(history)
    weeks = undisturbed.play(panel.between(first + BACKFILLED, load.newest))
    usual = sum(alert.period > upgraded for raised in weeks for _, alert in raised)

    edition = Predictor(WEEKLY, bundle or "pretrained").edition
    eventually(lambda: {state.issued.edition for state in deployment.states().values()} == {edition})
    states, forecasts = deployment.states(), deployment.forecasts()
    assert states.keys() == forecasts.keys() == panel.counts.keys()
    for series, expected in undisturbed.states.items():
        np.testing.assert_array_equal(states[series].counts.values, expected.counts.values)
        np.testing.assert_array_equal(*(one.signals["influencers"].values for one in (states[series], expected)))
        assert forecasts[series]["revision"] == states[series].revision
        np.testing.assert_allclose(forecasts[series]["forecast"], undisturbed.forecasts[series].bands[POINT], rtol=1e-4)
    assert deployment.records("rejected") == []
    assert new.metric("healings_total") == 0

    raised = len({alert["id"] for alert in deployment.records("alerts")} - earlier)
    records = panel.between(None, load.newest).size
    print(f"{way}: {records:,} records; {raised} alerts in {load.newest - upgraded} weeks, and {usual} undisturbed")
    assert 0 < raised <= 1.5 * usual
