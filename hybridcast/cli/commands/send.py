"""`hybridcast send`."""

import sys
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import msgspec

from hybridcast.cli.console import note, progress
from hybridcast.source import Source
from hybridcast_online.errors import HybridcastError
from hybridcast_online.series.periods import parse_moment
from hybridcast_online.tables.panel import Panel
from streams.broker.sender import Sender, check_sendable, panel_records
from streams.broker.topics import connect_kafka
from streams.settings import Settings


def run(
    settings: Settings, source: Source, backfill: bool, since: str | None, until: str | None, dry_run: bool
) -> None:
    panel = _between(source.panel(settings, note, settings.spec.grid if source.align else None), since, until)
    if not panel.size:
        raise HybridcastError(f"{source.file} has no periods within --since and --until.")
    panel.grid = replace(panel.grid, month_end=False)  # Records date a month by its first day.
    if source.align or not dry_run:
        _check_deployment(panel, source, settings)
    if dry_run:
        sys.stdout.buffer.writelines(msgspec.json.encode(record) + b"\n" for record in panel_records(panel, backfill))
        sys.stdout.buffer.flush()
        return
    with connect_kafka(settings) as cluster, closing(Sender(cluster)) as sender, progress() as tasks:
        sender.require("counts", *(["signals"] if panel.signals else []))
        sender.send(panel_records(panel, backfill), tasks("Sending", panel.size))
    note(f"Sent {panel.size:,} records of {len(panel.counts):,} series.")


def _between(panel: Panel, since: str | None, until: str | None) -> Panel:
    grid = panel.grid
    first = last = None
    if since is not None:
        first = grid.first_dated_from(parse_moment(since, grid.weekday))
    if until is not None:
        whole_day = timedelta(hours=0 if ":" in until else 23)
        last = grid.last_dated_by(parse_moment(until, grid.weekday) + whole_day)
    return panel.between(first, last)


def _check_deployment(panel: Panel, source: Source, settings: Settings) -> None:
    """Refuse beforehand what the workers would reject record by record, and date the panel as they expect."""
    spec = settings.spec
    if panel.grid.frequency != spec.grid.frequency:
        raise HybridcastError(
            f"{source.file} has a value per {panel.grid.frequency}, "
            f"and the deployment takes one per {spec.grid.frequency} (HYBRIDCAST_FREQUENCY)."
        )
    if spec.grid.frequency == "week" and panel.grid != spec.grid:
        raise HybridcastError(
            f"{source.file} has {panel.grid}, and the deployment takes {spec.grid}; --align moves each to the nearest."
        )
    if source.season not in (None, spec.season):
        raise HybridcastError(f"The deployment's season is {spec.season} (HYBRIDCAST_SEASON), not {source.season}.")
    panel.grid = spec.grid
    check_sendable(panel, settings)
