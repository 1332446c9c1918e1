"""Holt's smoothing of the mean over a season, and the seasonal effects that it leaves."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hybridcast_online.arrays import Floats, ratio

FLOOR = 0.1  # Added to a ratio before the logarithm, so that a zero is a low value like any other.
LARGEST_RATIO = 20.0


def season_means(values: Floats, season: int) -> Floats:
    """(series, periods - season + 1): the mean of the season that ends at each period, NaN if it has no value.

    The mean is taken of square roots and squared again, since a spike lifts the paper's plain mean for a whole season.
    """
    roots, seen = np.nan_to_num(np.sign(values) * np.sqrt(np.abs(values))), ~np.isnan(values)
    sums, counts = (sliding_window_view(terms, season, axis=1).sum(axis=2) for terms in (roots, seen))
    means = ratio(sums, counts, np.nan)
    return means * np.abs(means)


def damping(season: int) -> float:
    """The factor that makes the trend fade over about a season. The paper, which forecasts one period, has none."""
    return 1 - 1 / max(season, 5)


def smooth(means: Floats, start: Floats, weights: Floats, season: int) -> tuple[Floats, Floats]:
    """The level expected for each period, and (series, periods, 2): the level and the trend after each.

    `start` is (series, 2), with a level of NaN before the first mean. `weights` is (series, 2): alpha and beta.
    """
    (level, trend), (alpha, beta), kept = start.T, weights.T, damping(season)
    seen = ~np.isnan(means.T)
    # The first mean is taken whole, and gives no trend. Until then the level is held at zero.
    unknown = np.isnan(level) & (np.cumsum(seen, axis=0) == seen)
    to_level, to_trend = seen * np.where(unknown, 1, alpha), seen * ~unknown * alpha * beta
    level, (expected, levels, trends) = np.nan_to_num(level), np.empty((3, *seen.shape))
    for at, mean in enumerate(np.nan_to_num(means.T)):
        trend = kept * trend
        expected[at] = forecast = level + trend
        error = mean - forecast
        levels[at], trends[at] = level, trend = forecast + to_level[at] * error, trend + to_trend[at] * error
    expected[unknown] = levels[unknown & ~seen] = np.nan
    return expected.T, np.dstack([levels.T, trends.T])


def effects(values: Floats, levels: Floats) -> Floats:
    """Values over their levels, as logarithms. NaN where a value is missing or negative, or a level not positive."""
    ratios = ratio(np.where(values >= 0, values, np.nan), levels, np.nan)
    return np.asarray(np.log(np.minimum(ratios, LARGEST_RATIO) + FLOOR))


def factors(effects: Floats) -> Floats:
    """Convert effects back to ratios of value to level. This is the inverse of `effects`."""
    return np.asarray((np.exp(effects) - FLOOR).clip(0))
