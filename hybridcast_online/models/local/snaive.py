"""The seasonal naive forecast."""

import numpy as np

from hybridcast_online.arrays import Floats, Ints, ratio
from hybridcast_online.bands import NORMAL_QUANTILES
from hybridcast_online.models.local.base import Prediction, assumed_variance
from hybridcast_online.series.spec import Spec

# The parts of a vector.
_LAST = 0  # The last value.
_COUNT = 1  # How many values there have been.
_ERROR = 2  # The last error.
_SQUARES = 3  # The sum of squared errors.
_PRODUCTS = 4  # The sum of products of consecutive errors.
_SEASON = 5  # From here on, the newest value of each place in the season, starting with the coming period's.


class SeasonalNaive:
    """Each period repeats the one a season of m periods earlier:

        forecast[t + h] = y[t + h - m * ceil(h / m)],       variance[t + h] = sigma^2 * ceil(h / m)

    sigma^2 is the mean squared one-step error. A place in the season that has never had a value takes the last value.
    Vectors are (series, 5 + m). See Hyndman and Athanasopoulos, Forecasting: Principles and Practice, on simple methods
    and their prediction intervals.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec, self.width = spec, _SEASON + spec.season

    def fit(self, values: Floats, lengths: Ints) -> Floats:
        vectors = np.zeros((len(values), self.width))
        vectors[:, _LAST] = values[:, 0]
        vectors[:, _SEASON:] = np.nan
        for step in range(values.shape[1]):
            rows = lengths > step
            vectors[rows] = self.update(vectors[rows], values[rows, step])
        return vectors

    def update(self, vectors: Floats, values: Floats) -> Floats:
        seen = ~np.isnan(values)
        errors = np.where(seen, values - self._season(vectors)[:, 0], 0.0)
        updated = vectors.copy()
        updated[seen, _LAST] = values[seen]
        updated[:, _COUNT] += seen
        updated[:, _ERROR] = errors
        updated[:, _SQUARES] += errors**2
        updated[:, _PRODUCTS] += errors * vectors[:, _ERROR]
        updated[:, _SEASON:-1] = vectors[:, _SEASON + 1 :]
        updated[:, -1] = np.where(seen, values, vectors[:, _SEASON])
        return updated

    def predict(self, vectors: Floats) -> Prediction:
        seasons, places = np.divmod(np.arange(self._spec.horizon), self._spec.season)
        deviations = self._deviation(vectors)[:, None] * np.sqrt(seasons + 1)
        bands = self._season(vectors)[:, None, places] + NORMAL_QUANTILES[:, None] * deviations[:, None]
        # The share of the error that persists from period to period does not average out.
        persistent = ratio(vectors[:, _PRODUCTS], vectors[:, _SQUARES]).clip(0, 1)
        span = self._spec.growth_span
        return Prediction(bands, deviations[:, :span].mean(axis=1) * np.sqrt(persistent + (1 - persistent) / span))

    @staticmethod
    def _season(vectors: Floats) -> Floats:
        season = vectors[:, _SEASON:]
        return np.where(np.isnan(season), vectors[:, [_LAST]], season)

    @staticmethod
    def _deviation(vectors: Floats) -> Floats:
        counts = vectors[:, _COUNT]
        return np.sqrt(ratio(vectors[:, _SQUARES], counts - 1) + assumed_variance(vectors[:, _LAST], counts))
