"""The default local model."""

from functools import lru_cache

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask
from hybridcast_online.bands import NORMAL_QUANTILES
from hybridcast_online.models.local.base import Prediction, assumed_variance
from hybridcast_online.models.local.harmonic import noise_selection, outliers, step_detection
from hybridcast_online.models.local.harmonic.gains import LEVEL, SETTINGS, gain_table
from hybridcast_online.series.spec import Spec

# Many real steps pass, so one is followed by degrees: from the evidence that series reach this often a year,
FOLLOWED_PER_YEAR = 0.05
FOLLOWED_WHOLLY = 8  # and wholly once it has lasted this many values, with one standard error more.
_ROWS = 250  # Series whose bands are worked out at once; more fall out of the CPU's cache.

# A vector: the fields of `choice.Chosen`, with a 1 after the setting if the values are square-rooted.
_SETTING, _ROOTED, _COUNT, _VARIANCE, _RUN, _STATE = range(6)


class Harmonic:
    """A Kalman filter of the TBATS family (De Livera, Hyndman and Snyder, 2011), with no optimiser:

        sqrt(y) = level + AR(1) residual + sum of harmonics + noise,    level' = level + damped trend + noise

    Each series takes the likeliest of a fixed list of noise settings. Every variance is relative to the observation's,
    so the scale of a series does not matter. A series with negative values goes without the square root. An outlier
    that comes at the same place in two seasons running is a peak too sharp for the harmonics, and is added to them.
    A lasting step, which the filter would take months to absorb, is added to the forecast from before it.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._table = gain_table(spec.cycles, max(spec.window + spec.horizon + 1, step_detection.MEMORY))
        self._outliers = _STATE + self._table.size  # Where they start in a vector.
        self._recent = self._outliers + 2 * spec.season
        self.width = self._recent + step_detection.MEMORY * step_detection.FIELDS
        self._finder = step_detection.StepFinder(self._table, spec)
        self._readout = self._table.readout(spec.horizon)
        self._deviations = lru_cache(maxsize=8192)(self._unit_deviations)

    def fit(self, values: Floats, lengths: Ints) -> Floats:
        rooted = np.nanmin(values, axis=1) >= 0
        setting, *fields = noise_selection.choose(
            self._table, self._spec.season, _transformed(values, rooted[:, None]), lengths
        )
        return np.column_stack([setting, rooted, *(field.reshape(len(values), -1) for field in fields)])

    def update(self, vectors: Floats, values: Floats) -> Floats:
        """Gains go by the count of values seen, not by age. That is exact without gaps, and with them it is close to
        the exact filter, which would need a covariance matrix per series.
        """
        table, first, last = self._table, self._outliers, self._recent
        updated, state = np.empty_like(vectors), vectors[:, _STATE:first].copy()
        # The coming period's place in the season goes to the back.
        updated[:, :_STATE], updated[:, last:] = vectors[:, :_STATE], vectors[:, last:]
        updated[:, first : last - 2], updated[:, last - 2 : last] = (
            vectors[:, first + 2 : last],
            vectors[:, first:last][:, :2],
        )

        rows = np.flatnonzero(~np.isnan(values))
        setting, rooted, count, variance, run = vectors[rows, :_STATE].T
        own, (newer, older) = (count.astype(np.int64), setting.astype(np.int64)), vectors[rows, first : first + 2].T
        values, peaks = _transformed(values[rows], rooted == 1), outliers.recurring(newer, older, self._spec.season)
        weighed = outliers.weigh(
            values, (state @ table.design)[rows], peaks, variance, run, table.variances[own], own[0]
        )
        updated[rows, _COUNT:_STATE] = np.column_stack([count + 1, weighed.variance, weighed.run])
        updated[rows, last - 2 : last] = np.column_stack([weighed.outliers, newer])
        noted = values - weighed.errors, weighed.errors, weighed.absorbed, variance
        self._rings(updated)[rows, own[0] % step_detection.MEMORY] = np.column_stack(noted)

        state[rows] += table.gains[own] * weighed.absorbed[:, None]
        if weighed.jumps is not None:
            state[rows, LEVEL] += weighed.jumps
        updated[:, _STATE:first] = state @ table.transition.T
        return updated

    def find_steps(self, vectors: Floats, least: float) -> step_detection.Steps:
        settings, rooted, counts = vectors[:, :_VARIANCE].astype(np.int64).T
        return self._finder.find(self._rings(vectors), settings, counts, rooted == 1, least)

    def recent_errors(self, vectors: Floats) -> Floats:
        """(series, steps.MEMORY): the latest one-step errors, oldest first. NaN before the second value."""
        counts = vectors[:, _COUNT].astype(np.int64)
        expected, errors, _, _ = np.moveaxis(step_detection.in_order(self._rings(vectors), counts), 2, 0)
        pair = np.array([expected + errors, expected])
        values, forecasts = np.where(vectors[:, _ROOTED, None] == 1, pair * np.abs(pair), pair)
        return np.where(np.arange(step_detection.MEMORY, 0, -1) < counts[:, None], values - forecasts, np.nan)

    def predict(self, vectors: Floats) -> Prediction:
        settings, rooted, counts, variance, _, level = vectors[:, : _STATE + 1].T.copy()
        # The width of an interval changes slowly with age, so nearby ages share one.
        ages = np.where(counts < 64, counts, counts // 8 * 8)
        keys, kinds = np.unique((ages * len(SETTINGS) + settings).astype(np.int64), return_inverse=True)
        units = np.array([self._deviations(key) for key in keys.tolist()])
        noise = np.sqrt(variance + assumed_variance(level, counts))

        centre = vectors[:, _STATE : self._outliers] @ self._readout.T
        self._add_peaks(vectors, centre)
        self._follow_steps(vectors, centre)
        bands = np.empty((len(NORMAL_QUANTILES), *centre.shape))
        for rows in (slice(at, at + _ROWS) for at in range(0, len(vectors), _ROWS)):
            deviations = units[kinds[rows], :-1] * noise[rows, None]
            _fill_bands(bands[:, rows], centre[rows], deviations, rooted[rows] == 1, variance[rows])
        spread = noise * units[kinds, -1]
        slope = 2 * np.abs(centre[:, : self._spec.growth_span]).mean(axis=1) + spread
        return Prediction(bands.swapaxes(0, 1), np.where(rooted, slope, 1.0) * spread)

    def _add_peaks(self, vectors: Floats, centre: Floats) -> None:
        newer, older = vectors[:, self._outliers : self._recent : 2], vectors[:, self._outliers + 1 : self._recent : 2]
        rows = np.flatnonzero(np.einsum("sp,sp->s", newer != 0, older != 0))
        peaks = outliers.recurring(newer[rows], older[rows], self._spec.season)
        centre[rows] += peaks[:, np.arange(self._spec.horizon) % self._spec.season]

    def _follow_steps(self, vectors: Floats, centre: Floats) -> None:
        """Move the forecasts, in place. The filters are left alone, so a step that proves to pass leaves no trace."""
        least = step_detection.threshold(FOLLOWED_PER_YEAR, self._spec)
        found = self.find_steps(vectors, least)
        if not len(found.rows):
            return
        own, forecast = vectors[found.rows], centre[found.rows]
        settings, _, counts = own[:, :_VARIANCE].astype(np.int64).T
        before = forecast - self._finder.mislearnt(self._rings(own), settings, counts, found)
        after = before + found.scale[:, None] * before.clip(0, found.ceiling[:, None]) + found.offset[:, None]
        lasted = np.interp(found.length, [step_detection.SHORTEST - 1, FOLLOWED_WHOLLY], [0, 1])
        centre[found.rows] += (lasted * np.minimum(found.evidence - least, 1))[:, None] * (after - forecast)

    def _rings(self, vectors: Floats) -> Floats:
        return vectors[:, self._recent :].reshape(len(vectors), step_detection.MEMORY, step_detection.FIELDS)

    def _unit_deviations(self, key: int) -> Floats:
        """At unit noise: the standard deviation of each step's error, then that of their mean over the growth span."""
        count, setting = divmod(key, len(SETTINGS))
        weights = self._table.error_weights(setting, count, self._readout)
        weights = np.vstack([weights, weights[: self._spec.growth_span].mean(axis=0)])
        return np.asarray(np.linalg.norm(weights, axis=1))


def _fill_bands(bands: Floats, centre: Floats, deviations: Floats, rooted: Mask, variance: Floats) -> None:
    """Write `bands` (BANDS, series, horizon) on the scale of the values."""
    for band, quantile in zip(bands, NORMAL_QUANTILES.tolist(), strict=True):
        np.multiply(deviations, quantile, out=band)
        band += centre
    plain = bands[:, ~rooted]
    for band in bands:
        band *= np.abs(band)
    # A squared mean root is short of the mean by the noise variance, which would make small flat counts look like
    # a decline. The cap lets a series that has died stay at zero.
    shortfall = np.minimum(variance[:, None], 3 * np.maximum(bands[0], 0))
    np.minimum(bands[0] + shortfall, bands[2], out=bands[0])
    bands[:, ~rooted] = plain


def _transformed(values: Floats, rooted: Mask) -> Floats:
    # The root keeps the sign, which carries a first negative value until the next choice drops the root.
    return np.where(rooted, np.sign(values) * np.sqrt(np.abs(values)), values)
