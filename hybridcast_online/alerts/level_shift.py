"""`level_shift`: a step, or a launch, that the anomaly pass has found in the latest values."""

import math

import numpy as np

from hybridcast_online.alerts import messages
from hybridcast_online.alerts.base import PeriodDetector, Scene
from hybridcast_online.alerts.policy import USUAL_FALSE_ALARMS, Policy
from hybridcast_online.anomalies import SPAN, Kind, Spans
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Alert

KIND = "level_shift"
USUAL_EVIDENCE = 2.7  # Standard errors, at the usual rate of false alarms in a weekly series.


def least_evidence(policy: Policy, spec: Spec) -> float:
    return USUAL_EVIDENCE + 0.4 * math.log(USUAL_FALSE_ALARMS / spec.as_weekly(policy.false_alarms))


class LevelShift(PeriodDetector):
    """Report a step that has lasted, while the newest value is among those that show it. An older one is no news.

    The magnitude is `(mean value since the onset - expected mean) / |expected mean|`.
    """

    kind = KIND

    def episode_length(self, spec: Spec) -> int:
        return SPAN

    def look(self, scene: Scene) -> dict[int, Alert]:
        frame, found, predictor, alerts = scene.frame, scene.anomalies.episodes, scene.predictor, {}
        is_new_level = (found.kinds == Kind.STEP) | (found.kinds == Kind.LAUNCH)
        found = found.where(
            is_new_level & (found.clearest == 0) & (found.evidence > least_evidence(scene.policy, frame.spec))
        )
        for row, age, expected, reached, size in zip(
            *(field.tolist() for field in (found.rows, found.onsets, found.usual, found.reached, found.sizes)),
            strict=True,
        ):
            if np.count_nonzero(~np.isnan(frame.values[row, -1 - age :])) < Spans.of(frame.spec).lasting[1]:
                continue
            period, in_shares = frame.origins.item(row), frame.in_shares.item(row)
            how = f"{messages.beside(size)} the {messages.amount(expected, in_shares)} that was expected"
            message = (
                f"Since {frame.spec.grid.label(period - age)}, {messages.subject(in_shares)} has run at about "
                f"{messages.amount(reached, in_shares)}, "
                f"{'where nothing was expected' if messages.is_nothing(expected, reached) else how}."
            )
            alerts[row] = Alert(KIND, period, period - age, size, None, message, predictor.model, predictor.bundle_id)
        return alerts
