"""The named parts of the vector in which `harmonic` keeps a series."""

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask
from hybridcast_online.models.local.harmonic.step_detection import FIELDS, MEMORY

_SCALARS = 12


def width(state_size: int, season: int) -> int:
    """A stored vector of another width is refitted from its history, so a change of meaning must change the width."""
    return _SCALARS + state_size + 2 * season + MEMORY * FIELDS


class Parts:
    """Views of `vectors` (series, width): writing into a part changes the vectors. Parts are (series,) unless noted."""

    def __init__(self, vectors: Floats, season: int) -> None:
        self.vectors, self._season = vectors, season
        (
            self.setting,  # The place of the noise setting in `gains.SETTINGS`.
            self.root,  # 1 if the filter sees the square roots of the values, else 0.
            self.count,  # How many values the filter has seen.
            self.count_at_outage,  # How many it had seen when the last finished outage began, or 0.
            self.variance,  # Of the observation noise.
            self.run,  # Outliers in a row, negative below the forecast.
            self.drift,  # What steady growth adds to the level after the coming period.
            self.acceleration,  # The logarithm of the factor by which the drift changes in a period.
            self.collapsed_from,  # The usual value before a collapse that is still going on, or 0.
            self.collapsed_for,  # The periods that the collapse has lasted.
            self.lumpiness,  # From 0 to 1.
            self.lumpy_mean,  # The expected value per period of a lumpy series.
        ) = vectors[:, :_SCALARS].T
        ring_at = vectors.shape[1] - MEMORY * FIELDS
        outliers_at = ring_at - 2 * season
        # (series, state): as predicted for the coming period.
        self.state = vectors[:, _SCALARS:outliers_at]
        # (series, season, 2): the newer and the older outlier at each place, starting with the coming period's.
        self.outliers = vectors[:, outliers_at:ring_at].reshape(len(vectors), season, 2)
        # (series, MEMORY, FIELDS): the latest errors. The next value's slot is `count % MEMORY`.
        self.ring = vectors[:, ring_at:].reshape(len(vectors), MEMORY, FIELDS)

    @property
    def settings(self) -> Ints:
        return np.asarray(self.setting, np.int64)

    @property
    def counts(self) -> Ints:
        return np.asarray(self.count, np.int64)

    @property
    def rooted(self) -> Mask:
        return np.asarray(self.root == 1)

    def take(self, rows: Ints) -> "Parts":
        """Return the parts of a copy of these rows."""
        return Parts(self.vectors[rows], self._season)
