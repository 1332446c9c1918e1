"""A deployment's settings for alerts."""

from typing import NamedTuple

from hybridcast_online.arrays import observed_mean
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState

USUAL_FALSE_ALARMS = 0.25


class Policy(NamedTuple):
    """How readily alerts are raised. The policy never affects a forecast."""

    false_alarms: float = USUAL_FALSE_ALARMS  # Of each kind, per series and year.
    min_volume: float = 0.0

    def admits(self, state: SeriesState, period: int, spec: Spec) -> bool:
        """Whether the mean value reaches the minimum over the last year or, for a newcomer, the last few periods."""
        if not self.min_volume:
            return True
        sizes = abs(state.counts.between(period + 1 - max(spec.year, 4), period + 1))
        return bool(max(observed_mean(sizes), observed_mean(sizes[-4:])) >= self.min_volume)
