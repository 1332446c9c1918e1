"""The bands of `harmonic`: how far its errors spread on the filter's scale, and the way back to the values' scale."""

from functools import lru_cache

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask
from hybridcast_online.bands import HI80, NORMAL_QUANTILES, POINT, UPPER
from hybridcast_online.models.local.harmonic.gains import SETTINGS, GainTable
from hybridcast_online.series.spec import Spec

_ROWS = 250  # Series whose bands are worked out at once; more fall out of the CPU's cache.


class UnitDeviations:
    """The standard deviations of the forecast errors when the observation noise has a variance of 1.

    With under two of the longest cycle, the filter is surer of the places in the cycle that it has seen once more than
    the others, even if they are further ahead. So little history does not bear that out, and each step then takes the
    largest deviation up to it.
    """

    def __init__(self, table: GainTable, spec: Spec) -> None:
        self._table, self._readout, self._growth_span = table, table.readout(spec.horizon), spec.growth_span
        self._two_cycles = 2 * round(spec.cycles[-1].length) if spec.cycles else 0
        self._cached = lru_cache(maxsize=8192)(self._tabulate)

    def of(self, settings: Ints, counts: Ints) -> tuple[Floats, Floats]:
        """Return the deviation of each step (series, horizon), and that of the mean over the growth span (series,)."""
        # The width of an interval changes slowly with age, so nearby ages share one.
        ages = np.where(counts < 64, counts, counts // 8 * 8)
        keys, kinds = np.unique(ages * len(SETTINGS) + settings, return_inverse=True)
        units = np.array([self._cached(key) for key in keys.tolist()])
        return units[kinds, :-1], units[kinds, -1]

    def _tabulate(self, key: int) -> Floats:
        count, setting = divmod(key, len(SETTINGS))
        weights = self._table.error_weights(setting, count, self._readout)
        by_step = np.linalg.norm(weights, axis=1)
        if count < self._two_cycles:
            by_step = np.maximum.accumulate(by_step)
        return np.append(by_step, np.linalg.norm(weights[: self._growth_span].mean(axis=0)))


def bands_around(centre: Floats, deviations: Floats, rooted: Mask, variance: Floats) -> Floats:
    """Return bands (series, BANDS, horizon) of the values, from normal errors on the filter's scale.

    `centre` and `deviations` are (series, horizon), and `variance` is that of each series' observation noise.
    """
    bands = np.empty((len(NORMAL_QUANTILES), *centre.shape))
    for rows in (slice(at, at + _ROWS) for at in range(0, len(centre), _ROWS)):
        _fill(bands[:, rows], centre[rows], deviations[rows], rooted[rows], variance[rows])
    return bands.swapaxes(0, 1)


def _fill(bands: Floats, centre: Floats, deviations: Floats, rooted: Mask, variance: Floats) -> None:
    """Write into `bands` (BANDS, series, horizon)."""
    # A root cannot be negative. Measured from a centre below zero, a whole interval could lie there and have no width.
    upper_centre = np.maximum(centre, np.where(rooted, 0, -np.inf)[:, None])
    for band, quantile in enumerate(NORMAL_QUANTILES.tolist()):
        np.multiply(deviations, quantile, out=bands[band])
        bands[band] += upper_centre if band in UPPER else centre
    plain = bands[:, ~rooted]
    for roots in bands:
        roots *= np.abs(roots)
    # A squared mean root is short of the mean by the noise variance, which would make small flat counts look like
    # a decline. The cap lets a series that has died stay at zero.
    shortfall = np.minimum(variance[:, None], 3 * np.maximum(bands[POINT], 0))
    np.minimum(bands[POINT] + shortfall, bands[HI80], out=bands[POINT])
    bands[:, ~rooted] = plain
