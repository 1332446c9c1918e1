"""The corrector's training examples: one for every origin of every series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hybridcast_online.arrays import Ints, ratio
from hybridcast_online.features import describe
from hybridcast_online.predictor import Predictor
from training.replay import Progress, Stretch, replay

_LARGEST_ERROR = 1e3  # Far beyond any correction, so the L1 loss has the same slope, and float32 holds it.


@dataclass(frozen=True)
class Examples:
    """`unit` and `error` are in each example's typical error, so that every series counts the same."""

    inputs: NDArray[np.float32]  # (examples, features)
    unit: NDArray[np.float32]  # (examples, horizon): what an output of 1 adds to the forecast
    error: NDArray[np.float32]  # (examples, horizon): actual less local forecast, NaN where unknown
    reach: Ints  # (examples,): periods from the origin to the end of its stretch

    def before_latest(self, periods: int) -> "Examples":
        """The examples as they were `periods` periods before the end of each series."""
        rows = self.reach > periods
        reach = self.reach[rows] - periods
        known = np.arange(self.error.shape[1]) < reach[:, None]
        return Examples(self.inputs[rows], self.unit[rows], np.where(known, self.error[rows], np.nan), reach)

    def latest(self, periods: int) -> "Examples":
        """The examples that forecast nothing but the latest `periods` periods."""
        rows = self.reach <= periods
        return Examples(self.inputs[rows], self.unit[rows], self.error[rows], self.reach[rows])


def collect(local: Predictor, stretches: Sequence[Stretch], signals: Sequence[str], progress: Progress) -> Examples:
    inputs, units, errors, reaches = [], [], [], []
    for visit in replay(local, stretches, progress, "Replaying history"):
        features = describe(visit.states, visit.origins, visit.forecasts.bands, signals, local.spec)
        noise = features.noise[:, None]
        error = ratio(visit.actual - visit.forecasts.local, noise, np.nan)
        inputs.append(features.inputs)
        units.append(ratio(features.unit, noise).astype(np.float32))
        errors.append(error.clip(-_LARGEST_ERROR, _LARGEST_ERROR).astype(np.float32))
        reaches.append(np.array([stretches[row].last for row in visit.rows]) - visit.origins)
    return Examples(np.concatenate(inputs), np.concatenate(units), np.concatenate(errors), np.concatenate(reaches))
