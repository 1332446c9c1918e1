"""`hybridcast rebuild`."""

from hybridcast.cli.console import note, progress, result
from streams.broker.topics import connect_kafka
from streams.recovery.rebuild import Rebuild
from streams.settings import Settings
from streams.storage.client import connect_redis


def run(settings: Settings) -> None:
    with connect_kafka(settings) as cluster, connect_redis(settings) as client, progress() as tasks:
        report = Rebuild(cluster, client, tasks).run()
    for warning in report.warnings:
        note(warning)
    bundles = f"{report.bundles} bundle{'s' * (report.bundles != 1)}"
    result(f"Redis holds {report.series:,} series, after replaying {report.records:,} records and {bundles}.")
    note("Workers now emit every forecast again.")
