"""The one forecasting path: the worker, the file commands and the gate all get their forecasts here."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Mask
from hybridcast_online.bundle import CORRECTOR_FILE, Bundle
from hybridcast_online.corrector import Corrector
from hybridcast_online.features import describe
from hybridcast_online.filtering import LocalFilter
from hybridcast_online.local import DEFAULT_LOCAL_MODEL
from hybridcast_online.spec import Spec
from hybridcast_online.state import SeriesState


class Forecasts(NamedTuple):
    bands: Floats  # (series, BANDS, horizon)
    local: Floats  # (series, horizon): the local model's forecast alone
    without_signals: Floats  # (series, horizon): corrected as if there were no signals
    spread: Floats  # (series,): the standard deviation of the mean value over the growth span
    warm: Mask  # (series,)


class Predictor:
    """Serves a bundle, or the named local model alone."""

    def __init__(self, spec: Spec, source: Bundle | str = DEFAULT_LOCAL_MODEL) -> None:
        self.spec = spec
        self.bundle: Bundle | None = None
        self._corrector: Corrector | None = None
        if isinstance(source, Bundle):
            source.check_fits(spec)
            self.bundle = source
            self._corrector = Corrector(source) if CORRECTOR_FILE in source.files else None
        self.filter = LocalFilter(source if isinstance(source, str) else source.manifest.local, spec)
        self.model = self.bundle.manifest.model if self.bundle else self.filter.name
        self.bundle_id = self.bundle.id if self.bundle else None
        self.signals = self._corrector.signals if self._corrector else []

    def forecast(self, states: Sequence[SeriesState], origins: Sequence[int]) -> Forecasts:
        """Forecast each series from the end of its origin, using nothing later. Moves the states' filters there."""
        bands, spread = self.filter.model.predict(self.filter.advance(states, origins))
        pasts = [state.counts.between(own.first, own.through + 1) for state in states if (own := state.filtered)]
        warm = np.array([np.count_nonzero(~np.isnan(past)) >= self.spec.warm_up for past in pasts])
        floor = np.array([[-np.inf if (past < 0).any() else 0.0] for past in pasts])

        bands = np.maximum(bands, floor[:, None])
        local = without_signals = bands[:, 0]
        if self._corrector:
            full, blind = self._corrector.corrections(describe(states, origins, bands, self.signals, self.spec))
            without_signals = np.maximum(local + warm[:, None] * blind, floor)
            bands = np.maximum(bands + (warm[:, None] * full)[:, None], floor[:, None])
        return Forecasts(bands, local, without_signals, spread, warm)
