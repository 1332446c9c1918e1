"""`hybridcast alerts`."""

import sys
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from hybridcast.cli.console import TERMINAL, note, progress
from hybridcast.model_choice import ModelChoice
from hybridcast.source import Source
from hybridcast_online.errors import HybridcastError
from hybridcast_online.models.registry import BUILT_IN_MODELS, DEFAULT_MODEL
from hybridcast_online.playback import Playback
from hybridcast_online.series.periods import parse_moment
from streams.records.encoding import alert_record
from streams.settings import Settings
from training import registry


def run(
    settings: Settings,
    source: Source,
    model: str | None,
    bundle: Path | None,
    since: str | None,
    device: str,
    seed: int,
) -> None:
    choice = ModelChoice(_untrained(model) if since is None and not bundle else model, bundle, device, seed, TERMINAL)
    panel = source.panel(settings, note)
    spec = choice.spec(source, panel, settings)
    panel.apply_to({}, spec)  # Refuses a mistyped year.
    if len(panel.signals) > settings.max_signals:
        raise HybridcastError(f"A series may have {settings.max_signals} signals (HYBRIDCAST_MAX_SIGNALS).")
    first = 0 if since is None else panel.grid.first_dated_from(parse_moment(since, panel.grid.weekday))
    history, live = panel.between(None, first - 1), panel.between(first, None)
    if not live.counts:
        last = panel.grid.label(max(column.periods[-1] for column in panel.counts.values()))
        raise HybridcastError(f"{source.file} has no periods from --since on; its last is {last}.")

    spec = replace(spec, grid=replace(spec.grid, month_end=False))  # Records date a month by its first day.
    predictor = choice.predictor(panel, list(history.apply_to({}, spec).values()), spec)
    if not predictor.regimes and spec.season > 1:
        note("No seasonal_switch can be raised, since no seasonal structures are trained.")
    playback, raised = Playback(predictor, settings.policy, settings.max_signals), 0
    playback.backfill(history)
    columns = [column for by_series in (live.counts, *live.signals.values()) for column in by_series.values()]
    with progress() as tasks:
        advanced = tasks("Replaying", len(np.unique(np.concatenate([column.periods for column in columns]))))
        for alerts in playback.play(live):
            sys.stdout.buffer.writelines(
                msgspec.json.encode(alert_record(*alert, spec.grid)) + b"\n" for alert in alerts
            )
            sys.stdout.buffer.flush()
            raised += len(alerts)
            advanced(1)
    note(f"{raised:,} alert{'s' * (raised != 1)} on {len(live.counts):,} series.")


def _untrained(model: str | None) -> str:
    """Choose a model that needs no training. Without --since every period is replayed, so none is left to train on."""
    if model in (None, registry.AUTO):
        note(f"Using {DEFAULT_MODEL}; with --since, a model is trained on the periods before it.")
        return DEFAULT_MODEL
    assert model is not None
    registry.check_name(model)
    if model not in BUILT_IN_MODELS:
        raise HybridcastError(f"{model} has to be trained: give --since, and it learns from the periods before.")
    return model
