"""Running the Kalman filter of `harmonic`, and choosing each series' setting.

The gains depend on a series' age and not on its values, so the filter is linear, and moves a block of periods at a time
by matrix products. A whole history then costs about as much as reading a stored filter would.
"""

from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints
from hybridcast_online.models.harmonic.gains import BLOCK, LEVEL, STEADY, TRIED, TWINS, GainTable

# Likelihood rewards the next step alone, which flatters settings that chase the latest values and do badly further out.
RESTLESS_HANDICAP = 0.2
FEWEST_VALUES = 8  # For a choice. A younger series takes the first setting.
FINALISTS = 2  # With their twins, these hold the likeliest of all settings for 99% of real weekly series.
_TILE = 8  # Series of one setting that are moved together. With more, too many tiles would be half empty.
_COLUMNS = 2048  # Series times settings that are filtered at once; more fall out of the CPU's cache.
_LANES = 16  # Series in the widest vector register. With a multiple of it, BLAS rounds every series alike.


class Run(NamedTuple):
    states: Floats  # (series, state): as predicted for the coming period
    errors: Floats  # (series, periods): one step ahead, and 0 after a series' length


def run(table: GainTable, values: Floats, lengths: Ints, settings: Ints) -> Run:
    """Filter `values` (series, whole blocks of periods). Row i begins in the first column and has `lengths[i]`."""
    tile_settings, size, places = _tiles(settings)
    tiled, ends = np.zeros((len(tile_settings) * size, values.shape[1])), np.zeros((len(tile_settings) * size, 1))
    tiled[places], ends[places, 0] = values, lengths
    states, shortest = np.zeros((len(tiled), table.size)), lengths.min()
    states[:, LEVEL] = tiled[:, 0]
    for block, start in enumerate(range(0, int(lengths.max()), BLOCK)):
        misses = tiled[:, start : start + BLOCK] - states @ table.block_readout.T
        errors = misses.reshape(-1, size, BLOCK) @ table.unechoing[block, tile_settings]
        if shortest < start + BLOCK:
            errors *= (start + np.arange(BLOCK) < ends).reshape(errors.shape)
        moved = states @ table.block_power.T
        moved += (errors @ table.moves[block, tile_settings]).reshape(moved.shape)
        states = moved if shortest > start else np.where(ends > start, moved, states)
        tiled[:, start : start + BLOCK] = errors.reshape(-1, BLOCK)
    states, overshoots = states[places], -lengths % BLOCK
    for periods in set(overshoots.tolist()):
        states[overshoots == periods] @= table.rewinds[periods].T
    return Run(states, tiled[places])


def _tiles(settings: Ints) -> tuple[Ints, int, Ints]:
    """Lay the series out in tiles that each have one setting. Return those, a tile's size, and each series' place."""
    counts, order = np.bincount(settings), np.argsort(settings, kind="stable")
    size = min(max(len(settings) // int(np.count_nonzero(counts)) // 2, 1), _TILE)
    padding, places = -counts % size, np.empty_like(order)
    places[order] = np.arange(len(order)) + (np.cumsum(padding) - padding)[settings[order]]
    return np.repeat(np.arange(len(counts)), (counts + padding) // size), size, places


def likeliest_settings(table: GainTable, values: Floats, lengths: Ints, weights: Floats) -> Ints:
    """Choose each series' setting. `weights` are those of the errors, and 0 after a series' length.

    The settings `TRIED` are ranked in single precision, and the best few and their twins then in double.
    """
    chosen, counts = np.zeros(len(values), np.int64), weights.sum(axis=1, keepdims=True)
    order = np.flatnonzero(lengths >= FEWEST_VALUES)
    order = order[np.argsort(lengths[order])]
    for at in range(0, len(order), at_once := _COLUMNS // (2 * FINALISTS)):
        rows = order[at : at + at_once]
        width = int(lengths[rows].max() + -lengths[rows].max() % BLOCK)
        own_values, own_weights, variances = values[rows, :width], weights[rows, :width], table.variances[:width]
        # Minus twice the log likelihood, with the noise variance concentrated out, is `fixed + counts * log(squares)`.
        fixed = own_weights @ np.log(variances)
        fixed[:, len(STEADY) :] += RESTLESS_HANDICAP * counts[rows]
        costs = fixed[:, TRIED] + counts[rows] * np.log(_rough_squares(table, own_values, own_weights) + 1e-20)
        best = TRIED[np.argsort(costs, kind="stable")[:, :FINALISTS]]
        finalists = np.sort(np.hstack([best, TWINS[best]]))

        repeated = rows.repeat(finalists.shape[1])
        errors = run(table, values[repeated, :width], lengths[repeated], finalists.ravel()).errors
        errors = errors.reshape(*finalists.shape, width)
        squares = np.einsum("sft,sft,st->sf", errors, errors / variances.T[finalists], own_weights)
        costs = np.take_along_axis(fixed, finalists, axis=1) + counts[rows] * np.log(squares + 1e-20)
        chosen[rows] = finalists[np.arange(len(rows)), costs.argmin(axis=1)]
    return chosen


def _rough_squares(table: GainTable, values: Floats, weights: Floats) -> Floats:
    """(series, TRIED): the weighted sum of the squared standardised errors."""
    (count, width), columns = values.shape, len(values) + -len(values) % _LANES
    rises, trust = np.zeros((2, width, columns), np.float32)
    # The errors do not depend on the level, and single precision goes further without it.
    rises[:, :count], trust[:, :count] = (values - values[:, :1]).T, weights.T
    precisions = (1 / table.variances[:width, TRIED].T[:, None]).astype(np.float32)
    squares = np.zeros((len(TRIED), 1, columns))
    for at in range(0, len(TRIED), at_once := max(_COLUMNS // columns, 1)):
        part = np.s_[at : at + at_once]
        stacked = np.zeros((len(TRIED[part]), BLOCK + table.size, columns), np.float32)
        for block, start in enumerate(range(0, width, BLOCK)):
            stacked[:, :BLOCK] = rises[periods := np.s_[start : start + BLOCK]]
            stacked = table.leaps[block, part] @ stacked
            weighted = np.square(stacked[:, :BLOCK])
            weighted *= trust[periods]
            squares[part] += precisions[part, :, periods] @ weighted
    return squares[:, 0, :count].T
