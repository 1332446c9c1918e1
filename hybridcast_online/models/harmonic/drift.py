"""Recognising years of steady growth, which `harmonic` carries on instead of damping.

The last three years are averaged by quarter, on the filter's scale. A gain is a quarter's mean less that of the same
quarter a year earlier, so the season cancels. Growth is steady if all eight gains are positive and

    steadiness = median(gain) / mean(|gain - previous gain|)

is high. A random walk that happens to have risen has gains that change by about their own size. The drift is then a
known input of the level, as in the random walk with drift (Hyndman and Athanasopoulos, Forecasting: Principles and
Practice), except that it may itself change by a constant factor:

    level' = level + damped trend + drift + noise,    drift' = drift * exp(acceleration)

On the scale of square roots, the acceleration is `-drift / level` for linear growth and `drift / level` for exponential
growth. The estimate is kept between the two.
"""

from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, ratio

BLOCKS = 12  # The quarters that are tested. For yearly data they are years.
STEADINESS = (4.5, 6.5)  # The drift counts by degrees between these. Few random walks reach the first.
STILL_GROWING = (0.5, 0.75)  # Likewise for the latest gain as a share of the median gain.
FASTEST = 0.25  # The greatest acceleration in a year. It is about that of a series that doubles each year.
UNCERTAINTY = 0.7  # The standard deviation of the growth to come, as a share of the growth that is forecast.


class Drift(NamedTuple):
    """The steady growth of each series. All of it is 0 for a series without any."""

    size: Floats  # (series,): what is added to the level after the coming period
    acceleration: Floats  # (series,)
    past: Floats  # (series, periods): the level that the drift accounts for, relative to the coming period's


def estimate(values: Floats, year: int) -> Drift:
    """Test `values` (series, periods), which are on the filter's scale and NaN before a series begins."""
    found = Drift(np.zeros(len(values)), np.zeros(len(values)), np.zeros_like(values))
    per_year = min(4, year)
    block = year // per_year
    if values.shape[1] < BLOCKS * block:
        return found
    means = values[:, values.shape[1] % block :].reshape(len(values), -1, block).mean(axis=2)
    all_gains = means[:, per_year:] - means[:, :-per_year]
    rows = np.flatnonzero((all_gains[:, per_year - BLOCKS :] > 0).all(axis=1))
    if not len(rows):
        return found
    gains = all_gains[rows, per_year - BLOCKS :]
    typical = np.median(gains, axis=1)
    steadiness = ratio(typical, np.abs(np.diff(gains)).mean(axis=1), np.inf)
    weight = np.interp(steadiness, STEADINESS, [0, 1]) * np.interp(ratio(gains[:, -1], typical), STILL_GROWING, [0, 1])

    # The least of the yearly changes in gain is taken, so that one jump in the level does not pass for acceleration.
    changes = (np.log(gains[:, per_year:]) - np.log(gains[:, :-per_year])).min(axis=1)
    rate = np.minimum(ratio(typical, means[rows, -per_year:].mean(axis=1)), FASTEST)
    acceleration = changes.clip(-rate, rate)[:, None] / (per_year * block)
    ages = block * (np.arange(gains.shape[1], 0, -1) + (per_year - 1) / 2)  # Of the middle of each gain, in periods.
    size = weight * np.median(gains * np.exp(acceleration * ages), axis=1) / (per_year * block)
    found.size[rows], found.acceleration[rows] = size, acceleration[:, 0] * (weight > 0)

    # The drift reaches back for as long as the gains have been positive, at its oldest tested size.
    grown_for = block * (per_year + np.logical_and.accumulate(~(all_gains[rows, ::-1] <= 0), axis=1).sum(axis=1))
    back = values.shape[1] - np.arange(values.shape[1])
    steps = size[:, None] * np.exp(-acceleration * back.clip(0, BLOCKS * block))
    steps *= back < grown_for[:, None] + block
    found.past[rows] = -np.cumsum(steps[:, ::-1], axis=1)[:, ::-1]
    return found


def ahead(size: Floats, acceleration: Floats, horizon: int, year: int) -> Floats:
    """Return what the drift adds to each forecast (series, horizon). It stops accelerating after a year."""
    steps = size[:, None] * np.exp(acceleration[:, None] * np.minimum(np.arange(horizon), year))
    return np.asarray(np.cumsum(steps, axis=1) - steps)
