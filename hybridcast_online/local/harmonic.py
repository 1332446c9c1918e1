"""The default local model."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask
from hybridcast_online.local import steps
from hybridcast_online.local.base import NORMAL_QUANTILES, Prediction, assumed_variance
from hybridcast_online.local.gains import LEVEL, SETTINGS, STEADY, gain_table
from hybridcast_online.spec import Spec

OUTLIER = 3.0  # An error counts for at most this many standard deviations in the state,
VARIANCE_OUTLIER = 5.0  # and for this many in the variance.
SMALL_ERROR = 0.01  # No error below this share of the expected value is an outlier.
JUMP = 4  # This many outliers in a row, all on one side, are a new level.
SETTLED = 8  # Values needed before the variance can tell an outlier.
VARIANCE_MEMORY = 52
# Likelihood rewards the next step alone, which flatters settings that chase the latest values and do badly further out.
RESTLESS_HANDICAP = 0.2
# Many real steps pass, so one is followed by degrees: from the evidence that series reach this often a year,
FOLLOWED_PER_YEAR = 0.05
FOLLOWED_WHOLLY = 8  # and wholly once it has lasted this many values, with one standard error more.
_FIT_ROWS = 32  # Series filtered at once under every setting; more fall out of the CPU's cache.

# A vector: the index of the setting, 1 if the values are square-rooted, then the fields of `_Filter`, with
# the outliers starting at the coming period's place in the season.
_SETTING, _ROOTED, _COUNT, _VARIANCE, _RUN, _STATE = range(6)


@dataclass
class _Filter:
    """Filters under one or more settings for each series."""

    count: Ints  # (series,): values seen
    variance: Floats  # (series, settings): of the observation noise
    run: Floats  # (series, settings): outliers in a row, negative below the forecast
    state: Floats  # (series, settings, state): as predicted for the coming period
    outliers: Floats  # (series, settings, season, 2): at each place, the last two errors if they were outliers, else 0
    recent: Floats  # (series, steps.MEMORY, steps.FIELDS, settings): a ring, with the next value's slot at `count`
    noted_from: Ints | int = 0  # (series,): the count before which later values will overwrite the ring anyway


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
        self._table = gain_table(spec.cycles, max(spec.window + spec.horizon + 1, steps.MEMORY))
        self._outliers = _STATE + self._table.size  # Where they start in a vector.
        self._recent = self._outliers + 2 * spec.season
        self.width = self._recent + steps.MEMORY * steps.FIELDS
        self._finder = steps.StepFinder(self._table, spec)
        self._readout = self._table.readout(spec.horizon)
        self._deviations = lru_cache(maxsize=8192)(self._unit_deviations)

    def fit(self, values: Floats, lengths: Ints) -> Floats:
        vectors = np.empty((len(values), self.width))
        order = np.argsort(lengths)
        for at in range(0, len(order), _FIT_ROWS):
            rows = order[at : at + _FIT_ROWS]
            vectors[rows] = self._choose(values[rows], lengths[rows])
        return vectors

    def update(self, vectors: Floats, values: Floats) -> Floats:
        filters, gains, variances = self._unpack(vectors)
        self._step(filters, 0, _transformed(values, vectors[:, _ROOTED] == 1), gains, variances)
        outliers = np.roll(filters.outliers, -1, axis=2).reshape(len(vectors), -1)
        fields = filters.count, filters.variance, filters.run, filters.state[:, 0], outliers
        return np.column_stack([vectors[:, :_COUNT], *fields, filters.recent.reshape(len(vectors), -1)])

    def find_steps(self, vectors: Floats, least: float) -> steps.Steps:
        settings, counts = vectors[:, [_SETTING, _COUNT]].astype(np.int64).T
        return self._finder.find(self._in_order(vectors), settings, counts, vectors[:, _ROOTED] == 1, least)

    def predict(self, vectors: Floats) -> Prediction:
        counts = vectors[:, _COUNT]
        # The width of an interval changes slowly with age, so nearby ages share one.
        ages = np.where(counts < 64, counts, counts // 8 * 8)
        unit = np.array([self._deviations(int(s), int(age)) for s, age in zip(vectors[:, _SETTING], ages, strict=True)])
        noise = np.sqrt(vectors[:, _VARIANCE] + assumed_variance(vectors[:, _STATE + LEVEL], counts))
        deviations, spread = noise[:, None] * unit[:, :-1], noise * unit[:, -1]

        peaks = self._peaks(vectors[:, self._outliers : self._recent].reshape(len(vectors), -1, 2))
        centre = vectors[:, _STATE : self._outliers] @ self._readout.T
        centre += peaks[:, np.arange(self._spec.horizon) % self._spec.season]
        self._follow_steps(vectors, centre)
        bands = centre[:, None] + NORMAL_QUANTILES[:, None] * deviations[:, None]
        rooted = vectors[:, _ROOTED] == 1
        bands[rooted] *= np.abs(bands[rooted])
        # A squared mean root is short of the mean by the noise variance, which would make small flat counts look like
        # a decline. The cap lets a series that has died stay at zero.
        shortfall = np.minimum(vectors[rooted, _VARIANCE, None], 3 * bands[rooted, 0].clip(0))
        bands[rooted, 0] = np.minimum(bands[rooted, 0] + shortfall, bands[rooted, 2])
        slope = 2 * np.abs(centre[:, : self._spec.growth_span]).mean(axis=1) + spread
        return Prediction(bands, np.where(rooted, slope, 1.0) * spread)

    def _follow_steps(self, vectors: Floats, centre: Floats) -> None:
        """Move the forecasts, in place. The filters are left alone, so a step that proves to pass leaves no trace."""
        least = steps.threshold(FOLLOWED_PER_YEAR, self._spec)
        found = self.find_steps(vectors, least)
        lasted = np.interp(found.length, [steps.SHORTEST - 1, FOLLOWED_WHOLLY], [0, 1])
        shares = lasted * np.minimum(found.evidence - least, 1)
        for at, (row, recent) in enumerate(zip(found.rows, self._in_order(vectors[found.rows]), strict=True)):
            setting, count = int(vectors[row, _SETTING]), int(vectors[row, _COUNT])
            before = centre[row] - self._finder.mislearnt(
                recent, setting, count, found.length[at], found.unexplained[at]
            )
            after = before + found.scale[at] * before.clip(0, found.ceiling[at]) + found.offset[at]
            centre[row] += shares[at] * (after - centre[row])

    def _in_order(self, vectors: Floats) -> Floats:
        """The rings of recent errors, oldest first."""
        rings = vectors[:, self._recent :].reshape(-1, steps.MEMORY, steps.FIELDS)
        slots = (vectors[:, _COUNT, None].astype(int) + np.arange(steps.MEMORY)) % steps.MEMORY
        return np.asarray(rings[np.arange(len(rings))[:, None], slots])

    def _choose(self, values: Floats, lengths: Ints) -> Floats:
        """Filter under every setting, and keep each series' likeliest as it stands at the end of that series."""
        rooted = np.nanmin(values, axis=1) >= 0
        values = _without_early_spikes(_transformed(values, rooted[:, None]))
        shape = (len(values), len(SETTINGS))
        state, outliers = np.zeros((*shape, self._table.size)), np.zeros((*shape, self._spec.season, 2))
        recent = np.zeros((len(values), steps.MEMORY, steps.FIELDS, len(SETTINGS)))
        filters = _Filter(np.zeros(len(values), np.int64), np.zeros(shape), np.zeros(shape), state, outliers, recent)
        filters.noted_from = np.sum(~np.isnan(values), axis=1) - steps.MEMORY
        filters.state[:, :, LEVEL] = values[:, :1]
        squares = np.zeros(shape)
        vectors = np.empty((len(values), self.width))
        for step in range(lengths.max()):
            count = filters.count[:1] if (filters.count == filters.count[0]).all() else filters.count
            gains, variances = self._table.gains[count], self._table.variances[count]
            squares += self._step(filters, step % self._spec.season, values[:, step], gains, variances)
            for row in np.flatnonzero(lengths == step + 1):
                seen = filters.count[row]
                # Minus twice the log likelihood, with the noise variance concentrated out and the first value free.
                cost = (seen - 1) * np.log(squares[row] + 1e-300) + np.log(self._table.variances[1:seen]).sum(axis=0)
                cost[len(STEADY) :] += RESTLESS_HANDICAP * seen
                best = int(np.argmin(cost)) if seen >= SETTLED else 0
                vectors[row, :_STATE] = best, rooted[row], seen, filters.variance[row, best], filters.run[row, best]
                vectors[row, _STATE : self._outliers] = filters.state[row, best]
                vectors[row, self._outliers : self._recent] = np.roll(outliers[row, best], -step - 1, axis=0).ravel()
                vectors[row, self._recent :] = recent[row, :, :, best].ravel()
        return vectors

    def _step(self, filters: _Filter, place: int, values: Floats, gains: Floats, variances: Floats) -> Floats:
        """Advance the filters by one period, in place; return the squared scaled errors (series, settings).

        Gains go by the count of values seen, not by age. That is exact without gaps, and with them it is close to
        the exact filter, which would need a covariance matrix per series.
        """
        seen = ~np.isnan(values)[:, None]
        errors, limit = self._errors(filters, place, values, variances)
        side = np.sign(errors) * (np.abs(errors) > limit)
        run = np.where(seen, side + filters.run * (side * filters.run > 0), filters.run)
        jump = np.abs(run) >= JUMP
        filters.run = np.where(jump, 0.0, run)

        absorbed = np.where(jump, 0.0, errors.clip(-limit, limit))
        if len(rows := np.flatnonzero(seen[:, 0] & (filters.count >= filters.noted_from))):
            noted = np.stack([values[:, None] - errors, errors, absorbed, filters.variance], axis=1)
            filters.recent[rows, filters.count[rows] % steps.MEMORY] = noted[rows]

        filters.state += gains * absorbed[:, :, None]
        filters.state[:, :, LEVEL] += jump * errors
        moved = filters.state.reshape(-1, self._table.size) @ self._table.transition.T
        filters.state = moved.reshape(filters.state.shape)

        squares = np.minimum(np.abs(errors), limit * (VARIANCE_OUTLIER / OUTLIER)) ** 2 / variances
        filters.variance += seen * (squares - filters.variance) / filters.count.clip(1, VARIANCE_MEMORY)[:, None]
        filters.count = filters.count + seen[:, 0]
        return np.asarray(squares)

    def _errors(self, filters: _Filter, place: int, values: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """The errors (series, settings) less any recurring peak, and the size of an outlier. Notes the outliers."""
        seen = ~np.isnan(values)
        expected = (filters.state.reshape(-1, self._table.size) @ self._table.design).reshape(filters.run.shape)
        errors = np.where(seen[:, None], values[:, None] - expected, 0.0)
        limit = np.maximum(OUTLIER * np.sqrt(filters.variance * variances), SMALL_ERROR * np.abs(expected))
        limit[(limit == 0) | (filters.count < SETTLED)[:, None]] = np.inf

        memory = filters.outliers[:, :, place]
        peaks = self._peaks(memory)
        recurs = np.abs(errors - peaks) < np.abs(errors)
        outliers = errors * (recurs | (np.abs(errors) > limit))
        memory[seen] = np.stack([outliers, memory[:, :, 0]], axis=-1)[seen]
        return errors - recurs * peaks, limit

    def _peaks(self, outliers: Floats) -> Floats:
        """From pairs (..., 2): the smaller of two outliers on one side, and 0 for any other pair or with no season."""
        newer, older = outliers[..., 0], outliers[..., 1]
        peaks = newer.clip(np.minimum(older, 0), np.maximum(older, 0))
        return peaks if self._spec.season > 1 else np.zeros_like(peaks)

    def _unpack(self, vectors: Floats) -> tuple[_Filter, Floats, Floats]:
        """A copy of the vectors as filters under their one setting, with their gains and one-step variances."""
        own = vectors[:, None].copy()
        setting, count = own[:, :, _SETTING].astype(int), own[:, :, _COUNT].astype(np.int64)
        _, state, outliers, recent = np.split(own, [_STATE, self._outliers, self._recent], axis=2)
        outliers, recent = outliers.reshape(len(own), 1, -1, 2), recent.reshape(-1, steps.MEMORY, steps.FIELDS, 1)
        filters = _Filter(count[:, 0], own[:, :, _VARIANCE], own[:, :, _RUN], state, outliers, recent)
        return filters, self._table.gains[count, setting], self._table.variances[count, setting]

    def _unit_deviations(self, setting: int, count: int) -> Floats:
        """At unit noise: the standard deviation of each step's error, then that of their mean over the growth span."""
        weights = self._table.error_weights(setting, count, self._readout)
        weights = np.vstack([weights, weights[: self._spec.growth_span].mean(axis=0)])
        return np.asarray(np.linalg.norm(weights, axis=1))


def _transformed(values: Floats, rooted: Mask) -> Floats:
    # The root keeps the sign, which carries a first negative value until the next choice drops the root.
    return np.where(rooted, np.sign(values) * np.sqrt(np.abs(values)), values)


def _without_early_spikes(values: Floats) -> Floats:
    """Pull in wild values among the first few, which the filter would take on trust and remember as seasonality."""
    order = np.cumsum(~np.isnan(values), axis=1)
    early = np.where(order <= 2 * SETTLED, values, np.nan)
    centre = np.nanmedian(early, axis=1, keepdims=True)
    reach = 10 * np.nanmedian(np.abs(early - centre), axis=1, keepdims=True)
    judged = (order <= SETTLED) & (order[:, -1:] > SETTLED) & (reach > 0)
    return np.where(judged, values.clip(centre - reach, centre + reach), values)
