"""The one forecasting path: the worker, the file commands, backtests and the gate all get their forecasts here."""

from collections.abc import Callable, Sequence

import msgspec
import numpy as np

from hybridcast_online.arrays import Floats, padded
from hybridcast_online.bands import BANDS
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.models.base import Batch, Forecasts, uncorrected
from hybridcast_online.models.calibration import calibrated, read_widths
from hybridcast_online.models.de4s.cold_start import borrow
from hybridcast_online.models.de4s.filter import RegimeFilter
from hybridcast_online.models.de4s.structures import STRUCTURES_FILE, Structures
from hybridcast_online.models.local.harmonic.model import Harmonic
from hybridcast_online.models.local.harmonic.step_detection import Steps
from hybridcast_online.models.local.registry import DEFAULT_LOCAL_MODEL
from hybridcast_online.models.local.runner import LocalFilter
from hybridcast_online.models.registry import load_model
from hybridcast_online.series.shares import seen_in_shares
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState

HARMONIC = "harmonic"
_BATCH = 1000


class Predictor:
    """Serves a bundle, or the named local model alone."""

    def __init__(self, spec: Spec, source: Bundle | str = DEFAULT_LOCAL_MODEL) -> None:
        self.spec = spec
        self.bundle = source if isinstance(source, Bundle) else None
        self.filter = LocalFilter(source if isinstance(source, str) else source.manifest.local, spec)
        self._harmonic = self.filter if self.filter.name == HARMONIC else LocalFilter(HARMONIC, spec)
        self.trained = load_model(self.bundle, spec) if self.bundle else None
        self._widths = read_widths(self.bundle) if self.bundle else None
        self.model = self.bundle.manifest.model if self.bundle else self.filter.name
        self.bundle_id = self.bundle.id if self.bundle else None
        self.signals = list(self.trained.signals) if self.trained else []
        self.regimes: RegimeFilter | None = None
        if self.bundle and STRUCTURES_FILE in self.bundle.files:
            self.regimes = RegimeFilter(Structures(self.bundle, spec), spec)
        self._caches = {
            *(self.trained.caches if self.trained else ()),
            *([self.regimes.structures.key] if self.regimes else ()),
            *({HARMONIC} - {self.filter.name}),
        }

    def forecast(self, states: Sequence[SeriesState], origins: Sequence[int]) -> Forecasts:
        """Forecast each series from the end of its origin, using nothing later. Moves the states' filters there."""
        with seen_in_shares(states, origins, self.spec):
            return self.complete(self.begin(states, origins))

    def bands(
        self, states: Sequence[SeriesState], origins: Sequence[int], advanced: Callable[[int], None] | None = None
    ) -> Floats:
        """(series, BANDS, horizon) for any number of series. `advanced` hears how many were just done."""
        bands = np.empty((len(states), len(BANDS), self.spec.horizon))
        for rows in (slice(at, at + _BATCH) for at in range(0, len(states), _BATCH)):
            bands[rows] = self.forecast(states[rows], origins[rows]).bands
            if advanced:
                advanced(len(bands[rows]))
        return bands

    def begin(self, states: Sequence[SeriesState], origins: Sequence[int]) -> Batch:
        """As far as the base model, which needs no training. States with totals must be seen in shares."""
        bands, spread = self.filter.model.predict(self.filter.advance(states, origins))
        pasts = padded(
            [own.counts.between(own.filtered.first, own.filtered.through + 1) for own in states if own.filtered]
        )
        warm = pasts.shape[1] - np.isnan(pasts).sum(axis=1) >= self.spec.warm_up
        extremes = np.column_stack([np.fmin.reduce(pasts, axis=1), np.fmax.reduce(pasts, axis=1)])
        floor = np.where(extremes[:, :1] < 0, -np.inf, 0.0)
        base = uncorrected(bands, spread, np.zeros(len(states), bool)).floored(floor)
        return Batch(states, origins, base, warm, floor, extremes)

    def complete(self, batch: Batch) -> Forecasts:
        for state in batch.states:  # What an earlier bundle left there is of no more use.
            if not self._caches.issuperset(state.estimated):
                state.estimated = {key: kept for key, kept in state.estimated.items() if key in self._caches}
        if self.bundle is None or self.trained is None:
            return batch.base
        forecasts = self.trained.forecast(batch)
        if self._widths is not None:
            forecasts = calibrated(forecasts, self._widths).floored(batch.floor).where(forecasts.served, forecasts)
            forecasts = forecasts._replace(spread=forecasts.spread * self.bundle.manifest.spread_factor)
        if self.regimes and (weight := self.bundle.manifest.borrowed_weight):
            young, moves = borrow(batch, self.regimes.structures.pooled, self.filter.model, self.spec)
            return forecasts.corrected(weight * moves, weight * moves).floored(batch.floor)._replace(borrowed=young)
        return forecasts

    def find_steps(self, states: Sequence[SeriesState], periods: Sequence[int], least: float) -> Steps:
        """Those that `harmonic` sees at the end of each period, whichever model serves."""
        model, vectors = self._by_harmonic(states, periods)
        return model.find_steps(vectors, least)

    def recent_errors(self, states: Sequence[SeriesState], periods: Sequence[int]) -> Floats:
        """(series, values): those of `harmonic` one step ahead, for the latest values up to each period."""
        model, vectors = self._by_harmonic(states, periods)
        return model.recent_errors(vectors)

    def _by_harmonic(self, states: Sequence[SeriesState], periods: Sequence[int]) -> tuple[Harmonic, Floats]:
        model = self._harmonic.model
        assert isinstance(model, Harmonic)
        if self._harmonic is self.filter:
            return model, self.filter.advance(states, periods)
        aside = [msgspec.structs.replace(state, filtered=state.estimated.get(HARMONIC)) for state in states]
        vectors = self._harmonic.advance(aside, periods)
        for state, own in zip(states, aside, strict=True):
            assert own.filtered
            state.estimated = state.estimated | {HARMONIC: own.filtered}
        return model, vectors

    def served_by(self, forecasts: Forecasts, row: int) -> str:
        """The name of the model that made one series' forecast."""
        if forecasts.borrowed is not None and forecasts.borrowed[row]:
            return "de4s"
        return self.model if forecasts.served[row] else self.filter.name
