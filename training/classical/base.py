"""What an estimator is given and what it returns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from statsmodels.tsa.seasonal import STL

from hybridcast_online.arrays import Floats
from hybridcast_online.models.papers.classical.base import transformed
from hybridcast_online.series.spec import Spec
from training.decomposition import Decomposition

NEAR_ZERO = 0.1  # Of the mean: how far above zero a series is lifted before a logarithm or a ratio is taken of it.


class ScaledSeries(NamedTuple):
    """A series that varies, of two seasons or more, with its gaps interpolated and a mean absolute value of 1."""

    values: Floats
    logarithms: bool = False  # Whether the model is to be fitted to them.

    def lift(self) -> float:
        """Return the offset that makes every value safely positive. A negative series gets room to fall further."""
        least = float(self.values.min())
        return max(0.0, NEAR_ZERO - least) if least >= 0 else float(np.ptp(self.values)) - least

    def under(self, power: float = 1.0, positive: bool = False) -> tuple[Floats, float, float]:
        """The values under a Box-Cox power, with the offset and the power that were used."""
        power = 0.0 if self.logarithms else power
        offset = self.lift() if positive or power != 1 else 0.0
        return transformed(self.values, offset, power), offset, power


class Estimate(NamedTuple):
    row: Floats  # The recursion's parameters, and its state before the first period.
    offset: float
    power: float
    variance: float  # Of the transformed one-step errors.
    form: str  # What was chosen, as a textbook would write it.
    ljung_box: float | None = None  # The p-value for autocorrelation that is left in the errors.


Estimator = Callable[[ScaledSeries, Spec], Estimate]


def aicc(squares: float, count: int, parameters: int) -> float:
    """Return the AICc, up to a constant, of a Gaussian model with this sum of squared errors.

    It is infinite if there are too few values for the parameters.
    """
    if count <= parameters + 2:
        return np.inf
    penalty = 2 * (parameters + 1) * count / (count - parameters - 2)
    return float(count * np.log(squares / count + 1e-300) + penalty)


def periodic_stl(values: Floats, season: int) -> STL:
    """STL (Cleveland and others, 1990) with a season that is the same in every cycle, as R's `s.window="periodic"`."""
    jump = max(1, season // 6)
    return STL(values, season, seasonal=10 * len(values) + 1, seasonal_deg=0, trend_jump=jump, low_pass_jump=jump)


def by_stl(values: Floats, season: int) -> Decomposition:
    parts = periodic_stl(values, season).fit()
    return Decomposition(parts.trend, parts.seasonal, parts.resid)
