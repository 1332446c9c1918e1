"""The one-step errors that alerts and reconciliation read. They come from one local model, whichever model serves."""

from collections.abc import Sequence

import msgspec

from hybridcast_online.arrays import Floats
from hybridcast_online.models.local.base import LevelSteps, MonitoringModel
from hybridcast_online.models.local.registry import MONITORING_MODEL
from hybridcast_online.models.local.runner import LocalFilter
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState


class Monitor:
    """Shares the base model's filter if that is the monitoring model, and otherwise runs a second filter beside it."""

    def __init__(self, base: LocalFilter, spec: Spec) -> None:
        self._shared = base.name == MONITORING_MODEL
        self._filter = base if self._shared else LocalFilter(MONITORING_MODEL, spec)
        assert isinstance(self._filter.model, MonitoringModel)
        self._model: MonitoringModel = self._filter.model
        self.caches = [] if self._shared else [MONITORING_MODEL]  # Its keys in `SeriesState.estimated`.

    def find_steps(self, states: Sequence[SeriesState], periods: Sequence[int], least: float) -> LevelSteps:
        return self._model.find_steps(self._advance(states, periods), least)

    def recent_errors(self, states: Sequence[SeriesState], periods: Sequence[int]) -> Floats:
        return self._model.recent_errors(self._advance(states, periods))

    def _advance(self, states: Sequence[SeriesState], periods: Sequence[int]) -> Floats:
        if self._shared:
            return self._filter.advance(states, periods)
        # A filter works on `filtered`, which is the base model's, so the second one is given copies of the states.
        copies = [msgspec.structs.replace(state, filtered=state.estimated.get(MONITORING_MODEL)) for state in states]
        vectors = self._filter.advance(copies, periods)
        for state, copy in zip(states, copies, strict=True):
            assert copy.filtered
            state.estimated = state.estimated | {MONITORING_MODEL: copy.filtered}
        return vectors
