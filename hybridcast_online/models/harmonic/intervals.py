"""The bands of `harmonic`: how far its errors spread on the filter's scale, and the way back to the values' scale."""

from functools import lru_cache

import numpy as np

from hybridcast_online.anomalies import Episodes, Kind
from hybridcast_online.arrays import Floats, Ints
from hybridcast_online.bands import HI80, INTERVALS, NORMAL_QUANTILES, POINT, UPPER
from hybridcast_online.models.harmonic.gains import SETTINGS, GainTable
from hybridcast_online.series.spec import Spec

HALF_LIVES_A_YEAR = 6  # Of the chance that a series comes back from a dip. After a year it is under 1%.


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


def bands_around(centre: Floats, deviations: Floats, variance: Floats) -> Floats:
    """Return bands (series, BANDS, horizon) of the values, from normal errors of their roots.

    `centre` and `deviations` are (series, horizon), and `variance` is that of each series' observation noise.
    """
    bands = centre[:, None] + NORMAL_QUANTILES[:, None] * deviations[:, None]
    # A root cannot be negative. Measured from a centre below zero, a whole interval could lie there and have no width.
    bands[:, UPPER] -= np.minimum(centre, 0)[:, None]
    np.square(np.maximum(bands, 0, out=bands), out=bands)
    # A squared mean root is short of the mean by the noise variance, which would make small flat counts look like
    # a decline. The cap lets a series that has died stay at zero.
    bands[:, POINT] = np.minimum(bands[:, POINT] + np.minimum(variance[:, None], 3 * bands[:, POINT]), bands[:, HI80])
    return np.asarray(bands)


def allow_for_return(bands: Floats, episodes: Episodes, year: int) -> None:
    """Raise the upper bands, in place, of each series that is still down after a dip and may yet come back.

    After d periods of it, the chance that the series is back at its usual value h periods later is taken to be

        chance = h / (d + h) * 2 ** (-d / half life)

    An upper band with the probability `tail` above it then goes `chance / (chance + tail)` of the way there. That is a
    smooth form of the quantile of the two outcomes, which would jump from nothing to everything at `chance = tail`.
    """
    dips = episodes.where((episodes.kinds == Kind.DIP) & (episodes.ends == 0))
    steps, lasted = np.arange(1, bands.shape[2] + 1), 1 + dips.onsets[:, None]
    chance = dips.credibility[:, None] * steps / (lasted + steps) * 0.5 ** (lasted / max(year / HALF_LIVES_A_YEAR, 1))
    point = bands[dips.rows, POINT]
    for coverage, (_, upper) in INTERVALS.items():
        reach = point + (dips.usual[:, None] - point) * chance / (chance + (1 - coverage) / 2)
        np.maximum.at(bands[:, upper], dips.rows, reach)
