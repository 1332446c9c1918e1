"""Point forecasts that add up to the expected year of a lumpy series: one of many zeros, with values among them.

The square of a mean root is far below the mean of such a series. So the filter gives only the shape of the year, and
the series' mean gives its size:

    shape = max(centre, 0) ** 2 + noise variance,    forecast = mean value * shape / mean(shape over the longest cycle)
"""

import numpy as np

from hybridcast_online.arrays import Floats, Ints, observed_mean, ratio
from hybridcast_online.bands import LOWER, POINT, UPPER
from hybridcast_online.series.cleaning import lumpiness

JUDGED_YEARS = 2  # Lumpiness is judged on the latest years only,
FEWEST_JUDGED = 24  # or on this many periods if that is more.
SPANS = (4, 2, 1, 0.5, 0.25)  # In years: the stretches, beside the whole history, over which the mean may be taken.
CHANGED = 2.25  # A stretch is too long if the mean of a shorter one is this many standard errors from its own.
LARGEST_LUMP = 3  # A value counts for at most this many times the ninth decile of the lumps.
# Zeros that the filter foresees, such as weekends, are no lumps. The mean counts by degrees between these shares of
# noise in the shape.
NOISE_SHARE = (0.05, 0.2)
UNBROKEN = 8  # After this many values in a row without a zero, the filter's forecast stands.


def estimate(values: Floats, lengths: Ints, year: int) -> tuple[Floats, Floats]:
    """Return each series' lumpiness and, where that is not 0, its expected value. `values` is (series, periods)."""
    ages = lengths[:, None] - np.arange(values.shape[1])
    weights = lumpiness(np.where(ages <= max(JUDGED_YEARS * year, FEWEST_JUDGED), values, np.nan))
    means, rows = np.zeros(len(values)), np.flatnonzero(weights)
    if len(rows):
        means[rows] = _steady_mean(values[rows], ages[rows], year)
    return weights, means


def _steady_mean(values: Floats, ages: Ints, year: int) -> Floats:
    """Take the mean over the longest stretch that agrees with every shorter one, so that a dying series fades."""
    decile = np.nanquantile(np.where(values > 0, values, np.nan), 0.9, axis=1, method="lower", keepdims=True)
    values = np.minimum(values, LARGEST_LUMP * decile) / decile
    spans = [np.inf, *(max(span * year, UNBROKEN) for span in SPANS)]
    stretches = np.array([np.where(ages <= span, values, np.nan) for span in spans])  # (spans, series, periods)
    means, counts = observed_mean(stretches), (~np.isnan(stretches)).sum(axis=2)
    variances = observed_mean((stretches - means[:, :, None]) ** 2)
    # (longer, shorter, series)
    differs = (means[:, None] - means) ** 2 * counts > CHANGED**2 * np.maximum(variances[:, None], variances)
    differs &= np.triu(np.ones((len(spans), len(spans)), bool), 1)[:, :, None]
    longest = np.argmin(differs.any(axis=1), axis=0)
    return np.asarray(means[longest, np.arange(len(values))] * decile[:, 0])


def add_up(bands: Floats, centre: Floats, variance: Floats, weights: Floats, means: Floats, cycle: int) -> Floats:
    """Return `bands` (series, BANDS, horizon) with the point forecast moved to the mean, and the others around it.

    `centre` (series, periods) is the filter's forecast of the roots, for at least the horizon and the longest `cycle`.
    """
    shape = np.maximum(centre, 0) ** 2 + variance[:, None]
    typical = shape[:, :cycle].mean(axis=1)
    # The mean lags behind a rise, so it moves half of the way up to the filter's own year. As in `intervals`, the cap
    # keeps the noise of a series that has died from reviving it.
    filtered = np.minimum(shape, 4 * np.maximum(centre, 0) ** 2)[:, :cycle].mean(axis=1)
    means = np.maximum(means, (means + filtered) / 2)
    expected = means[:, None] * ratio(shape[:, : bands.shape[2]], typical[:, None])
    weights = weights * np.interp(ratio(variance, typical), NOISE_SHARE, [0, 1])
    moved, point = bands.copy(), np.maximum(bands[:, POINT], 0)
    moved[:, POINT] = point + weights[:, None] * (expected - point)
    moved[:, LOWER] = np.minimum(bands[:, LOWER], moved[:, [POINT]])
    moved[:, UPPER] = np.maximum(bands[:, UPPER], moved[:, [POINT]])
    return moved
