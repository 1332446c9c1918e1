"""Choosing each series' setting for `harmonic`: filtering it under all of them, and keeping the likeliest.

The gains depend on the count of values seen and not on the data. So series go through their values side by side, and
within a block of periods a forecast is that from the block's start plus an echo of each error since. The states, which
are most of the arithmetic, move once a block, as matrix products.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints
from hybridcast_online.models.local.harmonic import outliers, step_detection
from hybridcast_online.models.local.harmonic.gains import BLOCK, LEVEL, SETTINGS, STEADY, GainTable

# Likelihood rewards the next step alone, which flatters settings that chase the latest values and do badly further out.
RESTLESS_HANDICAP = 0.2
_ROWS = 64  # Series filtered at once; more fall out of the CPU's cache.


class Chosen(NamedTuple):
    """The chosen filter of each series, as it stands after the series' last period."""

    setting: Ints
    seen: Ints  # How many values.
    variance: Floats
    run: Floats
    state: Floats  # (series, state): as predicted for the coming period
    outliers: Floats  # (series, season, 2): the last two at each place, starting with the coming period's
    ring: Floats  # (series, MEMORY, FIELDS): the latest errors, with the next value's slot at `seen`


def choose(table: GainTable, season: int, values: Floats, lengths: Ints, drifted: Floats) -> Chosen:
    """Filter each series under every setting, and return the filter with the greatest likelihood.

    `values` (series, periods) are on the filter's scale, with NaN where missing and after each row's length. `drifted`,
    of the same shape, is the part of the level that is known beforehand, relative to the coming period's.
    """
    seen = ~np.isnan(values) & (np.arange(values.shape[1]) < lengths[:, None])
    counts, size = seen.sum(axis=1), len(values)
    # The period of each value. After the last comes the series' length, so every difference is a step in time.
    periods = np.argsort(~np.pad(seen, ((0, 0), (0, 1))), axis=1, kind="stable")
    known = np.arange(periods.shape[1]) < counts[:, None]
    packed, drifted = (np.take_along_axis(matrix, periods * known, axis=1) for matrix in (values, drifted))
    outliers.without_early_spikes(packed, counts)
    periods = np.where(known, periods, lengths[:, None])

    shapes = (), (), (table.size,), (season, 2), (step_detection.MEMORY, step_detection.FIELDS)
    chosen = Chosen(np.zeros(size, np.int64), counts, *(np.zeros((size, *shape)) for shape in shapes))
    order = np.lexsort((counts, counts < lengths))  # A gap or an end cuts a block short for all the series beside it.
    for rows in np.array_split(order, -(-size // _ROWS)):
        _Filters(table, season, packed[rows], drifted[rows], periods[rows], counts[rows]).run_into(chosen, rows)
    return chosen


class _Filters:
    """The filters of a few series under every setting. The last two axes of the arrays are (settings, series)."""

    def __init__(
        self, table: GainTable, season: int, values: Floats, drifted: Floats, periods: Ints, counts: Ints
    ) -> None:
        self._table, self._season, self._counts = table, season, counts
        self._values, self._drifted, self._periods = values.T.copy(), drifted.T.copy(), periods.T
        shape = len(SETTINGS), len(values)
        self._variance, self._run, self._squares = np.zeros((3, *shape))
        self._outliers = np.zeros((season, 2, *shape))
        self._ring = np.zeros((step_detection.MEMORY, step_detection.FIELDS, *shape))
        # For each setting: the state at the start of the block, then what the gains took of each error in it.
        self._known = np.zeros((shape[0], table.size + BLOCK, shape[1]))
        self._known[:, LEVEL] = values[:, 0] - drifted[:, 0]

    def run_into(self, chosen: Chosen, rows: Ints) -> None:
        most, gaps = int(self._counts.max()), np.diff(self._periods, axis=0) - 1
        cuts = {*range(0, most, BLOCK), *self._counts.tolist(), *(1 + np.flatnonzero(gaps.max(axis=1) > 0)).tolist()}
        for start, end in pairwise(sorted(cuts)):
            self._block(start, end - start)
            for gap in set(gaps[end - 1].tolist()) - {0, -1}:
                waiting = np.flatnonzero(gaps[end - 1] == gap)
                self._known[:, : self._table.size, waiting] = self._table.power(gap) @ self._state[:, :, waiting]
            if len(ended := np.flatnonzero(self._counts == end)):
                self._keep(ended, end, chosen, rows[ended])

    @property
    def _state(self) -> Floats:
        return self._known[:, : self._table.size]

    def _block(self, start: int, length: int) -> None:
        table, known, size = self._table, self._known, self._table.size
        gains = table.gains[start : start + length]
        readout = table.block_readout[:length]
        from_start = (readout @ self._state).swapaxes(0, 1).copy()  # (periods, settings, series)
        from_start += self._drifted[start : start + length, None]
        by_lag = gains @ readout.T  # (values, settings, lags)
        jumped, noted_from = np.zeros_like(self._run), self._counts.min() - step_detection.MEMORY
        for at, count in enumerate(range(start, start + length)):
            earlier = np.arange(at)
            echoes = by_lag[earlier, :, at - earlier].T.copy()
            expected = from_start[at] + (echoes[:, None] @ known[:, size : size + at])[:, 0]
            weighed = self._weigh(count, expected, noted=count >= noted_from)
            known[:, size + at] = weighed.absorbed
            if weighed.jumps is not None:
                from_start[at + 1 :] += weighed.jumps
                jumped += weighed.jumps

        moves = np.empty((len(SETTINGS), size, size + length))
        moves[:, :, :size] = table.block_powers[length]
        moves[:, :, size:] = (table.block_powers[length:0:-1] @ gains.swapaxes(1, 2)).T
        known[:, :size] = moves @ known[:, : size + length]
        known[:, LEVEL] += jumped

    def _weigh(self, count: int, expected: Floats, noted: bool) -> outliers.Weighed:
        places, values = self._periods[count] % self._season, self._values[count]
        where = np.s_[places[0]] if (places == places[0]).all() else np.s_[places, :, :, np.arange(len(places))]
        memory = self._outliers[where]
        newer, older = np.moveaxis(memory, 0, 2) if isinstance(where, tuple) else memory
        peaks, scales = outliers.recurring(newer, older, self._season), self._table.variances[count, :, None]
        weighed = outliers.weigh(values, expected, peaks, self._variance, self._run, scales, count)
        older[:] = newer
        newer[:] = weighed.outliers
        if isinstance(where, tuple):
            self._outliers[where] = memory
        if noted:
            fields = values - weighed.errors, weighed.errors, weighed.absorbed, self._variance
            np.stack(fields, out=self._ring[count % step_detection.MEMORY])
        self._variance, self._run = weighed.variance, weighed.run
        self._squares += weighed.squares
        return weighed

    def _keep(self, ended: Ints, count: int, chosen: Chosen, rows: Ints) -> None:
        # Minus twice the log likelihood, with the noise variance concentrated out and the first value free.
        cost = (count - 1) * np.log(self._squares[:, ended] + 1e-300)
        cost += np.log(self._table.variances[1:count]).sum(axis=0)[:, None]
        cost[len(STEADY) :] += RESTLESS_HANDICAP * count
        best = chosen.setting[rows] = cost.argmin(axis=0) * (count >= outliers.SETTLED)
        chosen.variance[rows], chosen.run[rows] = self._variance[best, ended], self._run[best, ended]
        chosen.state[rows] = self._state[best, :, ended]
        places = (self._periods[count, ended, None] + np.arange(self._season)) % self._season
        chosen.outliers[rows] = self._outliers[places, :, best[:, None], ended[:, None]]
        chosen.ring[rows] = np.moveaxis(self._ring[:, :, best, ended], 2, 0)
