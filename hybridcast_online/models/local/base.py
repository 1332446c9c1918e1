"""What every local model provides."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask


class Prediction(NamedTuple):
    bands: Floats  # (series, BANDS, horizon)
    spread: Floats  # (series,): the standard deviation of the mean value over the growth span


class LocalModel(Protocol):
    """A model holds no data. Each series is a vector of fixed width, and a batch is a matrix of them."""

    width: int

    def fit(self, values: Floats, lengths: Ints) -> Floats:
        """Fit vectors (series, width) to `values` (series, periods).

        Row i holds `lengths[i]` periods. A missing value is NaN, and the first value is never missing.
        """

    def update(self, vectors: Floats, values: Floats) -> Floats:
        """The vectors one period later, given that period's `values` (series,), NaN if missing."""

    def predict(self, vectors: Floats) -> Prediction:
        """The forecast for the coming periods."""


class LevelSteps(Protocol):
    """The clearest step in level of each series that has one. Every array has one entry for each step."""

    @property
    def rows(self) -> Ints:
        """The series' place in the batch."""

    @property
    def length(self) -> Ints:
        """How many values the step has lasted."""

    @property
    def expected(self) -> Floats:
        """The mean value since the onset, as forecast before the step."""

    @property
    def reached(self) -> Floats:
        """The same mean, with the step added."""

    @property
    def holds(self) -> Mask:
        """Whether the newest value is on the new level."""


@runtime_checkable
class MonitoringModel(Protocol):
    """What a local model provides, beside `LocalModel`, if its vectors keep its latest one-step errors."""

    def find_steps(self, vectors: Floats, least: float) -> LevelSteps:
        """The steps in level whose size is at least `least` standard errors."""

    def recent_errors(self, vectors: Floats) -> Floats:
        """(series, values): the one-step errors of the latest values, oldest first, and NaN where there are fewer."""


@runtime_checkable
class SkipsOutages(Protocol):
    """A local model that is given the periods of a finished outage as missing."""

    def note_outages(self, vectors: Floats, values_since: Ints) -> Floats:
        """Return the vectors with a record that each series has had `values_since` values since its last outage."""


def assumed_variance(levels: Floats, counts: Floats) -> Floats:
    """What to add to a variance measured on `counts` values, so that the first few do not look certain."""
    return np.where(counts < 8, (0.2 * levels / counts) ** 2, 0.0)
