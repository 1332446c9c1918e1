"""The seasonal factors of a platform's total.

The logarithm of the total is fitted as a smooth trend plus harmonics, by penalised least squares. Unlike STL this takes
gaps and a year of 52.18 weeks, and gives factors for the periods to come.
"""

from functools import lru_cache

import numpy as np

from hybridcast_online.arrays import Floats, Ints, ratio
from hybridcast_online.series.spec import Cycle

FEWEST_CYCLES = 1.2  # With fewer, a season cannot be told from the trend.
MOST_HARMONICS = 26  # Of the first cycle. That many trace a single holiday week.
STIFFNESS = 0.05  # Of the trend, per period between its knots.
RIDGE = 0.01  # Only settles what the data leaves open, such as weeks that have never had a total.
OUTLIER = 6.0  # Median absolute misses. An outage in one year is no part of the season.


def log_factors(totals: Floats, cycles: tuple[Cycle, ...], before: int, after: int) -> Floats:
    """The logarithms of the seasonal factors, which average 1 over a cycle.

    `totals` (periods,) are positive or NaN. The result also covers `before` earlier periods and `after` later ones.
    """
    seen = np.flatnonzero(~np.isnan(totals))
    span = int(np.ptp(seen)) + 1 if len(seen) else 0
    cycles = tuple(cycle for cycle in cycles if min(span, 2 * len(seen)) >= FEWEST_CYCLES * cycle.length)
    if not cycles:
        return np.zeros(before + len(totals) + after)
    waves = _waves(cycles, before, len(totals) + after)
    weights = _fit(np.log(totals[seen]), seen, waves[before + seen], cycles[-1].length)
    one_cycle = _waves(cycles, 0, round(cycles[-1].length)) @ weights
    return np.asarray(waves @ weights - np.logaddexp.reduce(one_cycle) + np.log(len(one_cycle)))


def _fit(logs: Floats, times: Ints, waves: Floats, longest: float) -> Floats:
    """The weight of each wave, shrunk as far as noise could explain it."""
    spacing = max(longest / 2, 2)
    places = (times - times[0]) / spacing
    trend = (1 - np.abs(places[:, None] - np.arange(int(places[-1]) + 2))).clip(0)
    design, size = np.hstack([waves, trend]), waves.shape[1]
    bends = np.diff(np.eye(trend.shape[1]), 2, axis=0)
    penalty = RIDGE * np.diag(np.arange(design.shape[1]) < size)
    penalty[size:, size:] = STIFFNESS * spacing * bends.T @ bends
    logs = logs - logs.mean()

    def solve(trust: Floats) -> tuple[Floats, Floats]:
        trusted = design.T * trust
        weights = np.linalg.solve(trusted @ design + penalty, trusted @ logs)
        return weights, logs - design @ weights

    trust = np.ones(len(logs))
    weights, misses = solve(trust)
    for _ in range(4):
        limit = max(OUTLIER * float(np.median(np.abs(misses))), 0.02)
        if np.abs(misses).max() <= limit:
            break
        trust = np.minimum(1, ratio(limit / 2, np.abs(misses), 1.0)) ** 2
        weights, misses = solve(trust)
    noise = trust @ misses**2 / max(len(logs) - size - 2, 1)
    pairs = weights[:size].reshape(-1, 2)
    kept = (1 - ratio(4 * noise / len(logs), (pairs**2).sum(axis=1))).clip(0)
    return np.asarray((pairs * kept[:, None]).ravel())


@lru_cache(maxsize=64)
def _waves(cycles: tuple[Cycle, ...], before: int, length: int) -> Floats:
    """(periods, waves): a cosine and a sine for each harmonic."""
    counts = [min(MOST_HARMONICS, int(cycles[0].length // 2)), *(cycle.harmonics for cycle in cycles[1:])]
    speeds = [k / cycle.length for cycle, count in zip(cycles, counts, strict=True) for k in range(1, count + 1)]
    return np.exp(2j * np.pi * np.outer(np.arange(-before, length), speeds)).view(np.float64)
