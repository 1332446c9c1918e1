"""The seasonal naive forecast."""

import numpy as np

from hybridcast_online.anomalies import Anomalies
from hybridcast_online.arrays import count_true, ratio
from hybridcast_online.bands import NORMAL_QUANTILES
from hybridcast_online.frame import Frame
from hybridcast_online.models.base import Forecasts, assumed_variance, uncorrected
from hybridcast_online.models.windows import carried
from hybridcast_online.series.spec import Spec


class SeasonalNaive:
    """Each period repeats the one a season of m periods earlier:

        forecast[t + h] = y[t + h - m * ceil(h / m)],       variance[t + h] = sigma^2 * ceil(h / m)

    sigma^2 is the mean squared one-step error. A place in the season that has never had a value takes the last value.
    As the baseline of the papers, it takes every value as it is, anomalies included. See Hyndman and Athanasopoulos,
    Forecasting: Principles and Practice, on simple methods and their prediction intervals.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec = spec

    def forecast(self, frame: Frame, anomalies: Anomalies) -> Forecasts:
        spec, size, season = self._spec, len(frame), self._spec.season
        values = frame.recent((frame.values.shape[1] // season + 2) * season)
        by_place = carried(values.reshape(size, -1, season).swapaxes(1, 2).reshape(size * season, -1))
        newest, last = by_place.reshape(size, season, -1).swapaxes(1, 2).reshape(size, -1), carried(values)
        expected = np.where(np.isnan(newest[:, :-season]), last[:, season - 1 : -1], newest[:, :-season])
        errors, counts = np.nan_to_num(values[:, season:] - expected), count_true(~np.isnan(values)).astype(float)
        squares = (errors**2).sum(axis=1)
        deviation = np.sqrt(ratio(squares, counts - 1) + assumed_variance(last[:, -1], counts))

        seasons, places = np.divmod(np.arange(spec.horizon), season)
        centre = np.where(np.isnan(newest[:, -season:]), last[:, -1:], newest[:, -season:])[:, places]
        deviations = deviation[:, None] * np.sqrt(seasons + 1)
        # The share of the error that persists from period to period does not average out.
        persistent, span = ratio((errors[:, 1:] * errors[:, :-1]).sum(axis=1), squares).clip(0, 1), spec.growth_span
        spread = deviations[:, :span].mean(axis=1) * np.sqrt(persistent + (1 - persistent) / span)
        bands = centre[:, None] + NORMAL_QUANTILES[:, None] * deviations[:, None]
        return uncorrected(bands, spread, np.zeros(size, bool))
