"""Playing a file period by period, for the alerts that the stream would raise."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hybridcast.model_choice import ModelChoice
from hybridcast.reporter import Reporter
from hybridcast.source import Source
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.errors import HybridcastError
from hybridcast_online.files.hints import Note
from hybridcast_online.models.registry import BUILT_IN_MODELS, DEFAULT_MODEL
from hybridcast_online.playback import Playback, Raised
from hybridcast_online.series.periods import parse_moment
from hybridcast_online.tables.replay import as_in_records
from streams.settings import Settings
from training import registry


class AlertReplay:
    """The constructor reads the files and trains any model. Iterating yields the alerts of one period after another."""

    def __init__(
        self,
        settings: Settings,
        source: Source,
        model: str | None,
        bundle: Path | Bundle | None,
        since: str | None,
        device: str,
        seed: int,
        reporter: Reporter,
    ) -> None:
        note = reporter.note
        model = _untrained(model, note) if since is None and not bundle else model
        choice = ModelChoice(model, bundle, device, seed, reporter)
        panel = source.panel(settings, note)
        spec = as_in_records(choice.spec(source, panel, settings))
        panel.apply_to({}, spec)  # Refuses a mistyped year.
        if len(panel.signals) > settings.max_signals:
            raise HybridcastError(f"A series may have {settings.max_signals} signals (HYBRIDCAST_MAX_SIGNALS).")
        first = 0 if since is None else panel.grid.first_dated_from(parse_moment(since, panel.grid.weekday))
        history, self.live = panel.between(None, first - 1), panel.between(first, None)
        if not self.live.counts:
            raise source.nothing_since(panel)

        predictor = choice.predictor(panel, list(history.apply_to({}, spec).values()), spec)
        if not predictor.regimes and spec.season > 1:
            note("No seasonal_switch can be raised, since no seasonal structures are trained.")
        self.grid, self._reporter = spec.grid, reporter
        self._playback = Playback(predictor, settings.policy, settings.max_signals)
        self._playback.backfill(history)

    def __iter__(self) -> Iterator[Raised]:
        live = self.live
        columns = [column for by_series in (live.counts, *live.signals.values()) for column in by_series.values()]
        with self._reporter.progress() as tasks:
            advanced = tasks("Replaying", len(np.unique(np.concatenate([column.periods for column in columns]))))
            for alerts in self._playback.play(live):
                yield alerts
                advanced(1)


def _untrained(model: str | None, note: Note) -> str:
    """Choose a model that needs no training. Without --since every period is replayed, so none is left to train on."""
    if model in (None, registry.AUTO):
        note(f"Using {DEFAULT_MODEL}; with --since, a model is trained on the periods before it.")
        return DEFAULT_MODEL
    assert model is not None
    registry.check_name(model)
    if model not in BUILT_IN_MODELS:
        raise HybridcastError(f"{model} has to be trained: give --since, and it learns from the periods before.")
    return model
