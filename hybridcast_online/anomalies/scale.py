"""The scale on which anomalies are measured, and the way back from it.

    seasonal = sign(y) * log(1 + |y| / offset),    where y = value / the factor of its weekday or hour
    logs = seasonal - season

A difference of logs is a relative change, except near zero, where the scale is linear and goes on below.
"""

import numpy as np

from hybridcast_online import pooling
from hybridcast_online.anomalies import sparsity
from hybridcast_online.anomalies.evidence import WANDER, Spans
from hybridcast_online.anomalies.seasons import CLOSED, long_season, short_pattern
from hybridcast_online.arrays import Floats, Ints, Mask, observed_mean, places_of, ratio
from hybridcast_online.pooling import Singles
from hybridcast_online.series.spec import Spec

OFFSET = 0.25  # Of the upper quartile of the latest values. It makes a zero a low value like any other.
LEAST_QUARTILE = 0.01  # Of the mean, which stands in for a series that is mostly zeros.


class Scaled:
    """A few series on that scale. Each matrix is (series, periods), and `logs` are NaN on a closed weekday."""

    def __init__(self, values: Floats, spec: Spec, spans: Spans) -> None:
        self.values, self.width = values, values.shape[1]
        self.floor = np.fmin.reduce(values, axis=1, initial=0)  # No value that is made up lies below it.
        self.pattern, even = np.ones((len(values), 1)), values
        if spec.short_cycle > 1:
            self.pattern = short_pattern(values, spec.short_cycle)[:, np.arange(-self.width, 0) % spec.short_cycle]
            even = values / np.where(self.pattern < CLOSED, np.nan, self.pattern)
        recent, mean = even[:, -spans.noise :], observed_mean(np.abs(even))[:, None]
        self.lumpiness = sparsity.lumpiness(recent)
        self.event_size = sparsity.event_size(values[:, -spans.noise :], self.lumpiness)
        quartile = pooling.quantile(ratio(np.abs(recent), mean, np.nan).astype(np.float32), 0.75)
        self.offset = OFFSET * np.fmax(quartile, LEAST_QUARTILE)[:, None] * mean + 1e-320

        self.seasonal = to_logs(even, self.offset)
        self.cycle = spec.cycles[-1].length if spec.cycles else 0  # The length of the longest.
        self.season = long_season(self.seasonal, self.cycle or self.width, self.lumpiness)
        self._typical = pooling.filled(pooling.median(np.abs(self.seasonal)))
        share = _seasonal_share(self.seasonal, self._typical[:, None] + self.season.whole)
        self.logs = self.seasonal - self.season.whole * share

    def value(self, logs: Singles | Floats, rows: Ints, columns: Ints, season: Singles | None = None) -> Floats:
        """The values that these logs stand for at these places, with the whole season unless another is given."""
        effects = (self.season.whole if season is None else season)[rows, columns]
        offsets = self.offset[rows, 0] * np.broadcast_to(self.pattern, self.values.shape)[rows, columns]
        values = from_logs(logs + effects * _seasonal_share(logs, self._typical[rows]), offsets)
        return np.asarray(np.maximum(values, self.floor[rows]))

    def replaced(self, where: Mask, logs: Singles, season: Singles | None = None) -> Floats:
        """A copy of the values, with those that `logs` (series, periods) stand for in the places `where`."""
        result, (rows, columns) = self.values.copy(), places_of(where)
        result[rows, columns] = self.value(logs[rows, columns], rows, columns, season)
        return result


def to_logs(values: Floats, offsets: Floats) -> Singles:
    with np.errstate(over="ignore"):
        ratios = (values / offsets).clip(-1e30, 1e30).astype(np.float32)
    return np.asarray(np.copysign(np.log(1 + np.abs(ratios)), ratios))


def from_logs(logs: Singles | Floats, offsets: Floats) -> Floats:
    return np.asarray(np.copysign(np.exp(np.abs(logs, dtype=np.float64)) - 1, logs) * offsets)


def _seasonal_share(logs: Singles | Floats, typical: Singles) -> Singles:
    """How much of the season applies: all of it down to half of the typical level, and next to none at a zero."""
    return np.asarray(np.minimum((np.abs(logs) + WANDER) / (np.maximum(typical, 0) / 2 + WANDER), 1))
