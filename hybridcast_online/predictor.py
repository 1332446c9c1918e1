"""The one forecasting path: the worker, the file commands, backtests and the gate all get their forecasts here."""

import copy
import zlib
from collections.abc import Callable, Container, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from hybridcast_online.arrays import Floats, count_true, padded
from hybridcast_online.bands import BANDS
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.effects.view import seen_adjusted
from hybridcast_online.models.base import Batch, Forecasts, Model, uncorrected
from hybridcast_online.models.calibration import calibrated, read_widths
from hybridcast_online.models.local.base import LevelSteps
from hybridcast_online.models.local.monitor import Monitor
from hybridcast_online.models.local.registry import DEFAULT_LOCAL_MODEL, base_model_of
from hybridcast_online.models.local.runner import LocalFilter
from hybridcast_online.models.registry import load_built_in, load_model, load_regimes, usable_model
from hybridcast_online.models.restoring import restored
from hybridcast_online.models.second_opinion import plausible_moves
from hybridcast_online.models.short_history import are_short, never_narrowing
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState

# Raise this in a release whose code forecasts differently from the same bundle and data. Workers then forecast every
# series again, and raise no alert for the difference. New built-in weights are noticed without it.
EDITION = "3"
_BATCH = 1000  # Series forecast at once, which bounds memory.


class _AnyName:
    def __contains__(self, name: object) -> bool:
        return True


class Predictor:
    """Serves a bundle, or the named built-in model alone. `caveat` is a sentence if another model serves in its place.

    `forecast` takes holidays and events out of the series, calls `begin`, which runs the base model, and `complete`,
    which applies the model on top of that, and puts the effects back. Training calls the two halves itself, so
    that it can try many bundles on one run of the base model.
    """

    def __init__(self, spec: Spec, source: Bundle | str = DEFAULT_LOCAL_MODEL) -> None:
        self.spec = spec
        self.bundle = source if isinstance(source, Bundle) else None
        if isinstance(source, Bundle):
            self.model, self.caveat = source.manifest.model, None
            self.filter = LocalFilter(base_model_of(source), spec)
            self.trained: Model | None = load_model(source, spec)
        else:
            self.model, self.caveat = usable_model(source, spec)
            self.trained = load_built_in(self.model, spec)
            self.filter = LocalFilter(DEFAULT_LOCAL_MODEL if self.trained else self.model, spec)
        self._monitor = Monitor(self.filter, spec)
        self._widths = read_widths(self.bundle) if self.bundle else None
        self.bundle_id = self.bundle.id if self.bundle else None
        self.edition = EDITION + (f".{self.trained.edition}" if self.trained and self.trained.edition else "")
        if spec.holidays or spec.bounds:  # A change of these settings is treated as an upgrade is.
            self.edition += f".{zlib.crc32(repr((spec.holidays, spec.bounds)).encode()):08x}"
        self.signals = list(self.trained.signals) if self.trained else []  # Those that it was trained with.
        self.used_signals: Container[str] = (
            _AnyName() if self.trained and self.trained.takes_any_signal else self.signals
        )
        self.regimes = load_regimes(self.bundle, spec) if self.bundle else None
        self._caches = {key for part in (self.trained, self.regimes, self._monitor) if part for key in part.caches}

    def without_bounds(self) -> Self:
        unbounded = copy.copy(self)
        unbounded.spec = replace(self.spec, bounds=None)
        return unbounded

    def forecast(self, states: Sequence[SeriesState], origins: Sequence[int]) -> Forecasts:
        """Forecast each series from the end of its origin, using nothing later. Moves the states' filters there."""
        with seen_adjusted(states, origins, self.spec):
            batch = self.begin(states, origins)
            return restored(self.complete(batch)._replace(warm=batch.warm), batch, self.spec)

    def bands(
        self, states: Sequence[SeriesState], origins: Sequence[int], advanced: Callable[[int], None] | None = None
    ) -> Floats:
        """Forecast any number of series, as (series, BANDS, horizon). `advanced` is called with each batch's size."""
        bands = np.empty((len(states), len(BANDS), self.spec.horizon))
        for rows in (slice(at, at + _BATCH) for at in range(0, len(states), _BATCH)):
            bands[rows] = self.forecast(states[rows], origins[rows]).bands
            if advanced:
                advanced(len(bands[rows]))
        return bands

    def begin(self, states: Sequence[SeriesState], origins: Sequence[int]) -> Batch:
        """Run the base model, which needs no training. The states must already be `seen_adjusted`."""
        bands, spread = self.filter.model.predict(self.filter.advance(states, origins))
        pasts = padded(
            [state.counts.between(fit.first, fit.through + 1) for state in states if (fit := state.filtered)]
        )
        counts = pasts.shape[1] - count_true(np.isnan(pasts))
        extremes = np.column_stack([np.fmin.reduce(pasts, axis=1), np.fmax.reduce(pasts, axis=1)])
        floor = np.where(extremes[:, :1] < 0, -np.inf, 0.0)
        base = uncorrected(bands, spread, np.zeros(len(states), bool)).floored(floor)
        return Batch(states, origins, base, counts >= self.spec.warm_up, floor, extremes, are_short(pasts, self.spec))

    def complete(self, batch: Batch) -> Forecasts:
        """Apply the model, a bundle's calibration, and its pooled seasons for series that are warming up."""
        for state in batch.states:  # Drop the caches of earlier bundles.
            if not self._caches.issuperset(state.estimated):
                state.estimated = {key: kept for key, kept in state.estimated.items() if key in self._caches}
        forecasts = self.trained.forecast(batch) if self.trained else batch.base
        if self.bundle and self._widths is not None:
            forecasts = calibrated(forecasts, self._widths).floored(batch.floor).where(forecasts.served, forecasts)
            forecasts = forecasts._replace(spread=forecasts.spread * self.bundle.manifest.spread_factor)
        if self.bundle and self.regimes and (weight := self.bundle.manifest.borrowed_weight):
            young, moves = self.regimes.borrow(batch, self.filter.model)
            trust, plausible = plausible_moves(forecasts, batch.base.local + moves)
            moves = weight * np.where((young & forecasts.served)[:, None], trust * plausible, moves)
            forecasts = forecasts.corrected(moves, moves).floored(batch.floor)._replace(borrowed=young)
        return forecasts._replace(bands=never_narrowing(forecasts.bands, batch.short, batch.floor, self.spec))

    def find_steps(self, states: Sequence[SeriesState], periods: Sequence[int], least: float) -> LevelSteps:
        """The steps in level, of at least `least` standard errors, that the monitoring model sees at each period."""
        return self._monitor.find_steps(states, periods, least)

    def recent_errors(self, states: Sequence[SeriesState], periods: Sequence[int]) -> Floats:
        """(series, values): the monitoring model's one-step errors for the latest values up to each period."""
        with seen_adjusted(states, periods, self.spec):
            return self._monitor.recent_errors(states, periods)

    def served_by(self, forecasts: Forecasts, row: int) -> str:
        """The name of the model that made one series' forecast."""
        if self.regimes and forecasts.borrowed is not None and forecasts.borrowed[row]:
            return self.regimes.name
        return self.model if forecasts.served[row] else self.filter.name
