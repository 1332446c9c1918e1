"""`hybridcast forecast`."""

import sys
from dataclasses import replace
from pathlib import Path

from hybridcast import grouping
from hybridcast.cli.console import TERMINAL, note, progress
from hybridcast.cli.spreadsheet import csv_parts
from hybridcast.model_choice import ModelChoice
from hybridcast.plotting import check_plot, plot, plot_groups
from hybridcast.source import Source
from hybridcast_online.bundles import archive
from hybridcast_online.effects.summary import caveats, found_effects
from hybridcast_online.errors import quoted
from hybridcast_online.hierarchy.reconciliation import reconcile_hierarchy
from hybridcast_online.models.short_history import has_short_history
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from hybridcast_online.tables.forecast_table import forecast_table
from hybridcast_online.tables.panel import Panel
from streams.settings import Settings


def run(
    settings: Settings,
    source: Source,
    model: str | None,
    bundle: Path | None,
    horizon: int | None,
    reconcile: str | None,
    output: Path | None,
    plot_file: Path | None,
    device: str,
    seed: int,
) -> None:
    if output:
        source.check_output(output)
    if plot_file:
        check_plot(plot_file, source, output)
    choice = ModelChoice(model, bundle, device, seed, TERMINAL)
    method = grouping.method(source, settings, reconcile)
    panel = source.panel(settings, note, shares=not method)
    spec = choice.spec(source, panel, settings, horizon)
    states = list(panel.apply_to({}, spec).values())
    nodes = grouping.nodes(states, source, spec, note) if method else None
    predictor = choice.predictor(panel, nodes.states if nodes else states, spec)
    _note_caveats(panel, states, spec)

    with progress() as tasks:
        if nodes and method:
            reconciled = reconcile_hierarchy(predictor, nodes, [method], tasks)[method]
            table = grouping.table(nodes, reconciled.bands[:, :, : horizon or spec.horizon], spec)
        else:
            table = forecast_table(predictor, states, horizon or spec.horizon, tasks("Forecasting", len(panel.counts)))
    if found := found_effects(nodes.states if nodes else states, spec):
        note(found)
    for sentence in caveats(nodes.states, replace(spec, bounds=None)) if nodes else caveats(states, spec):
        note(sentence)
    if nodes and reconciled.reason:
        note(f"Reconciled by {reconciled.method}: {reconciled.reason}.")
    if output:
        archive.write_file(output, b"".join(csv_parts(table, spec)))
    else:
        sys.stdout.buffer.writelines(csv_parts(table, spec))
        sys.stdout.buffer.flush()
    if plot_file and nodes:
        note(plot_groups(plot_file, predictor, nodes, reconciled.bands, horizon or spec.horizon))
    elif plot_file:
        note(plot(plot_file, predictor, states, horizon or spec.horizon))


def _note_caveats(panel: Panel, states: list[SeriesState], spec: Spec) -> None:
    counts = {state.series: len(state.counts.observed()) for state in states if state.series in panel.counts}
    if empty := [series for series, count in counts.items() if not count]:
        note(f"{len(empty)} series, such as {quoted(empty[0])}, have no values and get no forecast.")
    if short := [series for series, count in counts.items() if 0 < count < spec.warm_up]:
        note(f"{len(short)} series, such as {quoted(short[0])}, have too few values and are warming up.")
    warm = [state for state in states if counts.get(state.series, 0) >= spec.warm_up]
    if short := [state.series for state in warm if has_short_history(state, spec)]:
        note(f"{len(short)} series, such as {quoted(short[0])}, have too short a history to show their whole season.")
