"""Playing a file period by period, for the alerts that the stream would raise."""

from collections.abc import Iterator
from pathlib import Path

from hybridcast.files.hints import Note
from hybridcast.model_choice import ModelChoice
from hybridcast.reporter import Reporter
from hybridcast.source import Source
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.errors import HybridcastError, option
from hybridcast_online.models.registry import BUILT_IN_MODELS, DEFAULT_MODEL
from hybridcast_online.replay import Raised, alerts_raised, as_in_records, replays_since
from hybridcast_online.verdicts.histories import Closings
from streams.settings import Settings
from training import registry


class AlertReplay:
    """The constructor reads the files and trains any model. Iterating yields the alerts in order of time."""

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
        first = 0 if since is None else panel.grid.since(since)
        history, self.live = panel.between(None, first - 1), panel.between(first, None)
        if not self.live.counts and not self.live.partials:
            raise source.nothing_since(panel)

        predictor = choice.predictor(panel, list(history.apply_to({}, spec).values()), spec)
        if not predictor.regimes and spec.season > 1:
            note("No seasonal_switch can be raised, since no seasonal structures are trained.")
        self.grid, self._reporter, self._predictor, self._policy = spec.grid, reporter, predictor, settings.policy
        self._replays = replays_since(panel.whole(), first)
        self._closings = Closings([state for state, _ in self._replays], first, predictor, settings.policy)

    def __iter__(self) -> Iterator[Raised]:
        with self._reporter.progress() as tasks:
            advanced = tasks("Replaying", sum(len(replay.periods) for replay in self._replays))
            yield from alerts_raised(self._replays, self._predictor, self._policy, advanced, self._closings)


def _untrained(model: str | None, note: Note) -> str:
    """Choose a model that needs no training. Without --since every period is replayed, so none is left to train on."""
    if model in (None, registry.AUTO):
        note(f"Using {DEFAULT_MODEL}; with {option('since')}, a model is trained on the periods before it.")
        return DEFAULT_MODEL
    assert model is not None
    registry.check_name(model)
    if model not in BUILT_IN_MODELS:
        raise HybridcastError(
            f"{model} has to be trained: give {option('since')}, and it learns from the periods before."
        )
    return model
