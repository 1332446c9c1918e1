"""The default local model."""

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask, padded
from hybridcast_online.models.local.base import Prediction, assumed_variance
from hybridcast_online.models.local.harmonic import (
    collapse,
    drift,
    intervals,
    lumps,
    noise_selection,
    outliers,
    step_detection,
    vector,
)
from hybridcast_online.models.local.harmonic.gains import LEVEL, gain_table
from hybridcast_online.models.local.harmonic.step_detection import ERROR, EXPECTED, MEMORY
from hybridcast_online.models.local.harmonic.vector import Parts
from hybridcast_online.series.cleaning import LEAD_IN, SHORTEST_OUTAGE, UP, before_launch
from hybridcast_online.series.spec import Spec

# Many real steps pass, so one is followed by degrees: from the evidence that series reach this often a year,
FOLLOWED_PER_YEAR = 0.05
FOLLOWED_WHOLLY = 8  # and wholly once it has lasted this many values, with one standard error more.


class Harmonic:
    """A Kalman filter of the TBATS family (De Livera, Hyndman and Snyder, 2011), with no optimiser:

        sqrt(y) = level + AR(1) residual + sum of harmonics + noise
        level' = level + damped trend + drift + noise

    Each series takes the likeliest of a fixed list of noise settings. Every variance is relative to the observation's,
    so the scale of a series does not matter. A series with negative values goes without the square root. The drift is
    0 unless the series has grown steadily for years. Zeros before a launch and finished outages count as missing.

    Four things are added to the filter's forecast:

    - An outlier that comes at the same place in two seasons running is a peak too sharp for the harmonics.
    - A lasting step, which the filter would take months to absorb, is added to the forecast from before it.
    - The point forecast of a lumpy series is scaled to its mean (`lumps`).
    - During a collapse, the upper bands allow for a return (`collapse`).

    A batch of series is a matrix (series, width), whose parts are named in `vector.Parts`.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._table = gain_table(spec.cycles, max(spec.window + spec.horizon + 1, MEMORY))
        self.width = vector.width(self._table.size, spec.season)
        self._finder = step_detection.StepFinder(self._table, spec)
        self._deviations = intervals.UnitDeviations(self._table, spec)
        self._cycle = round(spec.cycles[-1].length) if spec.cycles else spec.horizon
        self._readout = self._table.readout(max(spec.horizon, self._cycle))

    def fit(self, values: Floats, lengths: Ints) -> Floats:
        """Return vectors for `values` (series, periods), whose row i holds `lengths[i]` periods and then NaN."""
        values, lengths = _since_launch(values, lengths)
        rooted, year = np.nanmin(values, axis=1) >= 0, self._spec.year
        transformed = _transformed(values, rooted[:, None])
        growth = drift.estimate(transformed, lengths, rooted, year)
        chosen = noise_selection.choose(self._table, self._spec.season, transformed, lengths, growth.past)

        parts = self._parts(np.zeros((len(values), self.width)))
        parts.setting[:], parts.root[:], parts.count[:] = chosen.setting, rooted, chosen.seen
        parts.variance[:], parts.run[:] = chosen.variance, chosen.run
        parts.state[:], parts.outliers[:], parts.ring[:] = chosen.state, chosen.outliers, chosen.ring
        parts.drift[:], parts.acceleration[:] = growth.size, growth.acceleration
        parts.collapsed_from[:], parts.collapsed_for[:] = collapse.going_on(values, lengths)
        parts.lumpiness[rooted], parts.lumpy_mean[rooted] = lumps.estimate(values[rooted], lengths[rooted], year)
        return parts.vectors

    def update(self, vectors: Floats, values: Floats) -> Floats:
        """Return the vectors one period later, given that period's `values` (series,), NaN where missing.

        Gains go by the count of values seen, not by age. That is exact without gaps, and with them it is close to the
        exact filter, which would need a covariance matrix per series.
        """
        table, old, new = self._table, self._parts(vectors), self._parts(vectors.copy())
        self._track_collapses(new, values)
        # The coming period's place in the season goes to the back.
        new.outliers[:, :-1], new.outliers[:, -1] = old.outliers[:, 1:], old.outliers[:, 0]

        rows, state = np.flatnonzero(~np.isnan(values)), old.state.copy()
        counts, settings, variance = old.counts[rows], old.settings[rows], old.variance[rows]
        newer, older = old.outliers[rows, 0].T
        transformed = _transformed(values[rows], old.rooted[rows])
        expected, peaks = (state @ table.design)[rows], outliers.recurring(newer, older, self._spec.season)
        weighed = outliers.weigh(
            transformed, expected, peaks, variance, old.run[rows], table.variances[counts, settings], counts
        )
        new.count[rows], new.variance[rows], new.run[rows] = counts + 1, weighed.variance, weighed.run
        new.outliers[rows, -1] = np.column_stack([weighed.outliers, newer])
        noted = transformed - weighed.errors, weighed.errors, weighed.absorbed, variance
        new.ring[rows, counts % MEMORY] = np.column_stack(noted)

        state[rows] += table.gains[counts, settings] * weighed.absorbed[:, None]
        if weighed.jumps is not None:
            state[rows, LEVEL] += weighed.jumps
        state[:, LEVEL] += old.drift
        new.state[:], new.drift[:] = state @ table.transition.T, old.drift * np.exp(old.acceleration)
        return new.vectors

    def note_outages(self, vectors: Floats, values_since: Ints) -> Floats:
        """Return the vectors with a record that each series has had `values_since` values since its last outage."""
        parts = self._parts(vectors.copy())
        parts.count_at_outage[:] = parts.count - values_since
        return parts.vectors

    def predict(self, vectors: Floats) -> Prediction:
        """Return the bands (series, BANDS, horizon), and the deviation of their mean over the growth span."""
        parts, spec = self._parts(vectors), self._spec
        centre = self._centre(parts, spec.horizon)
        noise = np.sqrt(parts.variance + assumed_variance(parts.state[:, LEVEL], parts.count))
        by_step, of_mean = self._deviations.of(parts.settings, parts.counts)
        deviations, spread = by_step * noise[:, None], of_mean * noise
        if len(rows := np.flatnonzero(parts.drift)):
            growth = drift.ahead(parts.drift[rows], parts.acceleration[rows], spec.horizon, spec.year)
            centre[rows] += growth
            deviations[rows] = np.hypot(deviations[rows], drift.DOUBT * growth)
            spread[rows] = np.hypot(spread[rows], drift.DOUBT * growth[:, : spec.growth_span].mean(axis=1))
        self._follow_steps(parts, centre)

        bands = intervals.bands_around(centre, deviations, parts.rooted, parts.variance)
        self._add_up_lumps(parts, bands)
        if len(rows := np.flatnonzero(parts.collapsed_for >= SHORTEST_OUTAGE)):
            # A series that comes back has also made whatever rise its season brings meanwhile.
            rooted, rise = parts.rooted[rows, None], np.maximum(centre[rows] - centre[rows, :1], 0)
            usual = _untransformed(_transformed(parts.collapsed_from[rows, None], rooted) + rise, rooted)
            bands[rows] = collapse.allow_for_return(bands[rows], usual, parts.collapsed_for[rows], spec.year)
        slope = 2 * np.abs(centre[:, : spec.growth_span]).mean(axis=1) + spread  # Of the square, about the forecast.
        return Prediction(bands, np.where(parts.rooted, slope, 1.0) * spread)

    def find_steps(self, vectors: Floats, least: float) -> step_detection.Steps:
        """Return the steps with more than the `least` evidence, for the detectors.

        A step that began before a finished outage is left out. Its length counts the values that the filter took, so
        it would point at the wrong onset in a history that still has the outage's values.
        """
        parts = self._parts(vectors)
        found = self._steps(parts, least)
        since_outage = found.length <= (parts.count - parts.count_at_outage)[found.rows]
        return step_detection.Steps._make(field[since_outage] for field in found)

    def recent_errors(self, vectors: Floats) -> Floats:
        """Return the latest one-step errors (series, MEMORY), oldest first.

        They are NaN before the second value, and before the end of a finished outage.
        """
        parts = self._parts(vectors)
        latest = step_detection.in_order(parts.ring, parts.counts)
        values = _untransformed(latest[:, :, EXPECTED] + latest[:, :, ERROR], parts.rooted[:, None])
        errors = values - _untransformed(latest[:, :, EXPECTED], parts.rooted[:, None])
        known = parts.count - np.maximum(parts.count_at_outage, 1)
        return np.where(np.arange(MEMORY, 0, -1) <= known[:, None], errors, np.nan)

    def _parts(self, vectors: Floats) -> Parts:
        return Parts(vectors, self._spec.season)

    def _centre(self, parts: Parts, periods: int) -> Floats:
        """Return the filter's forecast (series, periods) on its own scale, with the peaks that recur."""
        centre, season = parts.state @ self._readout[:periods].T, self._spec.season
        newer, older = np.moveaxis(parts.outliers, 2, 0)
        rows = np.flatnonzero(np.einsum("sp,sp->s", newer != 0, older != 0))
        centre[rows] += outliers.recurring(newer[rows], older[rows], season)[:, np.arange(periods) % season]
        return centre

    def _steps(self, parts: Parts, least: float) -> step_detection.Steps:
        return self._finder.find(parts.ring, parts.settings, parts.counts, parts.rooted, least)

    def _follow_steps(self, parts: Parts, centre: Floats) -> None:
        """Move the forecasts, in place. The filters are left alone, so a step that proves to pass leaves no trace."""
        least = step_detection.threshold(FOLLOWED_PER_YEAR, self._spec)
        found = self._steps(parts, least)
        if not len(found.rows):
            return
        stepped, forecast = parts.take(found.rows), centre[found.rows]
        before = forecast - self._finder.mislearnt(stepped.ring, stepped.settings, stepped.counts, found)
        after = before + found.scale[:, None] * before.clip(0, found.ceiling[:, None]) + found.offset[:, None]
        lasted = np.interp(found.length, [step_detection.SHORTEST - 1, FOLLOWED_WHOLLY], [0, 1])
        centre[found.rows] += (lasted * np.minimum(found.evidence - least, 1))[:, None] * (after - forecast)

    def _add_up_lumps(self, parts: Parts, bands: Floats) -> None:
        """Move the bands of the series that are still lumpy, in place."""
        rows = np.flatnonzero(parts.lumpiness)
        rows = rows[(_latest_values(parts, rows, lumps.UNBROKEN) == 0).any(axis=1)]
        if len(rows):
            lumpy = parts.take(rows)
            centre = self._centre(lumpy, len(self._readout))
            bands[rows] = lumps.add_up(
                bands[rows], centre, lumpy.variance, lumpy.lumpiness, lumpy.lumpy_mean, self._cycle
            )

    @staticmethod
    def _track_collapses(parts: Parts, values: Floats) -> None:
        """End, begin and age collapses, in place. The ring must not have taken `values` yet."""
        parts.collapsed_from[np.abs(values) > UP * parts.collapsed_from] = 0
        previous = _latest_values(parts, np.arange(len(values)), 1)[:, 0]
        falling = collapse.may_begin(previous, values) & (parts.collapsed_from == 0) & (parts.count >= LEAD_IN)
        if len(rows := np.flatnonzero(falling)):
            parts.collapsed_from[rows] = collapse.usual_before(_latest_values(parts, rows, LEAD_IN), values[rows])
        parts.collapsed_for[:] = (parts.collapsed_for + 1) * (parts.collapsed_from > 0)


def _since_launch(values: Floats, lengths: Ints) -> tuple[Floats, Ints]:
    """Return the values and their lengths without the zeros before each series' launch."""
    unlaunched = before_launch(values)
    if not unlaunched.any():
        return values, lengths
    starts = np.argmax(~unlaunched & ~np.isnan(values), axis=1)
    return padded([row[start:end] for row, start, end in zip(values, starts, lengths, strict=True)]), lengths - starts


def _latest_values(parts: Parts, rows: Ints, count: int) -> Floats:
    """Return the latest values (rows, count) as the ring remembers them, oldest first."""
    latest = parts.ring[rows[:, None], (parts.counts[rows, None] + np.arange(-count, 0)) % MEMORY]
    return _untransformed(latest[:, :, EXPECTED] + latest[:, :, ERROR], parts.rooted[rows, None])


def _transformed(values: Floats, rooted: Mask) -> Floats:
    # The root keeps the sign, which carries a first negative value until the next refit drops the root.
    return np.where(rooted, np.sign(values) * np.sqrt(np.abs(values)), values)


def _untransformed(transformed: Floats, rooted: Mask) -> Floats:
    return np.where(rooted, transformed * np.abs(transformed), transformed)
