"""Running the Kalman filter of `harmonic`, and choosing each series' setting.

The gains depend on a series' age and not on its values, so the filter is linear, and moves a block of periods at a time
by matrix products. A whole history then costs about as much as reading a stored filter would.
"""

from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints
from hybridcast_online.models.harmonic.gains import BLOCK, LEVEL, SETTINGS, STEADY, GainTable

# Likelihood rewards the next step alone, which flatters settings that chase the latest values and do badly further out.
RESTLESS_HANDICAP = 0.2
FEWEST_VALUES = 8  # For a choice. A younger series takes the first setting.
_ROWS = 32  # Series filtered under every setting at once; more fall out of the CPU's cache.


class Run(NamedTuple):
    states: Floats  # (series, state): as predicted for the coming period
    errors: Floats  # (series, periods): one step ahead, and 0 after a series' length


def run(table: GainTable, values: Floats, lengths: Ints, settings: Ints) -> Run:
    """Filter `values` (series, whole blocks of periods). Row i begins in the first column and has `lengths[i]`."""
    states, errors = np.zeros((len(values), table.size)), np.zeros_like(values)
    states[:, LEVEL] = values[:, 0]
    for block, start in enumerate(range(0, int(lengths.max()), BLOCK)):
        rows = np.s_[:] if lengths.min() > start else np.flatnonzero(lengths > start)
        misses = values[rows, start : start + BLOCK] - states[rows] @ table.block_readout.T
        found = misses[:, None] @ table.unechoing[block, settings[rows]]
        found *= start + np.arange(BLOCK) < lengths[rows, None, None]
        states[rows] = states[rows] @ table.block_power.T + (found @ table.moves[block, settings[rows]])[:, 0]
        errors[rows, start : start + BLOCK] = found[:, 0]
    return Run((table.rewinds[-lengths % BLOCK] @ states[:, :, None])[:, :, 0], errors)


def likeliest_settings(table: GainTable, values: Floats, lengths: Ints, weights: Floats) -> Ints:
    """Filter each series under every setting. `weights` are those of the errors, and 0 after a series' length."""
    chosen = np.zeros(len(values), np.int64)
    for rows in np.array_split(np.argsort(lengths), -(-len(values) // _ROWS)):
        states, squares = np.zeros((len(SETTINGS), len(rows), table.size)), np.zeros((len(SETTINGS), len(rows)))
        states[:, :, LEVEL] = values[rows, 0]
        for block, start in enumerate(range(0, int(lengths[rows].max()), BLOCK)):
            periods = np.s_[start : start + BLOCK]
            errors = (values[rows, periods] - states @ table.block_readout.T) @ table.unechoing[block]
            states = states @ table.block_power.T + errors @ table.moves[block]
            squares += ((errors * errors * weights[rows, periods]) @ (1 / table.variances[periods].T[:, :, None]))[
                ..., 0
            ]
        # Minus twice the log likelihood, with the noise variance concentrated out.
        counts = weights[rows].sum(axis=1)
        cost = counts * np.log(squares + 1e-20) + np.log(table.variances[: weights.shape[1]].T) @ weights[rows].T
        cost[len(STEADY) :] += RESTLESS_HANDICAP * counts
        chosen[rows] = cost.argmin(axis=0) * (lengths[rows] >= FEWEST_VALUES)
    return chosen
