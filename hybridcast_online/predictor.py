"""The one forecasting path: the worker, the file commands, backtests and the gate all get their forecasts here."""

from collections.abc import Sequence

import numpy as np

from hybridcast_online.bundle import Bundle
from hybridcast_online.calibration import calibrated, read_widths
from hybridcast_online.filtering import LocalFilter
from hybridcast_online.local import DEFAULT_LOCAL_MODEL
from hybridcast_online.models import load_model
from hybridcast_online.models.base import Batch, Forecasts, uncorrected
from hybridcast_online.spec import Spec
from hybridcast_online.state import SeriesState


class Predictor:
    """Serves a bundle, or the named local model alone."""

    def __init__(self, spec: Spec, source: Bundle | str = DEFAULT_LOCAL_MODEL) -> None:
        self.spec = spec
        self.bundle = source if isinstance(source, Bundle) else None
        self.filter = LocalFilter(source if isinstance(source, str) else source.manifest.local, spec)
        self.trained = load_model(self.bundle, spec) if self.bundle else None
        self._widths = read_widths(self.bundle) if self.bundle else None
        self.model = self.bundle.manifest.model if self.bundle else self.filter.name
        self.bundle_id = self.bundle.id if self.bundle else None
        self.signals = list(self.trained.signals) if self.trained else []

    def forecast(self, states: Sequence[SeriesState], origins: Sequence[int]) -> Forecasts:
        """Forecast each series from the end of its origin, using nothing later. Moves the states' filters there."""
        return self.complete(self.begin(states, origins))

    def begin(self, states: Sequence[SeriesState], origins: Sequence[int]) -> Batch:
        """As far as the base model, which needs no training."""
        bands, spread = self.filter.model.predict(self.filter.advance(states, origins))
        pasts = [state.counts.between(own.first, own.through + 1) for state in states if (own := state.filtered)]
        pasts = [past[~np.isnan(past)] for past in pasts]
        warm = np.array([len(past) >= self.spec.warm_up for past in pasts])
        extremes = np.array([(past.min(), past.max()) for past in pasts])
        floor = np.where(extremes[:, :1] < 0, -np.inf, 0.0)
        base = uncorrected(bands, spread, np.zeros(len(states), bool)).floored(floor)
        return Batch(states, origins, base, warm, floor, extremes)

    def complete(self, batch: Batch) -> Forecasts:
        caches = self.trained.caches if self.trained else ()
        for state in batch.states:  # What an earlier bundle left there is of no more use.
            state.estimated = {key: kept for key, kept in state.estimated.items() if key in caches}
        if self.trained is None:
            return batch.base
        forecasts = self.trained.forecast(batch)
        if self._widths is None:
            return forecasts
        return calibrated(forecasts, self._widths).floored(batch.floor).where(forecasts.served, forecasts)
