"""The state space of `harmonic`, and its Kalman gains, which depend on no data and so are tabulated once."""

from functools import lru_cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.series.spec import Cycle

LEVEL, TREND, RESIDUAL, HARMONICS = range(4)  # Places in the state; each harmonic takes two.

TREND_DAMPING = 0.985
RESIDUAL_MEMORY = 0.7
SEASONAL_DRIFT = 4e-4  # The noise of a harmonic as a share of its prior variance.
UNKNOWN_LEVEL = 1e4
BLOCK = 16  # Periods over which a state is moved at once.


class Setting(NamedTuple):
    """Variances, relative to the observation's. Harmonic k has the prior variance `seasonal / k ** decay`."""

    level: float
    trend: float
    residual: float
    seasonal: float
    decay: float


STEADY = [Setting(*row) for row in product((1e-3, 8e-3, 0.05), (1e-9, 3e-6), (0.05, 0.6), (0.1, 1, 10), (2, 3.5))]
# For series that wander, trend or swing by far more than their noise.
RESTLESS = [
    Setting(level, level * trend, 0.6, seasonal, 2)
    for level, trend, seasonal in product((0.5, 10), (1e-5, 3e-3), (0.1, 10, 1000))
]
SETTINGS = STEADY + RESTLESS
# Of each setting, the one that differs from it only in its trend.
_LIKE = [setting._replace(trend=0) for setting in SETTINGS]
TWINS = np.array([other for one, other in permutations(range(len(SETTINGS)), 2) if _LIKE[one] == _LIKE[other]])
# Those that every refit tries. Steady twins are about equally likely, so the one with more trend stands for both.
TRIED = np.array([at for at, twin in enumerate(TWINS) if at > twin or at >= len(STEADY)])


class GainTable:
    """The gains as matrices for each block and setting, and the one-step variances (steps, settings)."""

    def __init__(self, cycles: tuple[Cycle, ...], steps: int) -> None:
        steps += -steps % BLOCK
        orders = np.array([k for cycle in cycles for k in range(1, cycle.harmonics + 1)], dtype=float)
        angles = [2 * np.pi * k / cycle.length for cycle in cycles for k in range(1, cycle.harmonics + 1)]
        self.size = HARMONICS + 2 * len(angles)

        self.transition = np.zeros((self.size, self.size))
        self.transition[LEVEL, LEVEL] = 1
        self.transition[[LEVEL, TREND], TREND] = TREND_DAMPING
        self.transition[RESIDUAL, RESIDUAL] = RESIDUAL_MEMORY
        for at, angle in zip(range(HARMONICS, self.size, 2), angles, strict=True):
            self.transition[at : at + 2, at : at + 2] = [
                [np.cos(angle), np.sin(angle)],
                [-np.sin(angle), np.cos(angle)],
            ]
        self.design = np.zeros(self.size)
        self.design[[LEVEL, RESIDUAL]] = self.design[HARMONICS::2] = 1

        self.prior = np.empty((len(SETTINGS), self.size))
        self.noise = np.empty_like(self.prior)
        for row, (level, trend, residual, seasonal, decay) in enumerate(SETTINGS):
            harmonics = np.repeat(seasonal / orders**decay, 2)
            self.prior[row] = [UNKNOWN_LEVEL, trend / (1 - TREND_DAMPING**2), residual, *harmonics]
            self.noise[row] = [level, trend, residual * (1 - RESIDUAL_MEMORY**2), *(SEASONAL_DRIFT * harmonics)]

        gains = np.empty((steps, len(SETTINGS), self.size))
        self.variances = np.empty((steps, len(SETTINGS)))
        covariance = self.prior[:, :, None] * np.eye(self.size)
        noise = self.noise[:, :, None] * np.eye(self.size)
        for step in range(steps):
            shared = covariance @ self.design
            self.variances[step] = shared @ self.design + 1
            gains[step] = shared / self.variances[step, :, None]
            covariance -= shared[:, :, None] * gains[step, :, None, :]
            covariance = self.transition @ covariance @ self.transition.T + noise

        # Within a block, a forecast is that from the block's start plus an echo of each error since.
        self.block_readout, self.block_power = self.readout(BLOCK), self.power(BLOCK)
        self.rewinds = np.array([self.power(-periods) for periods in range(BLOCK + 1)])
        # (blocks, settings, BLOCK, state)
        by_block = gains.reshape(-1, BLOCK, len(SETTINGS), self.size).swapaxes(1, 2)
        lags = np.arange(BLOCK) - np.arange(BLOCK)[:, None]
        echoes = np.take_along_axis(by_block @ self.block_readout.T, lags.clip(0)[None, None], axis=3) * (lags > 0)
        # From the misses of the block's forecast to one-step errors, and from those to the next state.
        self.unechoing = np.linalg.inv(echoes + np.eye(BLOCK))
        onward = np.array([self.power(periods) for periods in range(BLOCK, 0, -1)])
        self.moves = np.einsum("vij,bsvj->bsvi", onward, by_block, optimize=True).copy()
        del gains, by_block, echoes  # They are large for days.

        # (blocks, TRIED, BLOCK + state, BLOCK + state): all of that as one matrix, which takes a column of a block's
        # values and the state before it to one of its errors and the state after it.
        self.leaps = np.empty((len(self.moves), len(TRIED), BLOCK + self.size, BLOCK + self.size), np.float32)
        misses = np.hstack([np.eye(BLOCK), -self.block_readout])
        for leap, unechoing, moves in zip(self.leaps, self.unechoing, self.moves, strict=True):
            errors = unechoing[TRIED].swapaxes(1, 2) @ misses
            states = moves[TRIED].swapaxes(1, 2) @ errors
            states[:, :, BLOCK:] += self.block_power
            leap[:, :BLOCK], leap[:, BLOCK:] = errors, states

    def power(self, periods: int) -> Floats:
        """Return the matrix (state, state) that moves a state on by so many periods."""
        return np.linalg.matrix_power(self.transition, periods)

    def readout(self, horizon: int) -> Floats:
        """Return (horizon, state), whose row h turns the coming period's state into the value h periods later."""
        rows = [self.design]
        for _ in range(horizon - 1):
            rows.append(rows[-1] @ self.transition)
        return np.array(rows)

    def error_weights(self, setting: int, count: int, readout: Floats) -> Floats:
        """Return how much of each coming period's unit shock is in each step's forecast error (horizon, horizon)."""
        steps = np.arange(len(readout))
        blocks, places = np.divmod(ahead := count + steps, BLOCK)
        gains = self.rewinds[BLOCK - places] @ self.moves[blocks, setting, places, :, None]
        echoes = readout @ gains[:, :, 0].T
        weights = np.tril(echoes[steps[:, None] - steps, steps], -1) + np.eye(len(readout))
        return np.asarray(weights * np.sqrt(self.variances[ahead, setting]))


gain_table = lru_cache(maxsize=4)(GainTable)
