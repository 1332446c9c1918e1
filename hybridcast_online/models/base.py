"""What every model in a bundle provides."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Mask
from hybridcast_online.series.state import SeriesState

MOST_GROWTH = 20.0  # A forecast beyond this many times the largest value kept has exploded.


class HiddenStates(NamedTuple):
    source: str  # The model's name, as the `regime` of a forecast record gives it.
    probabilities: Floats  # (series, states): of each hidden state in the coming period


class Forecasts(NamedTuple):
    bands: Floats  # (series, BANDS, horizon)
    local: Floats  # (series, horizon): the local model's forecast alone
    without_signals: Floats  # (series, horizon): corrected as if there were no signals
    spread: Floats  # (series,): the standard deviation of the mean value over the growth span
    served: Mask  # (series,): False where the base model stands in
    regime: HiddenStates | None = None
    borrowed: Mask | None = None  # (series,): True where a young series has borrowed a season
    warm: Mask | None = None  # (series,): as in `Batch`. `Predictor.forecast` sets it, and models do not.

    def corrected(self, full: Floats, blind: Floats) -> "Forecasts":
        """With a correction (series, horizon) added: the whole of it, and what it would be without the signals."""
        return self._replace(bands=self.bands + full[:, None], without_signals=self.without_signals + blind)

    def where(self, rows: Mask, other: "Forecasts") -> "Forecasts":
        """These forecasts for `rows`, and `other`'s for the rest."""
        return Forecasts(
            np.where(rows[:, None, None], self.bands, other.bands),
            np.where(rows[:, None], self.local, other.local),
            np.where(rows[:, None], self.without_signals, other.without_signals),
            np.where(rows, self.spread, other.spread),
            rows & self.served,
            self.regime,
        )

    def floored(self, floor: Floats) -> "Forecasts":
        local, blind = np.maximum(self.local, floor), np.maximum(self.without_signals, floor)
        return self._replace(bands=np.maximum(self.bands, floor[:, None]), local=local, without_signals=blind)


def uncorrected(bands: Floats, spread: Floats, served: Mask) -> Forecasts:
    return Forecasts(bands, bands[:, 0], bands[:, 0], spread, served)


class Batch(NamedTuple):
    """Series, each at an origin, with the forecasts of the base model: the one that any series can be given."""

    states: Sequence[SeriesState]
    origins: Sequence[int]
    base: Forecasts
    warm: Mask  # (series,): has enough values for more than the base model
    floor: Floats  # (series, 1): 0, or -inf for a series that has been negative
    extremes: Floats  # (series, 2): the least and the greatest value


class Model:
    """Loading one tries its networks, so a bundle that cannot serve is refused before it has to."""

    signals: Sequence[str] = ()
    caches: Sequence[str] = ()  # Its keys in `SeriesState.estimated`.

    def forecast(self, batch: Batch) -> Forecasts:
        """The model's own forecasts. The base model stands in for any that are unsound or have too little data."""
        with np.errstate(all="ignore"):
            own = self.propose(batch).floored(batch.floor)
            least, greatest = batch.extremes.T
            paths = np.hstack([own.bands[:, 0], own.local, own.without_signals])
            sound = np.abs(paths).max(axis=1) <= MOST_GROWTH * np.maximum(greatest, -least)
            sound &= (np.abs(own.bands) < 1e200).all(axis=(1, 2)) & np.isfinite(own.spread)
        return own.where(own.served & sound & batch.warm & (least < greatest), batch.base)

    def propose(self, batch: Batch) -> Forecasts:
        raise NotImplementedError


class Plain(Model):
    """The base model itself, for a bundle that adds no more than calibrated intervals."""

    def propose(self, batch: Batch) -> Forecasts:
        return batch.base._replace(served=batch.warm)
