"""A history on the log scale, and the linear filter that leaves only what a holiday or an event could explain.

An effect with the weights x is estimated by least squares between the filtered series and the filtered weights. That is
generalised least squares under a slow level, an optional season, and autoregressive noise.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from hybridcast_online.arrays import Floats, Ints, Mask, ratio
from hybridcast_online.series.periods import Grid

OFFSET_SHARE = 0.05  # Of a usual year's range. It keeps the logarithm finite, and a peak from hanging on a tiny level.
LEVEL_WIDTHS = {"hour": 169, "day": 77, "week": 11, "month": 7, "quarter": 5, "year": 5}  # Periods; odd.
PHASES = {"day": 365, "week": 52, "month": 12, "quarter": 4}  # The places in a year that get a season of their own.
YEAR_DAYS = 365.2425
CLIPPED = 3.0  # Standard deviations at which a residual is cut off when the noise is measured.
MOST_PERSISTENCE = 0.8


def log_offset(values: Floats, year: int) -> float:
    """What is added to the values before their logarithm is taken; 0 if the last year is all 0.

    It shrinks with a series that fades, or the effects would outlive the series.
    """
    floor = min(float(np.nanmin(values)), 0.0)
    highs = np.fmax.reduceat(values[::-1], np.arange(0, max(len(values) - year // 2, 1), year)) - floor
    latest = np.fmax.reduce(values[-max(year + year // 8, 4) :]) - floor
    usual = np.median(highs[highs > 0]) if (highs > 0).any() else 0.0
    return OFFSET_SHARE * float(np.fmin(usual, latest)) - 2 * floor


class Filter(NamedTuple):
    """Takes out a moving mean, then the mean at each place of the year if `phases` are given, then persistence."""

    seen: Mask  # (periods,)
    width: int
    phases: Ints | None = None  # (periods,)
    persistence: float = 0.0

    @classmethod
    def of(cls, seen: Mask, edges: Ints, grid: Grid, seasonal: bool) -> Self:
        """`edges` (periods + 1,) are in days."""
        if not seasonal:
            return cls(seen, LEVEL_WIDTHS[grid.frequency])
        count = PHASES[grid.frequency]
        middles = (edges[:-1] + edges[1:]) / 2 / YEAR_DAYS
        return cls(seen, LEVEL_WIDTHS[grid.frequency], (middles * count).astype(np.int64) % count)

    def __call__(self, rows: Floats) -> Floats:
        """Filter along the last axis. A period without a value gives 0."""
        return self._whitened(self._deseasonalised(self._detrended(rows)))

    def transposed(self, residuals: Floats) -> Floats:
        """(periods,): u such that `weights @ u` equals `self(weights) @ residuals`, for any weights."""
        back = residuals * self.seen
        back[:-1] -= self.persistence * back[1:]
        back = self._deseasonalised(back * self.seen)
        return np.asarray((back - self._summed(back / self._cover())) * self.seen)

    def fitted_to(self, logs: Floats) -> tuple[Self, Floats]:
        """The filter with the persistence of this series' noise, and what it leaves of the series."""
        residuals = self._deseasonalised(self._detrended(logs))
        limit = CLIPPED * noise(residuals[self.seen])
        clipped = residuals.clip(-limit, limit)
        correlation = float(clipped[1:] @ clipped[:-1]) / (float(clipped @ clipped) or 1.0)
        fitted = self._replace(persistence=min(max(correlation, 0.0), MOST_PERSISTENCE))
        return fitted, fitted._whitened(residuals)

    def noise_kept(self) -> float:
        """The share of the noise's standard deviation that is left, when a season uses up a value at each place."""
        if self.phases is None:
            return 1.0
        return math.sqrt(max(1 - (int(self.phases.max()) + 1) / np.count_nonzero(self.seen), 0.2))

    def _summed(self, rows: Floats) -> Floats:
        if rows.ndim == 1:  # The same, at a third of the cost.
            return np.convolve(rows, np.ones(self.width))[self.width // 2 :][: len(rows)]
        return np.asarray(self.width * uniform_filter1d(rows, self.width, mode="constant"))

    def _cover(self) -> Floats:
        return np.maximum(self._summed(self.seen.astype(np.float64)), 1)

    def _detrended(self, rows: Floats) -> Floats:
        rows = rows * self.seen
        return np.asarray((rows - self._summed(rows) / self._cover()) * self.seen)

    def _deseasonalised(self, rows: Floats) -> Floats:
        if self.phases is None:
            return rows
        counts = np.maximum(np.bincount(self.phases, self.seen), 1)
        if rows.ndim == 1:
            return np.asarray((rows - (np.bincount(self.phases, rows) / counts)[self.phases]) * self.seen)
        cells = (self.phases + len(counts) * np.arange(len(rows))[:, None]).ravel()
        means = np.bincount(cells, rows.ravel()).reshape(-1, len(counts)) / counts
        return np.asarray((rows - means[:, self.phases]) * self.seen)

    def _whitened(self, rows: Floats) -> Floats:
        if self.persistence:
            rows[..., 1:] -= self.persistence * rows[..., :-1] * self.seen[1:]
        return rows


def noise(residuals: Floats) -> float:
    """A standard deviation that a few outliers do not inflate, and that many exact zeros do not bring to 0."""
    sizes = np.abs(residuals)
    if not len(sizes):
        return 0.0
    rank = int(0.9 * (len(sizes) - 1))
    sizes = np.minimum(sizes, CLIPPED / 1.645 * np.partition(sizes, rank)[rank])  # 90% of normal noise is within 1.645.
    return math.sqrt(sizes @ sizes / len(sizes))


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
    gaps = ratio(Filter(seen, length | 1)(logs), seen, np.nan)
    table = np.sort(np.pad(gaps, (0, -len(gaps) % length), constant_values=np.nan).reshape(-1, length), axis=0)
    counts = (~np.isnan(table)).sum(axis=0)
    typical = np.nan_to_num(table[counts // 2, np.arange(length)] + table[(counts - 1) // 2, np.arange(length)]) / 2
    return np.asarray((logs - np.resize(typical, len(logs))) * seen)
