"""What every local model provides."""

from typing import NamedTuple, Protocol

import numpy as np

from hybridcast_online.arrays import Floats, Ints


class Prediction(NamedTuple):
    bands: Floats  # (series, BANDS, horizon)
    spread: Floats  # (series,): the standard deviation of the mean value over the growth span


class LocalModel(Protocol):
    """A model holds no data. Each series is a vector of fixed width, and a batch is a matrix of them."""

    width: int

    def fit(self, values: Floats, lengths: Ints) -> Floats:
        """Vectors from `values` (series, periods). Row i holds `lengths[i]` periods, NaN if missing, the first not."""

    def update(self, vectors: Floats, values: Floats) -> Floats:
        """The vectors one period later, given that period's `values` (series,), NaN if missing."""

    def predict(self, vectors: Floats) -> Prediction:
        """The forecast for the coming periods."""


def assumed_variance(levels: Floats, counts: Floats) -> Floats:
    """What to add to a variance measured on `counts` values, so that the first few do not look certain."""
    return np.where(counts < 8, (0.2 * levels / counts) ** 2, 0.0)
