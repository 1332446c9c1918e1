"""What every alert detector provides.

A `PeriodDetector` looks for changes in the values and is shown every period in order. A `ForecastDetector` judges each
new forecast. Neither holds data: what it must remember about a series is in that series' state.
"""

from collections.abc import Sequence
from typing import Protocol

from hybridcast_online.alerts.policy import Policy
from hybridcast_online.growth import Standing
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Alert, SeriesState


class PeriodDetector(Protocol):
    """It only reports what it finds. `episodes.watch` decides what is sent, and opens and closes the episodes."""

    kind: str
    depends_on_bundle: bool  # If so, what a new bundle finds in periods that were already watched is not sent.

    def episode_length(self, spec: Spec) -> int:
        """For how many periods an alert stays active."""

    def look(
        self, states: Sequence[SeriesState], periods: Sequence[int], predictor: Predictor, policy: Policy
    ) -> list[Alert | None]:
        """For each series, the alert that the values up to the end of its period give, or None."""


class ForecastDetector(Protocol):
    """It opens and closes its episodes in `state.active` itself, and appends its alerts to `state.unsent`."""

    kinds: tuple[str, ...]

    def judge(
        self,
        state: SeriesState,
        as_of: int,
        standing: Standing | None,
        predictor: Predictor,
        policy: Policy,
        swapped: bool,
    ) -> None:
        """Judge a series' new forecast, made at `as_of`.

        `standing` is None if the series is warming up. `swapped` is True if the previous forecast came from another
        bundle or release.
        """
