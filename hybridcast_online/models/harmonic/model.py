"""The default local model."""

from typing import NamedTuple

import numpy as np

from hybridcast_online.anomalies import Anomalies, Episodes, Kind, find_anomalies
from hybridcast_online.anomalies.evidence import WANDER
from hybridcast_online.arrays import Floats, Ints, count_true, latest, lift, observed_mean, ratio, taken
from hybridcast_online.frame import Frame
from hybridcast_online.models.base import Forecasts, assumed_variance, uncorrected
from hybridcast_online.models.harmonic import bursts, drift, intervals, kalman, lumps
from hybridcast_online.models.harmonic.gains import BLOCK, LEVEL, SETTINGS, gain_table
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Filtered

NAME = "harmonic"
VARIANCE_MEMORY = 52  # Periods.
EPISODE_ERROR = 6.0  # In the intervals, an episode counts as one error of this many standard deviations.
_CHOICES = frozenset(range(len(SETTINGS)))


class _Roots(NamedTuple):
    """The series on the filter's scale: `sqrt((levelled + lift) / scale)`, less what the drift accounts for."""

    values: Floats  # (series, whole blocks of periods): each from its first period on, and then 0
    weights: Floats  # Likewise. The first value has none, since the filter starts from it.
    lengths: Ints
    lift: Floats  # (series, 1)
    scale: Floats  # (series, 1)
    drift: drift.Drift

    @classmethod
    def of(cls, levelled: Floats, trust: Floats, year: int) -> "_Roots":
        """From `Anomalies.levelled` and `Anomalies.weights`."""
        added = lift(levelled)
        lifted = levelled + added
        scale = observed_mean(lifted)[:, None]
        roots = np.sqrt(lifted / np.where(scale > 0, scale, 1))
        growth, width = drift.estimate(roots, year), roots.shape[1]
        lengths = count_true(~np.isnan(roots)).astype(np.int64)
        values, weights = np.zeros((2, len(roots), width + -width % BLOCK))
        np.subtract(roots, growth.past, out=values[:, :width])
        weights[:, :width] = trust
        for row in np.flatnonzero(lengths < width).tolist():
            length = lengths.item(row)
            for matrix in values, weights:
                matrix[row, :length] = matrix[row, width - length : width]
                matrix[row, length:] = 0
        weights[:, 0] = 0
        return cls(values, weights, lengths, added, scale, growth)


class Harmonic:
    """A Kalman filter of the TBATS family (De Livera, Hyndman and Snyder, 2011), with no optimiser:

        sqrt(y) = level + AR(1) residual + sum of harmonics + noise
        level' = level + damped trend + drift + noise

    y is `Anomalies.levelled`, so the filter meets no gap, burst, dip or step, and has no rules for them. At each refit
    a series takes the likeliest of a fixed list of noise settings. Every variance is relative to the observation's, so
    the scale of a series does not matter. The drift is 0 unless the series has grown steadily for years.

    Four things that the anomaly pass has found are then added: the sharp peaks of the season, the mean of a lumpy
    series (`lumps`), what is left of a burst that is going on (`bursts`), and upper bands that allow for the end of
    a dip.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._table = gain_table(spec.cycles, min(spec.detail, spec.assured_window) + spec.horizon + 1)
        # How many periods before a refit can matter: those of one anomaly pass, which may end before a recent fall.
        self._reach = spec.detail + (spec.year + 1) // 2
        self._deviations = intervals.UnitDeviations(self._table, spec)
        self._cycle = round(spec.cycles[-1].length) if spec.cycles else spec.horizon
        self._readout = self._table.readout(max(spec.horizon, self._cycle))

    def forecast(self, frame: Frame, anomalies: Anomalies) -> Forecasts:
        """`anomalies` are those of the frame's values."""
        spec, (settings, filters) = self._spec, self._settings(frame, anomalies)
        roots = _Roots.of(anomalies.levelled, anomalies.weights, spec.year)
        states, errors = kalman.run(self._table, roots.values, roots.lengths, settings)
        variance, surprises = self._variances(roots, errors, settings, anomalies.episodes)

        centre = states @ self._readout.T
        noise = np.sqrt(variance + surprises + assumed_variance(states[:, LEVEL], 1 + roots.weights.sum(axis=1)))
        by_step, of_mean = self._deviations.of(settings, roots.lengths)
        growth = drift.ahead(roots.drift.size, roots.drift.acceleration, centre.shape[1], spec.year)
        centre += growth
        deviations = np.hypot(by_step * noise[:, None], drift.UNCERTAINTY * growth[:, : spec.horizon])
        spread = np.hypot(of_mean * noise, drift.UNCERTAINTY * growth[:, : spec.growth_span].mean(axis=1))
        spread *= 2 * np.abs(centre[:, : spec.growth_span]).mean(axis=1) + spread  # The slope of the square.

        bands = intervals.bands_around(centre[:, : spec.horizon], deviations, variance)
        if len(rows := np.flatnonzero(anomalies.lumpiness)):
            means = lumps.steady_mean(
                ratio(anomalies.levelled[rows] + roots.lift[rows], roots.scale[rows], np.nan), spec.year
            )
            bands[rows] = lumps.add_up(
                bands[rows], centre[rows], variance[rows], anomalies.lumpiness[rows], means, self._cycle
            )
        bursts.add_fading(bands, anomalies, roots.lift, roots.scale)
        bands = bands * roots.scale[:, None] + (anomalies.peaks - roots.lift)[:, None]
        intervals.allow_for_return(bands, anomalies.episodes, spec.year)
        return uncorrected(bands, spread * roots.scale[:, 0], np.zeros(len(frame), bool), {NAME: filters})

    def recent_errors(self, frame: Frame, anomalies: Anomalies, count: int) -> Floats:
        """(series, count): the one-step errors of the latest periods. They are NaN for a period that has no weight."""
        roots, rows = _Roots.of(anomalies.levelled, anomalies.weights, self._spec.year), np.arange(len(frame))[:, None]
        errors = kalman.run(self._table, roots.values, roots.lengths, self._settings(frame, anomalies)[0]).errors
        columns = roots.lengths[:, None] + np.arange(-count, 0)
        errors = taken(np.where(roots.weights > 0, errors, np.nan), rows, columns)
        came = np.sqrt(ratio(latest(anomalies.levelled, count) + roots.lift, roots.scale))
        return np.asarray((came**2 - np.maximum(came - errors, 0) ** 2) * roots.scale)

    def _variances(self, roots: _Roots, errors: Floats, settings: Ints, episodes: Episodes) -> tuple[Floats, Floats]:
        """(series,) twice: the variance of the observation noise, and what the series' episodes add to it.

        The filter has seen none of them, but a series that has had episodes will have more.
        """
        decay, periods = 1 - 1 / VARIANCE_MEMORY, np.arange(errors.shape[1])
        weights = roots.weights * decay ** -periods.astype(float) * decay ** (roots.lengths[:, None] - 1)
        squares = errors**2 / self._table.variances[: len(periods)].T[settings]
        variance = ratio((weights * squares).sum(axis=1), weights.sum(axis=1))
        recent = episodes.credibility * decay**episodes.onsets * (episodes.kinds != Kind.LAUNCH)
        rate = ratio(np.bincount(episodes.rows, recent, len(variance)), weights.sum(axis=1))
        return variance, EPISODE_ERROR**2 * rate * np.maximum(variance, (WANDER / 2) ** 2)  # A root strays half as far.

    def _settings(self, frame: Frame, anomalies: Anomalies) -> tuple[Ints, list[Filtered]]:
        """Each series' setting, as chosen on the history up to its latest refit, and the same as a cache."""
        chosen: list[Filtered] = []
        due: dict[bytes, Filtered] = {}  # A series at several origins needs one choice for all.
        rows, pasts, width = [], [], min(self._reach, frame.values.shape[1])
        lasts = frame.refits[:, 1]
        firsts = np.maximum(frame.refits[:, 0], lasts + 1 - self._reach)
        for row, (first, last) in enumerate(zip(firsts.tolist(), lasts.tolist(), strict=True)):
            kept = frame.cached(row, NAME, first)
            if not (kept and kept.through == last and len(kept.vector) == 1 and kept.vector.item() in _CHOICES):
                kept = frame.filtered(row, NAME, first, last, np.zeros(1))
                past = frame.between(row, first, last + 1)
                if (key := b"%d %s" % (first, past.tobytes())) not in due:
                    rows.append(row)
                    pasts.append(latest(past, width))
                kept = due.setdefault(key, kept)
            chosen.append(kept)
        if rows:
            roots = self._settled(np.array(pasts), frame.values[rows], anomalies.take(np.array(rows)))
            settings = kalman.likeliest_settings(self._table, roots.values, roots.lengths, roots.weights)
            for kept, setting in zip(due.values(), settings, strict=True):
                kept.vector[0] = setting
        return np.array([kept.vector.item() for kept in chosen], np.int64), chosen

    def _settled(self, pasts: Floats, present: Floats, anomalies: Anomalies) -> _Roots:
        """The roots of each past up to a fall that may yet prove a dip, since a setting outlasts that verdict.

        `anomalies` are those of the `present` values, and serve wherever the pass would read the same in both.
        """
        spec, levelled, weights = self._spec, anomalies.levelled.copy(), anomalies.weights.copy()
        then, now = (values[:, -spec.detail :] for values in (pasts, present))
        differs = ((then != now) & ~(np.isnan(then) & np.isnan(now))).any(axis=1)
        episodes = anomalies.episodes.where(~differs[anomalies.episodes.rows])

        def account_for(rows: Ints, values: Floats) -> Episodes:
            found = find_anomalies(values, spec)
            levelled[rows], weights[rows] = found.levelled, found.weights
            return found.episodes._replace(rows=rows[found.episodes.rows])

        if differs.any():
            episodes = Episodes.joined(episodes, account_for(np.flatnonzero(differs), pasts[differs]))
        going_on = (episodes.kinds == Kind.DIP) & (episodes.ends == 0) & (episodes.credibility > 0)
        falls = episodes.where(going_on & (episodes.onsets < spec.year / 2))
        if onsets := dict(zip(falls.rows.tolist(), falls.onsets.tolist(), strict=True)):
            before = [latest(pasts[row, : -1 - onset], pasts.shape[1]) for row, onset in onsets.items()]
            account_for(np.array(list(onsets)), np.array(before))
        return _Roots.of(levelled, weights, spec.year)
