"""The parts of histories that a model learns from or is judged on, and its forecasts of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from hybridcast_online.anomalies import Anomalies
from hybridcast_online.arrays import Floats, Ints, observed_mean, ratio
from hybridcast_online.bands import POINT
from hybridcast_online.frame import Frame
from hybridcast_online.gather import gather
from hybridcast_online.models.base import Forecasts
from hybridcast_online.predictor import Predictor
from hybridcast_online.replay import forecasts_at
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState


class Progress(Protocol):
    def __call__(self, description: str, total: int) -> Callable[[int], None]:
        """Begin a task of `total` steps, and return a function to call with each number of steps just done."""


def silent(description: str, total: int) -> Callable[[int], None]:
    return lambda steps: None


@dataclass(frozen=True)
class Stretch:
    """Origins of one series, whose forecasts are compared with its values up to the period `last`."""

    state: SeriesState
    origins: Ints
    last: int

    @classmethod
    def whole(cls, state: SeriesState, spec: Spec) -> "Stretch":
        """The origins are the periods at which the series is warm, has a value, and has another within the horizon."""
        observed = state.counts.observed()
        origins = observed[:-1][np.diff(observed) <= spec.horizon]
        warm_from = observed[min(spec.warm_up, len(observed)) - 1]
        return cls(state, origins[origins >= warm_from], int(observed[-1]))

    def until(self, last: int) -> "Stretch":
        return Stretch(self.state, self.origins[self.origins < last], last)

    def since(self, first_origin: int) -> "Stretch":
        return Stretch(self.state, self.origins[self.origins >= first_origin], self.last)

    def frame(self, spec: Spec) -> Frame:
        """The series at each of its origins."""
        return gather([self.state] * len(self.origins), self.origins.tolist(), spec, calendar=False)

    def actual(self, origins: Ints, horizon: int) -> Floats:
        """Return the values (origins, horizon) that followed each origin, with NaN where missing or after `last`."""
        start = self.state.counts.start
        values = np.append(self.state.counts.between(start, self.last + 1), np.nan)
        return values.take(origins[:, None] + 1 - start + np.arange(horizon), mode="clip")


class Scored(NamedTuple):
    """The forecasts of some stretches from some of their origins, beside what came."""

    rows: Ints  # The index of each forecast's stretch.
    frame: Frame
    anomalies: Anomalies
    forecasts: Forecasts
    actual: Floats  # (forecasts, horizon)


def scored(predictor: Predictor, stretches: Sequence[Stretch], progress: Progress, task: str) -> Iterator[Scored]:
    """Forecast from every origin of every stretch. Any predictor takes them in the same order."""
    advanced, horizon = progress(task, sum(len(stretch.origins) for stretch in stretches)), predictor.spec.horizon
    states, origins = [stretch.state for stretch in stretches], [stretch.origins for stretch in stretches]
    for done in forecasts_at(predictor.without_bounds(), states, origins, advanced, calendar=False):
        actual = np.full((len(done.rows), horizon), np.nan)
        for came, row, origin in zip(actual, done.rows.tolist(), done.frame.origins.tolist(), strict=True):
            known = max(min(horizon, stretches[row].last - origin), 0)
            came[:known] = states[row].counts.between(origin + 1, origin + 1 + known)
        yield Scored(*done, actual)


def mase_scale(values: Floats, season: int) -> float:
    """The mean absolute change over a season, or from value to value where that is none; 0 for a constant series."""
    seasonal = float(observed_mean(np.abs(values[season:] - values[:-season])))
    stepwise = float(observed_mean(np.abs(np.diff(values[~np.isnan(values)]))))
    scale = seasonal if seasonal > 1e-6 * stepwise else stepwise
    return scale if scale > 1e-12 * observed_mean(np.abs(values)) else 0.0  # Less is the rounding of a sum.


def mase_scales(stretches: Sequence[Stretch], spec: Spec) -> Floats:
    histories = [(stretch.state.counts, stretch.last) for stretch in stretches]
    return np.array([mase_scale(history.between(history.start, last + 1), spec.season) for history, last in histories])


def series_mases(predictor: Predictor, stretches: Sequence[Stretch], progress: Progress = silent) -> Floats:
    """(stretches,): the MASE over each one's origins; NaN if the series is constant or has no value to score."""
    errors, counts = np.zeros((2, len(stretches)))
    for done in scored(predictor, stretches, progress, f"Scoring {predictor.model}"):
        np.add.at(errors, done.rows, np.nansum(np.abs(done.actual - done.forecasts.bands[:, POINT]), axis=1))
        np.add.at(counts, done.rows, np.sum(~np.isnan(done.actual), axis=1))
    return ratio(errors, counts * mase_scales(stretches, predictor.spec), np.nan)
