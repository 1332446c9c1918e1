"""`spike` and `drop`: one value far above or below what the series' level, season and noise explain."""

import math
from collections.abc import Sequence

import numpy as np

from hybridcast_online.alerts import messages
from hybridcast_online.alerts.policy import USUAL_FALSE_ALARMS, Policy
from hybridcast_online.bands import POINT
from hybridcast_online.predictor import Predictor
from hybridcast_online.series import jumps
from hybridcast_online.series.shares import with_effects
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Alert, SeriesState
from hybridcast_online.series.windows import recent

SPIKE, DROP = "spike", "drop"
EPISODE = 13  # Periods; or for days and hours, `EPISODE_CYCLES` weeks or days.
EPISODE_CYCLES = 4


def least_score(policy: Policy, spec: Spec) -> float:
    """The standard deviations that a jump must reach. It rises with the periods in a year, and as alarms fall."""
    return max(2.0, jumps.USUAL_SCORE + 0.4 * math.log(USUAL_FALSE_ALARMS / spec.as_weekly(policy.false_alarms)))


class _Jump:
    """Report a value that `jumps.find_jumps` picks out, in its own period. The magnitude is `value / usual - 1`."""

    kind: str
    sign: int
    depends_on_bundle = True  # So that, after an upgrade, a revision does not report the jumps of the past year.

    def episode_length(self, spec: Spec) -> int:
        return max(EPISODE, EPISODE_CYCLES * jumps.stride(spec))

    def look(
        self, states: Sequence[SeriesState], periods: Sequence[int], predictor: Predictor, policy: Policy
    ) -> list[Alert | None]:
        """For each series, the alert at the end of its period, or None. Only the last alert's period is remembered."""
        spec, alerts = predictor.spec, list[Alert | None]([None] * len(states))
        rows = self._far_from_usual(states, periods, spec)
        if not rows:
            return alerts
        values = recent([states[row] for row in rows], [periods[row] for row in rows], jumps.reach(spec) + 1, spec)
        every, last = np.arange(len(rows)), np.full(len(rows), values.shape[1] - 1)
        noise = jumps.noise_of(values[:, :-1], spec)
        found, usual = jumps.find_jumps(values, every, last, noise, self.sign, spec, least_score(policy, spec))
        for at in np.flatnonzero(found).tolist():
            state, period = states[rows[at]], periods[rows[at]]
            if self._is_new(state, period, spec):
                value, before = float(values[at, -1]), float(usual[at])
                # A jump from nothing has no relative size, so it is reported as a whole one.
                magnitude = value / before - 1 if before > 1e-6 * value else 1.0
                message = self._message(state, period, value, before, predictor)
                alerts[rows[at]] = Alert(
                    self.kind, period, period, magnitude, None, message, predictor.model, predictor.bundle_id
                )
        return alerts

    def _far_from_usual(self, states: Sequence[SeriesState], periods: Sequence[int], spec: Spec) -> list[int]:
        """The few series that are worth the whole test, told from their latest values alone."""
        values = recent(states, periods, jumps.LEAD_IN * jumps.stride(spec) + 1, spec)
        usual = jumps.usual_values(values, np.arange(len(states)), np.full(len(states), values.shape[1] - 1), spec)
        return np.flatnonzero(jumps.beyond(values[:, -1], usual, self.sign, jumps.LEAST_JUMP)).tolist()

    def _is_new(self, state: SeriesState, period: int, spec: Spec) -> bool:
        return self.kind not in state.last_active or period >= state.last_active[self.kind] + self.episode_length(spec)

    def _message(self, state: SeriesState, period: int, value: float, usual: float, predictor: Predictor) -> str:
        raise NotImplementedError


class Spike(_Jump):
    kind, sign = SPIKE, 1

    def _is_new(self, state: SeriesState, period: int, spec: Spec) -> bool:
        """Within an episode, a second spike counts only if the first had halved, and the series then leapt anew."""
        if super()._is_new(state, period, spec):
            return True
        since = state.counts.between(min(state.last_active[SPIKE], period), period + 1)
        step = jumps.stride(spec)
        if len(since) < 2 + step:
            return False
        halved = np.nanmin(since[step:-1:step], initial=np.inf) < since[0] / jumps.LEAST_JUMP
        return bool(halved and since[-1] > jumps.LEAST_JUMP * max(since[-2], since[-1 - step]))

    def _message(self, state: SeriesState, period: int, value: float, usual: float, predictor: Predictor) -> str:
        spec = predictor.spec
        ahead = min(self.episode_length(spec), spec.horizon)
        forecasts = predictor.forecast([state], [period])
        left = float((forecasts.underlying or forecasts).bands[0, POINT, ahead - 1])
        return (
            f"{_what_happened('jumped', state, period, value, usual)} "
            f"By {spec.grid.label(period + ahead)}, {_kept((left - usual) / (value - usual))} of the jump is expected "
            f"to be left, at about {messages.amount(left, state)}."
        )


class Drop(_Jump):
    kind, sign = DROP, -1

    def _message(self, state: SeriesState, period: int, value: float, usual: float, predictor: Predictor) -> str:
        return (
            f"{_what_happened('fell', state, period, value, usual)} "
            f"Check that tracking works and that the {predictor.spec.grid.frequency} is complete."
        )


def _what_happened(verb: str, state: SeriesState, period: int, value: float, usual: float) -> str:
    """`value` and `usual` have holidays and events taken out, and the sentence gives the value as it was sent."""
    (sent,) = with_effects(state.counts).between(period, period + 1).tolist()
    if usual <= 1e-6 * value:
        size = "from nothing"
    elif sent == value:
        size = f"{messages.beside(value / usual - 1)} the usual {messages.amount(usual, state)}"
    else:
        size = f"{messages.beside(value / usual - 1)} what is usual for the date"
    happened = messages.sentence(f"{messages.subject(state)} {verb} to {messages.amount(sent, state)}, {size}")
    return f"{happened} Its season, its calendar and its noise do not explain this."


def _kept(share: float) -> str:
    return "none" if share < 0.005 else "all" if share > 0.995 else f"{share:.0%}"
