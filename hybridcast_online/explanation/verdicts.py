"""Why each kind of alert was or was not raised in a period.

Whether it was comes from a replay of the engine. Why it was not comes from the quantities that its detector compares.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hybridcast_online.alerts import jumps, level_shift, messages, trends
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.anomalies import Kind, Spans
from hybridcast_online.explanation import what_if
from hybridcast_online.explanation.results import Verdict
from hybridcast_online.replay import Forecasted
from hybridcast_online.series.state import Alert, SeriesState
from hybridcast_online.trends import Standing, standings
from hybridcast_online.trends.allowance import Allowed, allowing_for

_JUMPS = {jumps.SPIKE: Kind.BURST, jumps.DROP: Kind.DIP}
_WITH_THE_PANEL = "panel_shift", "It only moved with many other series."


class Replayed(NamedTuple):
    """One series that has been replayed up to and including a period."""

    state: SeriesState
    alerts: list[Alert]  # All so far, in order.
    done: Forecasted  # At that period.
    policy: Policy

    @property
    def period(self) -> int:
        return self.done.frame.origins.item()

    @property
    def allowed(self) -> Allowed:
        """What the detectors were shown."""
        return allowing_for([self.state.shifts], self.done.frame, self.done.anomalies)

    def label(self, age: int = 0) -> str:
        return self.done.frame.spec.grid.label(self.period - age)

    def last_raised(self, kind: str) -> str | None:
        periods = [alert.period for alert in self.alerts if alert.kind == kind]
        return self.label(self.period - periods[-1]) if periods else None


def verdicts(seen: Replayed, rose: bool) -> list[Verdict]:
    """Each alert that was raised; and of those that were not, the ones for the way in which the value went."""
    raised = [Verdict(one.kind, True, "raised", one.message) for one in seen.alerts if one.period == seen.period]
    kinds = {verdict.kind for verdict in raised}
    return raised + [verdict for verdict in _not_raised(seen, rose, kinds) if verdict.kind not in kinds]


def _not_raised(seen: Replayed, rose: bool, raised: set[str]) -> Iterator[Verdict]:
    frame, spec = seen.done.frame, seen.done.frame.spec
    jump, trend = (jumps.SPIKE, "emerging") if rose else (jumps.DROP, "declining")
    barred = None
    if np.isnan(frame.values[0, -1]):
        barred = "ignored", "An event marks it to be ignored."
    elif not seen.policy.admits(seen.state, seen.period, spec):
        barred = "min_volume", f"The series is below the min_volume of {messages.number(seen.policy.min_volume)}."
    if barred:
        yield from (Verdict(kind, False, *barred) for kind in (jump, level_shift.KIND, trend))
        return
    if seen.state.watched < seen.period:
        text = f"The series was warming up, and its first {spec.unwatched} values are not judged."
        yield from (Verdict(kind, False, "warming_up", text) for kind in (jump, level_shift.KIND))
    else:
        if raised.isdisjoint(_JUMPS):
            yield _jump(seen, jump)
        yield _level_shift(seen)
    yield _trend(seen, trend)


def _jump(seen: Replayed, kind: str) -> Verdict:
    frame, found, spec, episode_kind = seen.done.frame, seen.done.anomalies.episodes, seen.done.frame.spec, _JUMPS[kind]
    threshold, name = jumps.least_evidence(seen.policy, spec), episode_kind.name.lower()
    found = found.where(found.kinds == episode_kind)
    evidence = found.evidence[found.clearest == 0].max(initial=0).item() or None

    def verdict(reason: str, text: str, needed: float | None = None) -> Verdict:
        return Verdict(kind, False, reason, text, evidence, threshold, needed)

    if _is_allowed_for(seen, [episode_kind], threshold):
        return verdict(*_WITH_THE_PANEL)
    going_on = found.where((found.ends == 0) & (found.evidence > threshold) & (found.probabilities > 0))
    if (evidence or 0) > threshold or len(going_on.rows):
        onset = (found.onsets[found.clearest == 0] if (evidence or 0) > threshold else going_on.onsets).max().item()
        if seen.state.last_active.get(kind, 0) >= seen.period - onset:
            return verdict(
                "reported", f"It belongs to the {name} that began on {seen.label(onset)}, and {_known(seen, kind)}."
            )
    if what_if.newest_evidence(frame.recorded, episode_kind, spec).item() > threshold:
        reason, text = "calendar", "A holiday or an event explains it."
    elif spec.cycles and what_if.evidence_without_cycles(frame.values, episode_kind, spec) > threshold:
        reason, text = "season", "Its cycles explain it: it has moved like this at the same time before."
    elif evidence:
        reason = "too_weak"
        text = f"As a {name} it had {_short_of(evidence, threshold, 'standard deviations')}."
    else:
        reason, text = "ordinary", f"Beside the series' own noise and its earlier values, it is no {name}."
    if (needed := what_if.value_needed(seen.state, seen.period, episode_kind, threshold, spec)) is None:
        return verdict(reason, f"{text} No value would have been clear enough{', not even 0' * (kind == jumps.DROP)}.")
    amount = messages.amount(float(f"{needed:.3g}"), frame.in_shares.item())
    return verdict(reason, f"{text} It would have taken about {amount}.", needed)


def _level_shift(seen: Replayed) -> Verdict:
    frame, found, kind = seen.done.frame, seen.done.anomalies.episodes, level_shift.KIND
    threshold, lasting = level_shift.least_evidence(seen.policy, frame.spec), Spans.of(frame.spec).lasting[1]
    found = found.where(((found.kinds == Kind.STEP) | (found.kinds == Kind.LAUNCH)) & (found.clearest == 0))
    if not len(found.rows):
        return Verdict(
            kind, False, "ordinary", f"No new level had shown, which takes {lasting} values.", None, threshold
        )
    best = found.evidence.argmax()
    evidence, age = found.evidence.item(best), found.onsets.item(best)
    count, what = np.count_nonzero(~np.isnan(frame.values[0, -1 - age :])), f"The move of {seen.label(age)}"
    if count < lasting:
        reason, text = "too_soon", f"{what} had held for {count} of the {lasting} values that make a new level."
    elif _is_allowed_for(seen, [Kind.STEP, Kind.LAUNCH], threshold):
        reason, text = _WITH_THE_PANEL
    elif evidence <= threshold:
        reason = "too_weak"
        text = f"{what} had {_short_of(evidence, threshold, 'standard errors')}."
    else:
        reason, text = "reported", f"{what} was no news: {_known(seen, kind)}."
    return Verdict(kind, False, reason, text, evidence if np.isfinite(evidence) else None, threshold)


def _trend(seen: Replayed, kind: str) -> Verdict:
    (standing,), threshold = seen.allowed.standings(seen.done.forecasts), trends.opening(seen.policy)
    sudden, _, slow, shown = standing.prospects[list(trends.KINDS).index(kind)]
    evidence = _chance(standing, kind)
    if kind in seen.state.active:
        return Verdict(kind, False, "reported", f"That trend was no news: {_known(seen, kind)}.", evidence, threshold)
    if evidence < threshold <= _chance(standings(*seen.done[1:])[0], kind):
        return Verdict(kind, False, *_WITH_THE_PANEL, evidence, threshold)
    quick, gradual = ("takeoff", "rise") if trends.KINDS[kind] > 0 else ("collapse", "fall")
    ways = {f"a lasting {quick}": sudden} if np.isfinite(standing.evidence.takeoffs.chances).all() else {}
    ways |= {f"a slow {gradual} that had shown": min(slow, shown)} if standing.outlook else {}
    if not ways:
        return Verdict(kind, False, "unmeasured", "Its growth could not be measured.", None, threshold)
    chances = ", and that of ".join(f"{way} was {int(100 * chance)}%" for way, chance in ways.items())
    text = f"The chance of {chances}; {threshold:.0%} is needed."
    return Verdict(kind, False, "too_weak", text, evidence, threshold)


def _chance(standing: Standing, kind: str) -> float:
    sudden, _, slow, shown = standing.prospects[list(trends.KINDS).index(kind)]
    return max(sudden, min(slow, shown))


def _is_allowed_for(seen: Replayed, kinds: list[Kind], threshold: float) -> bool:
    """Whether the newest value shows such an episode clearly enough only with the shifts of its panel left in."""
    as_sent, allowed = (
        found.evidence[np.isin(found.kinds, kinds) & (found.clearest == 0)].max(initial=0)
        for found in (seen.done.anomalies.episodes, seen.allowed.anomalies.episodes)
    )
    return bool(allowed <= threshold < as_sent)


def _known(seen: Replayed, kind: str) -> str:
    """When the alert that made this one no news came. Without one, the move had shown in a backfill."""
    when = seen.last_raised(kind)
    return f"{kind} was raised on {when}" if when else "it had shown in the backfill"


def _short_of(evidence: float, threshold: float, unit: str) -> str:
    """Rounding must not make it look enough."""
    shown = min(round(evidence, 2), round(threshold, 2) - 0.01)
    return f"{shown:.2f} {unit} of evidence, and {threshold:.2f} are needed"
