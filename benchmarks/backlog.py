"""A worker's peak memory while it works off a backlog, beside that for a short one. Needs Linux, Java and Maven."""

import re
import tempfile
from contextlib import closing
from pathlib import Path

from hybridcast_cli.simulation import simulate
from hybridcast_online.panel import Panel
from hybridcast_online.periods import Grid
from streams.sending import Sender, panel_records
from tests.servers.deployment import Deployment
from tests.servers.kafka import ApacheKafka
from tests.servers.redis import RedisServer

WEEKS = 250
SERIES = (200, 4000)


def peak_bytes(deployment: Deployment, panel: Panel) -> int:
    with closing(Sender(deployment.cluster)) as sender:
        sender.send(panel_records(panel, backfill=True), lambda count: None)
    worker = deployment.start_worker()
    deployment.settle()
    found = re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{worker.process.pid}/status").read_text())
    assert found
    return 1024 * int(found[1])


def main() -> None:
    print("| Backlog, records | Peak memory, MB | Against the shortest |\n|---|---|---|")
    with (
        tempfile.TemporaryDirectory() as name,
        closing(ApacheKafka(folder := Path(name))) as kafka,
        closing(RedisServer(folder)) as redis,
    ):
        peaks = []
        for series in SERIES:
            panel = Panel.from_frames(*simulate(series, WEEKS), Grid())
            with Deployment(folder, kafka=kafka.address, redis=redis.url, partitions=6) as deployment:
                peaks.append(peak_bytes(deployment, panel))
            print(f"| {panel.size:,} | {peaks[-1] / 1e6:.0f} | {peaks[-1] / peaks[0]:.2f} |", flush=True)


if __name__ == "__main__":
    main()
