"""The recursion of `tbats`."""

import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.series.spec import Spec

DAMPING, AR, MA, GAINS = range(4)  # A row: these, a gain for each place of the state, and the state.
LEVEL, TREND, ECHO, HARMONICS = range(4)  # Places in the state. The harmonics' cosine parts come first, then the sine.


class Tbats:
    """De Livera, Hyndman and Snyder's (2011) trigonometric model, with ARMA(1, 1) errors d:

        y = level + damping * trend + sum of harmonics + d,         d = echo + e,       echo' = ar d + ma e
        level' = level + damping * trend + alpha d,     trend' = damping * trend + beta d,
        harmonic' = harmonic turned by its angle + gamma d

    A harmonic that a series does not use has no gain and stays at zero. Rows are (series, GAINS + 2 * size), where the
    state has size = HARMONICS + 2 * harmonics.
    """

    def __init__(self, spec: Spec) -> None:
        self.angles = np.array([2 * np.pi * k / c.length for c in spec.cycles for k in range(1, c.harmonics + 1)])
        self.size = HARMONICS + 2 * len(self.angles)
        self.width = GAINS + 2 * self.size
        self._gains, self._state = slice(GAINS, GAINS + self.size), slice(GAINS + self.size, None)
        self._cosine, self._sine = np.cos(self.angles), np.sin(self.angles)

    def expected(self, rows: Floats) -> Floats:
        state = rows[:, self._state]
        season = state[:, HARMONICS : HARMONICS + len(self.angles)].sum(axis=1)
        return np.asarray(state[:, LEVEL] + rows[:, DAMPING] * state[:, TREND] + state[:, ECHO] + season)

    def update(self, rows: Floats, values: Floats) -> Floats:
        gains, state = rows[:, self._gains], rows[:, self._state]
        errors = values - self.expected(rows)
        misses, trend = errors + state[:, ECHO], rows[:, DAMPING] * state[:, TREND]
        real, imaginary = np.hsplit(state[:, HARMONICS:], 2)
        moved = (
            state[:, LEVEL] + trend,
            trend,
            rows[:, AR] * misses + rows[:, MA] * errors,
            real * self._cosine + imaginary * self._sine,
            imaginary * self._cosine - real * self._sine,
        )
        return np.hstack([rows[:, :GAINS], gains, np.column_stack(moved) + gains * misses[:, None]])
