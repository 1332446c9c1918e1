"""The recursion of `ets`, `ets-mul`, `theta` and `stl`."""

import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.models.papers.classical.base import SMALLEST
from hybridcast_online.series.spec import Spec

# A row, whose seasonal values start with the coming period's.
MULTIPLIES, ALPHA, BETA, GAMMA, DAMPING, LEVEL, TREND, SEASON = range(8)


class HoltWinters:
    """Exponential smoothing with a damped trend, in the error-correction form (Hyndman and others, 2008):

        base = level + damping * trend,     y = base + season + e
        level' = base + alpha e,            trend' = damping * trend + beta e,      season' = season + gamma e

    A season that multiplies divides e by the season for the level and the trend, and by the base for the season. Rows
    are (series, SEASON + m) for a season of m periods.
    """

    def __init__(self, spec: Spec) -> None:
        self.width = SEASON + spec.season

    def expected(self, rows: Floats) -> Floats:
        base, season = rows[:, LEVEL] + rows[:, DAMPING] * rows[:, TREND], rows[:, SEASON]
        return np.where(rows[:, MULTIPLIES], base * season, base + season)

    def update(self, rows: Floats, values: Floats) -> Floats:
        errors = values - self.expected(rows)
        trend, season = rows[:, DAMPING] * rows[:, TREND], rows[:, SEASON]
        base = rows[:, LEVEL] + trend
        per_season, per_base = errors / np.where(rows[:, MULTIPLIES], np.maximum([season, base], SMALLEST), 1)
        moved = (
            base + rows[:, ALPHA] * per_season,
            trend + rows[:, BETA] * per_season,
            rows[:, SEASON + 1 :],
            season + rows[:, GAMMA] * per_base,
        )
        return np.column_stack([rows[:, :LEVEL], *moved])
