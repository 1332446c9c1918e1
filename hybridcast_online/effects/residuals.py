"""A history on the log scale, and the linear filter that leaves only what a holiday or an event could explain.

An effect with the weights x is estimated by least squares between the filtered series and the filtered weights. That is
generalised least squares under a slow level, an optional season, and autoregressive noise.
"""

import math
import statistics
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from hybridcast_online.arrays import Floats, Ints, Mask, count_true, ratio
from hybridcast_online.series.periods import Grid

OFFSET_SHARE = 0.05  # Of a usual year's range. It keeps the logarithm finite, and a peak from hanging on a tiny level.
LEVEL_WIDTHS = {"hour": 169, "day": 77, "week": 11, "month": 7, "quarter": 5, "year": 5}  # Periods; odd.
PHASES = {"day": 365, "week": 52, "month": 12, "quarter": 4}  # The places in a year that get a season of their own.
YEAR_DAYS = 365.2425
CLIPPED = 3.0  # Standard deviations at which a residual is cut off when the noise is measured.
MOST_PERSISTENCE = 0.8
_PAST_NINE_TENTHS = CLIPPED / 1.645  # 90% of normal noise is within 1.645 standard deviations.


def log_offset(values: Floats, year: int) -> float:
    """What is added to the values before their logarithm is taken; 0 if the last year is all 0.

    It shrinks with a series that fades, or the effects would outlive the series.
    """
    floor = min(float(np.fmin.reduce(values)), 0.0)
    highs = np.fmax.reduceat(values[::-1], np.arange(0, max(len(values) - year // 2, 1), year)).tolist()
    usual = statistics.median([high - floor for high in highs if high > floor] or [0.0])
    latest = float(np.fmax.reduce(values[-max(year + year // 8, 4) :])) - floor
    return OFFSET_SHARE * (latest if latest < usual else usual) - 2 * floor


class Filter(NamedTuple):
    """Takes out a moving mean, then the mean at each place of the year if `phases` are given, then persistence.

    The filter of one series takes any rows of its periods. That of several takes one row for each.
    """

    seen: Mask  # (periods,) or (series, periods)
    width: int
    phases: Ints | None  # (periods,)
    level_shares: Floats  # Like `seen`: 1 over the count of the values in a period's moving mean, and 0 if unseen.
    phase_shares: Floats | None  # Likewise for the mean at its place of the year.
    persistence: float | Floats = 0.0  # For several series it is (series, 1).

    @classmethod
    def over(cls, seen: Mask, width: int, phases: Ints | None = None) -> Self:
        ones = seen.astype(np.float64)
        phase_shares = None if phases is None else ones / np.maximum(_by_phase(ones, phases), 1)
        return cls(seen, width, phases, ones / np.maximum(_moving_sums(ones, width), 1), phase_shares)

    @classmethod
    def of(cls, seen: Mask, edges: Ints, grid: Grid, seasonal: bool) -> Self:
        """`edges` (periods + 1,) are in days."""
        if not seasonal:
            return cls.over(seen, LEVEL_WIDTHS[grid.frequency])
        count = PHASES[grid.frequency]
        middles = (edges[:-1] + edges[1:]) / 2 / YEAR_DAYS
        return cls.over(seen, LEVEL_WIDTHS[grid.frequency], (middles * count).astype(np.int64) % count)

    def __call__(self, rows: Floats) -> Floats:
        """Filter along the last axis. A period without a value gives 0."""
        return self._whitened(self._deseasonalised(self._detrended(rows)))

    def transposed(self, residuals: Floats) -> Floats:
        """Like `residuals`: u such that `weights @ u` equals `self(weights) @ residuals`, for any weights."""
        back = residuals * self.seen
        back[..., :-1] -= self.persistence * back[..., 1:]
        back = self._deseasonalised(back * self.seen)
        return np.asarray((back - _moving_sums(back * self.level_shares, self.width)) * self.seen)

    def fitted_to(self, logs: Floats) -> tuple[Self, Floats]:
        """The filter with the persistence of each series' noise, and what it leaves of the series."""
        residuals = self._deseasonalised(self._detrended(logs))
        limit = CLIPPED * noises(residuals, self.seen)
        clipped = np.minimum(np.maximum(residuals, -limit), limit)
        products = np.einsum("...t,...t", clipped[..., 1:], clipped[..., :-1])
        correlation = products / np.maximum(np.einsum("...t,...t", clipped, clipped), 1e-300)
        fitted = self._replace(persistence=np.minimum(np.maximum(correlation, 0), MOST_PERSISTENCE)[..., None])
        return fitted, fitted._whitened(residuals)

    def noise_kept(self) -> Floats:
        """(..., 1): the share of the noise's standard deviation that is left by a season's value for each place."""
        used = 0 if self.phases is None else int(self.phases.max()) + 1
        return np.asarray(np.sqrt(np.maximum(1 - used / count_true(self.seen)[..., None], 0.2)))

    def _detrended(self, rows: Floats) -> Floats:
        rows = rows * self.seen
        rows -= _moving_sums(rows, self.width) * self.level_shares
        return rows

    def _deseasonalised(self, rows: Floats) -> Floats:
        """In place, like `_whitened`."""
        if self.phases is not None and self.phase_shares is not None:
            rows -= _by_phase(rows, self.phases) * self.phase_shares
        return rows

    def _whitened(self, rows: Floats) -> Floats:
        rows[..., 1:] -= rows[..., :-1] * (self.persistence * self.seen[..., 1:])
        return rows


def _moving_sums(rows: Floats, width: int) -> Floats:
    """The sum of the `width` periods around each."""
    if rows.ndim == 1:  # The same, at a third of the cost.
        return np.convolve(rows, np.ones(width))[width // 2 :][: len(rows)]
    return np.asarray(width * uniform_filter1d(rows, width, mode="constant"))


def _by_phase(rows: Floats, phases: Ints) -> Floats:
    """For each period, the sum over all those at its place of the year."""
    if rows.ndim == 1:
        return np.asarray(np.bincount(phases, rows)[phases], np.float64)
    cells = phases + (phases.max() + 1) * np.arange(len(rows))[:, None]
    return np.asarray(np.bincount(cells.ravel(), rows.ravel()).take(cells), np.float64)


def noise(residuals: Floats) -> float:
    """A standard deviation that a few outliers do not inflate, and that many exact zeros do not bring to 0."""
    sizes = np.abs(residuals)
    if not len(sizes):
        return 0.0
    rank = int(0.9 * (len(sizes) - 1))
    sizes = np.minimum(sizes, _PAST_NINE_TENTHS * np.partition(sizes, rank)[rank])
    return math.sqrt(sizes @ sizes / len(sizes))


def noises(residuals: Floats, seen: Mask) -> Floats:
    """(..., 1): the `noise` of each row where it is `seen`. It must be 0 elsewhere."""
    sizes, counts = np.sort(np.abs(residuals)), np.maximum(count_true(seen)[..., None], 1)
    ranks = sizes.shape[-1] - counts + (0.9 * (counts - 1)).astype(np.int64)
    np.minimum(sizes, _PAST_NINE_TENTHS * np.take_along_axis(sizes, ranks, axis=-1), out=sizes)
    return np.asarray(np.sqrt(np.einsum("...t,...t", sizes, sizes)[..., None] / counts))


def above_level(logs: Floats, seen: Mask, width: int) -> Floats:
    """(periods,): the distance from a running median, which a peak does not pull up; 0 without a value."""
    times = np.arange(len(logs))
    filled = logs if seen.all() else np.interp(times, times[seen], logs[seen])
    return np.asarray((logs - median_filter(filled, width, mode="reflect")) * seen)


def without_short_cycle(logs: Floats, seen: Mask, grid: Grid) -> Floats:
    """Take the typical effect of each weekday out of days, and that of each hour of the week out of hours."""
    length = {"day": 7, "hour": 168}.get(grid.frequency, 0)
    if not length or len(logs) < 2 * length:
        return logs
    gaps = ratio(Filter.over(seen, length | 1)(logs), seen, np.nan)
    table = np.sort(np.pad(gaps, (0, -len(gaps) % length), constant_values=np.nan).reshape(-1, length), axis=0)
    counts = (~np.isnan(table)).sum(axis=0)
    typical = np.nan_to_num(table[counts // 2, np.arange(length)] + table[(counts - 1) // 2, np.arange(length)]) / 2
    return np.asarray((logs - np.resize(typical, len(logs))) * seen)
