"""What every model provides."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import NamedTuple, Protocol

import numpy as np

from hybridcast_online.anomalies import Anomalies
from hybridcast_online.arrays import Floats, Mask
from hybridcast_online.bands import POINT
from hybridcast_online.frame import Filters, Frame

MOST_GROWTH = 20.0  # A forecast beyond this many times the largest value kept has exploded.


class HiddenStates(NamedTuple):
    source: str  # The model's name, as the `regime` of a forecast record gives it.
    probabilities: Floats  # (series, states): of each hidden state in the coming period


class Forecasts(NamedTuple):
    bands: Floats  # (series, BANDS, horizon)
    expected: Floats  # (series, horizon): what adds up to totals. It is the point forecast unless that is a median.
    local: Floats  # (series, horizon): the local model's forecast alone
    without_signals: Floats  # (series, horizon): `expected` as it would be if there were no signals
    spread: Floats  # (series,): the standard deviation of the mean value over the growth span
    served: Mask  # (series,): False where the series fell back to the base model
    regime: HiddenStates | None = None
    filters: Filters = MappingProxyType({})  # For the next step's frame.
    borrowed: Mask | None = None  # (series,): True where a young series has borrowed a season
    underlying: "Forecasts | None" = None  # Without holidays and events. `Predictor.forecast` sets it, and no model.

    @property
    def paths(self) -> tuple[Floats, Floats, Floats]:
        """The forecasts that go beside the bands, and that whatever moves the bands must move too."""
        return self.expected, self.local, self.without_signals

    def corrected(self, full: Floats, blind: Floats) -> "Forecasts":
        """Add a correction (series, horizon). `full` is all of it, and `blind` what it would be without the signals."""
        bands, expected = self.bands + full[:, None], self.expected + full
        return self._replace(bands=bands, expected=expected, without_signals=self.without_signals + blind)

    def where(self, rows: Mask, other: "Forecasts") -> "Forecasts":
        """These forecasts for `rows`, and `other`'s for the rest."""
        return Forecasts(
            np.where(rows[:, None, None], self.bands, other.bands),
            np.where(rows[:, None], self.expected, other.expected),
            np.where(rows[:, None], self.local, other.local),
            np.where(rows[:, None], self.without_signals, other.without_signals),
            np.where(rows, self.spread, other.spread),
            rows & self.served,
            self.regime,
            {**other.filters, **self.filters},
        )

    def floored(self, floor: Floats) -> "Forecasts":
        expected, local, blind = (np.maximum(path, floor) for path in self.paths)
        bands = np.maximum(self.bands, floor[:, None])
        return self._replace(bands=bands, expected=expected, local=local, without_signals=blind)


def uncorrected(bands: Floats, spread: Floats, served: Mask, filters: Filters | None = None) -> Forecasts:
    point = bands[:, POINT]
    return Forecasts(bands, point, point, point, spread, served, filters=filters or {})


class LocalModel(Protocol):
    """A model that is fitted to each series and needs no training, and so can serve any series. It holds no data."""

    def forecast(self, frame: Frame, anomalies: Anomalies) -> Forecasts:
        """Forecasts that `uncorrected` has made, with `served` False."""


def assumed_variance(levels: Floats, counts: Floats) -> Floats:
    """What to add to a variance measured on `counts` values, so that the first few do not look certain."""
    return np.where(counts < 8, (0.2 * levels / counts) ** 2, 0.0)


class Batch(NamedTuple):
    """What a model is given: the series, what has happened to them, and the forecasts of the base model."""

    frame: Frame
    anomalies: Anomalies
    base: Forecasts
    floor: Floats  # (series, 1): 0, or -inf for a series that has been negative
    extremes: Floats  # (series, 2): the least and the greatest value


class Model:
    """A model on top of the base model. A subclass implements `propose`, and callers use `forecast`.

    Loading runs the model's networks once, so that a broken bundle is refused before it has to serve.
    """

    signals: Sequence[str] = ()  # Those that it was trained with.
    takes_any_signal = False
    needs_warm_up = True
    edition = ""  # Of the built-in weights, if it uses them.

    def forecast(self, batch: Batch) -> Forecasts:
        """The proposed forecasts, floored and checked.

        A series falls back to the base model if it is constant, if it is warming up and the model needs more, or if its
        forecast has exploded or is not finite.
        """
        with np.errstate(all="ignore"):
            proposed = self.propose(batch).floored(batch.floor)
            least, greatest = batch.extremes.T
            paths = np.hstack([proposed.bands[:, POINT], *proposed.paths])
            sound = np.abs(paths).max(axis=1) <= MOST_GROWTH * np.maximum(greatest, -least)
            sound &= (np.abs(proposed.bands) < 1e200).all(axis=(1, 2)) & np.isfinite(proposed.spread)
        ready = batch.frame.warm | (not self.needs_warm_up)
        return proposed.where(proposed.served & sound & ready & (least < greatest), batch.base)

    def propose(self, batch: Batch) -> Forecasts:
        """Unchecked forecasts for the whole batch. `served` is False for a series that the model cannot forecast."""
        raise NotImplementedError


class Plain(Model):
    """The base model itself, for a bundle that adds no more than calibrated intervals."""

    def propose(self, batch: Batch) -> Forecasts:
        return batch.base._replace(served=batch.frame.warm)
