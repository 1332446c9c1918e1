"""`spike` and `drop`: the start of a burst or a dip, in the period in which the anomaly pass finds it."""

import math

import numpy as np

from hybridcast_online.alerts import messages
from hybridcast_online.alerts.base import PeriodDetector, Scene
from hybridcast_online.alerts.policy import USUAL_FALSE_ALARMS, Policy
from hybridcast_online.anomalies import Anomalies, Episodes, Kind
from hybridcast_online.arrays import Ints
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Alert

SPIKE, DROP = "spike", "drop"
USUAL_EVIDENCE = 3.35  # Standard deviations, at the usual rate of false alarms in a weekly series.
EPISODE = 13  # Periods; or for days and hours, `EPISODE_CYCLES` weeks or days.
EPISODE_CYCLES = 4


def least_evidence(policy: Policy, spec: Spec) -> float:
    """The evidence that a jump must reach. It rises with the periods in a year, and as fewer alarms are accepted."""
    return USUAL_EVIDENCE + 0.4 * math.log(USUAL_FALSE_ALARMS / spec.as_weekly(policy.false_alarms))


class _Jump(PeriodDetector):
    """Report an episode whose clearest value is the newest. The magnitude is `value / usual - 1`."""

    episode_kind: Kind
    verb: str

    def episode_length(self, spec: Spec) -> int:
        return max(EPISODE, EPISODE_CYCLES * spec.short_cycle)

    def look(self, scene: Scene) -> dict[int, Alert]:
        found, predictor = self.newest(scene.anomalies), scene.predictor
        found, alerts = found.where(found.evidence > least_evidence(scene.policy, predictor.spec)), {}
        for row, age, usual, value, size in zip(
            *(field.tolist() for field in (found.rows, found.onsets, found.usual, found.reached, found.sizes)),
            strict=True,
        ):
            period = scene.frame.origins.item(row)
            message = (
                f"{self._what_happened(scene, row, value, usual, size)} {self._what_next(scene, row, value, usual)}"
            )
            alerts[row] = Alert(
                self.kind, period, period - age, size, None, message, predictor.model, predictor.bundle_id
            )
        return alerts

    def newest(self, anomalies: Anomalies) -> Episodes:
        found = anomalies.episodes
        return found.where((found.kinds == self.episode_kind) & (found.clearest == 0))

    def _what_happened(self, scene: Scene, row: int, value: float, usual: float, size: float) -> str:
        """`value` and `usual` have holidays and events taken out, and the sentence gives the value as it was sent."""
        sent, in_shares = scene.frame.recorded.item(row, -1), scene.frame.in_shares.item(row)
        if messages.is_nothing(usual, value):
            how = "from nothing"
        elif sent == value:
            how = f"{messages.beside(size)} the usual {messages.amount(usual, in_shares)}"
        else:
            how = f"{messages.beside(size)} what is usual for the date"
        clause = f"{messages.subject(in_shares)} {self.verb} to {messages.amount(sent, in_shares)}, {how}"
        return f"{messages.sentence(clause)} Its season, its calendar and its noise do not explain this."

    def _what_next(self, scene: Scene, row: int, value: float, usual: float) -> str:
        raise NotImplementedError


class Spike(_Jump):
    kind, episode_kind, verb = SPIKE, Kind.BURST, "jumped"

    def quotes_forecast(self, anomalies: Anomalies) -> Ints:
        return self.newest(anomalies).rows

    def _what_next(self, scene: Scene, row: int, value: float, usual: float) -> str:
        frame = scene.frame
        steps = min(self.episode_length(frame.spec), frame.spec.horizon)
        left = scene.ahead.item(row, steps - 1)
        share = float(np.clip((left - usual) / (value - usual), 0, 1))
        kept = "none" if share < 0.005 else "all" if share > 0.995 else f"{share:.0%}"
        return (
            f"By {frame.spec.grid.label(frame.origins.item(row) + steps)}, {kept} of the jump is expected to be left, "
            f"at about {messages.amount(left, frame.in_shares.item(row))}."
        )


class Drop(_Jump):
    kind, episode_kind, verb = DROP, Kind.DIP, "fell"

    def _what_next(self, scene: Scene, row: int, value: float, usual: float) -> str:
        return f"Check that tracking works and that the {scene.frame.spec.grid.frequency} is complete."
