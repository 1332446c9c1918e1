"""Point forecasts that add up to the expected year of a lumpy series: one of many zeros, with values among them.

The square of a mean root is far below the mean of such a series. So the filter gives only the shape of the year, and
the series' mean gives its size:

    shape = max(centre, 0) ** 2 + noise variance,    forecast = mean value * shape / mean(shape over the longest cycle)
"""

import numpy as np

from hybridcast_online.arrays import Floats, count_true, observed_mean, ratio
from hybridcast_online.bands import LOWER, POINT, UPPER

SPANS = (np.inf, 4, 2, 1, 0.5, 0.25)  # In years: the stretches over which the mean may be taken.
FEWEST_PERIODS = 8  # In a stretch.
CHANGED = 2.25  # A stretch is too long if the mean of a shorter one is this many standard errors from its own.


def steady_mean(values: Floats, year: int) -> Floats:
    """Take the mean over the longest stretch that agrees with every shorter one, so that a dying series fades."""
    ages = np.arange(values.shape[1], 0, -1)
    stretches = np.array([np.where(ages <= max(span * year, FEWEST_PERIODS), values, np.nan) for span in SPANS])
    means, counts = observed_mean(stretches), count_true(~np.isnan(stretches))
    variances = observed_mean((stretches - means[:, :, None]) ** 2)
    # (longer, shorter, series)
    differs = (means[:, None] - means) ** 2 * counts > CHANGED**2 * np.maximum(variances[:, None], variances)
    differs &= np.triu(np.ones((len(SPANS), len(SPANS)), bool), 1)[:, :, None]
    return np.asarray(means[np.argmin(differs.any(axis=1), axis=0), np.arange(len(values))])


def add_up(bands: Floats, centre: Floats, variance: Floats, lumpiness: Floats, means: Floats, cycle: int) -> Floats:
    """Return `bands` (series, BANDS, horizon) with the point forecast moved to the mean, and the others around it.

    `centre` (series, periods) is the filter's forecast of the roots, for at least the horizon and the longest `cycle`.
    """
    shape = np.maximum(centre, 0) ** 2 + variance[:, None]
    # The mean lags behind a rise, so it moves half of the way up to the filter's own year. As in `intervals`, the cap
    # keeps the noise of a series that has died from reviving it.
    filtered = np.minimum(shape, 4 * np.maximum(centre, 0) ** 2)[:, :cycle].mean(axis=1)
    means = np.maximum(means, (means + filtered) / 2)
    expected = means[:, None] * ratio(shape[:, : bands.shape[2]], shape[:, :cycle].mean(axis=1, keepdims=True))
    moved = bands.copy()
    moved[:, POINT] += lumpiness[:, None] * (expected - bands[:, POINT])
    moved[:, LOWER] = np.minimum(bands[:, LOWER], moved[:, [POINT]])
    moved[:, UPPER] = np.maximum(bands[:, UPPER], moved[:, [POINT]])
    return moved
