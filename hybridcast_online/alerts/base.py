"""What every alert detector provides.

A `PeriodDetector` reports what the anomaly pass, or a model, has found at the end of a period. A `ForecastDetector`
judges each new forecast. Neither holds data, and neither runs a model to word an alert.
"""

from typing import NamedTuple, Protocol

import numpy as np

from hybridcast_online.alerts.policy import Policy
from hybridcast_online.anomalies import Anomalies
from hybridcast_online.arrays import Floats, Ints
from hybridcast_online.frame import Frame
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Alert, SeriesState
from hybridcast_online.trends import Standing


class Scene(NamedTuple):
    """What a period detector is shown."""

    frame: Frame
    anomalies: Anomalies
    ahead: Floats  # (series, horizon): the forecast without holidays and events. It has the rows of `quotes_forecast`.
    predictor: Predictor
    policy: Policy


class PeriodDetector:
    """It only reports what it finds. `episodes.note_period` decides what is sent, and opens and closes the episodes."""

    kind: str
    needs_bundle = False  # Whether another bundle may find something else in the same values.

    def episode_length(self, spec: Spec) -> int:
        """For how many periods an alert stays active."""
        raise NotImplementedError

    def look(self, scene: Scene) -> dict[int, Alert]:
        """By row, the alert that the values up to the series' origin give."""
        raise NotImplementedError

    def quotes_forecast(self, anomalies: Anomalies) -> Ints:
        """The rows whose alerts may read `Scene.ahead`."""
        return np.empty(0, np.int64)

    def is_news(self, alert: Alert, last: int, spec: Spec) -> bool:
        """Whether to report this, after an alert of its kind in the period `last`."""
        return alert.onset > last


class ForecastDetector(Protocol):
    """It opens and closes its episodes itself, after `undo.log`, and gives its alerts to `ledger.announce`."""

    kinds: tuple[str, ...]

    def judge(
        self, state: SeriesState, as_of: int, standing: Standing, predictor: Predictor, policy: Policy, swapped: bool
    ) -> None:
        """Judge a series' new forecast, made at `as_of`.

        `swapped` is True if the previous forecast came from another bundle or release.
        """

    def turn_back(self, state: SeriesState, last: int) -> None:
        """Make what it updates in every period, and so does not log, as it was at the period `last`."""
