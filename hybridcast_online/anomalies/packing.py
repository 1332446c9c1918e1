"""Closing the gaps in a batch of series, so that a window counts values and not periods."""

import numpy as np

from hybridcast_online.arrays import Ints, Mask
from hybridcast_online.pooling import Singles


class Packing:
    """Moves each series' values to the right, so that no gap lies between them and windows count values."""

    def __init__(self, seen: Mask) -> None:
        self._rows = np.flatnonzero((seen[:, :-1] > seen[:, 1:]).any(axis=1))  # Those that have a gap.
        self._columns = np.argsort(seen[self._rows], axis=1, kind="stable")
        self._place = np.full(len(seen), -1)
        self._place[self._rows] = np.arange(len(self._rows))

    def packed(self, matrix: Singles) -> Singles:
        if not len(self._rows):
            return matrix
        result = matrix.copy()
        result[self._rows] = np.take_along_axis(matrix[self._rows], self._columns, axis=1)
        return result

    def unpacked(self, matrix: Singles) -> Singles:
        if not len(self._rows):
            return matrix
        result = matrix.copy()
        result[self._rows[:, None], self._columns] = matrix[self._rows]
        return result

    def columns(self, rows: Ints, packed_columns: Ints) -> Ints:
        """Where packed values came from."""
        if not len(self._rows):
            return packed_columns
        places = self._place[rows]
        return np.where(places < 0, packed_columns, self._columns[places, packed_columns])
