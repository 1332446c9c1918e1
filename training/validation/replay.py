"""Walking through histories origin by origin, and scoring what a predictor would have said at each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import msgspec
import numpy as np

from hybridcast_online.arrays import Floats, Ints, observed_mean, ratio
from hybridcast_online.bands import POINT
from hybridcast_online.models.base import Batch
from hybridcast_online.predictor import Predictor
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

    def actual(self, origins: Ints, horizon: int) -> Floats:
        """Return the values (origins, horizon) that followed each origin, with NaN where missing or after `last`."""
        start = self.state.counts.start
        values = np.append(self.state.counts.between(start, self.last + 1), np.nan)
        return values.take(origins[:, None] + 1 - start + np.arange(horizon), mode="clip")


class Visit(NamedTuple):
    rows: list[int]  # The indexes of the stretches in this visit.
    batch: Batch  # Holds the base model's forecasts, so any predictor on that base can complete it.
    actual: Floats  # (series, horizon)


def replay(predictor: Predictor, stretches: Sequence[Stretch], progress: Progress, task: str) -> Iterator[Visit]:
    """Visit every stretch's first origin, then every one's second, and so on."""
    copies = [msgspec.structs.replace(stretch.state, filtered=None, estimated={}) for stretch in stretches]
    actual = [stretch.actual(stretch.origins, predictor.spec.horizon) for stretch in stretches]
    advanced = progress(task, sum(len(stretch.origins) for stretch in stretches))
    for step in range(max((len(stretch.origins) for stretch in stretches), default=0)):
        rows = [row for row, stretch in enumerate(stretches) if step < len(stretch.origins)]
        batch = predictor.begin([copies[row] for row in rows], [int(stretches[row].origins[step]) for row in rows])
        yield Visit(rows, batch, np.array([actual[row][step] for row in rows]))
        advanced(len(rows))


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
    for visit in replay(predictor, stretches, progress, f"Scoring {predictor.model}"):
        errors[visit.rows] += np.nansum(np.abs(visit.actual - predictor.complete(visit.batch).bands[:, POINT]), axis=1)
        counts[visit.rows] += np.sum(~np.isnan(visit.actual), axis=1)
    return ratio(errors, counts * mase_scales(stretches, predictor.spec), np.nan)
