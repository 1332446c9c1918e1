"""The exponential smoothing under `esrnn` and `estransformer`."""

import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.models.papers.classical.base import SMALLEST
from hybridcast_online.series.spec import Spec

ALPHA, GAMMA, LEVEL, SEASON = range(4)  # A row: these, the season from the coming period on, and the context.


class Smoothing:
    """Multiplicative Holt-Winters without a trend, which is left to the network (Smyl, 2020):

        level' = alpha y / season + (1 - alpha) level,      season' = gamma y / level' + (1 - gamma) season

    A row also keeps the logarithms of the latest `context` values of y / season, which are the network's input. Rows
    are (series, SEASON + m + context) for a season of m periods.
    """

    def __init__(self, spec: Spec, context: int) -> None:
        self.width = SEASON + spec.season + context
        self._seasons, self._context = slice(SEASON, SEASON + spec.season), slice(SEASON + spec.season, None)

    def expected(self, rows: Floats) -> Floats:
        return np.asarray(rows[:, LEVEL] * rows[:, SEASON])

    def update(self, rows: Floats, values: Floats) -> Floats:
        values, season = np.maximum(values, SMALLEST), rows[:, SEASON]
        level = rows[:, LEVEL] + rows[:, ALPHA] * (values / season - rows[:, LEVEL])
        moved = (
            level,
            rows[:, self._seasons][:, 1:],
            season + rows[:, GAMMA] * (values / level - season),
            rows[:, self._context][:, 1:],
            np.log(values / season),
        )
        return np.column_stack([rows[:, :LEVEL], *moved])

    def inputs(self, rows: Floats) -> Floats:
        """(series, context): the latest values without their season, as logarithms relative to the level."""
        return np.asarray(rows[:, self._context] - np.log(rows[:, [LEVEL]]))
