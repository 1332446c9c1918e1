"""`emerging` and `declining`: the underlying level has begun to move, and the coming year will probably follow."""

import math
from typing import NamedTuple

import numpy as np

from hybridcast_online.alerts import messages
from hybridcast_online.alerts.policy import USUAL_FALSE_ALARMS, Policy
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Alert, Judged, SeriesState
from hybridcast_online.trends import TREND_THRESHOLD, Outlook, Standing
from hybridcast_online.trends.standing import FAST, MONTH, QUARTER, Evidence, weeks


class Direction(NamedTuple):
    sign: int
    opposite: str
    opening: float  # The probability that opens an episode,
    fast_opening: float  # and the one that does when the series is moving fast, and waiting would cost the lead.


KINDS = {"emerging": Direction(1, "declining", 0.75, 0.55), "declining": Direction(-1, "emerging", 0.8, 0.65)}
TURN = 0.9  # The probability that a fast move needs within a quarter of an episode of the opposite kind.
CLOSING = 0.4
PAUSE = 26  # Weeks. A trend that comes back within these has only paused, and is no news.
STILL_HELD_BACK = 0.75  # A period later.


def opening(usual: float, policy: Policy) -> float:
    """Move a threshold by the policy. It stays above a half, so that the forecast agrees with the alert."""
    odds = usual / (1 - usual) * (USUAL_FALSE_ALARMS / policy.false_alarms) ** 0.4
    return max(0.51, float(odds / (1 + odds)))


class Trends:
    """Open an episode when there is evidence of a rise or a fall, and it will probably pass the threshold.

    The probability is that of `trends.chances`, with the last year's bursts or without them, whichever is less. An
    episode opens when `probability - held back` reaches `_needed`, and closes when the probability is under `CLOSING`
    or the evidence has turned. What is held back is the part of the probability that came with a new bundle. An episode
    that `_resumes` sends no second alert.
    """

    kinds = tuple(KINDS)

    def judge(
        self,
        state: SeriesState,
        as_of: int,
        standing: Standing | None,
        predictor: Predictor,
        policy: Policy,
        swapped: bool,
    ) -> None:
        """Open or close the series' episodes according to its evidence and the probabilities of a rise and a fall."""
        spec = predictor.spec
        outlook, evidence = (standing.outlook, standing.evidence) if standing else (None, None)
        for name, kind in KINDS.items():
            probability = min(_probability(outlook, kind), _probability(evidence.outlook if evidence else None, kind))
            before = state.judged.get(name)
            judged = state.judged[name] = _judged(before, as_of, probability, swapped)
            if not outlook or not evidence or probability < CLOSING or _has_turned(evidence, kind):
                state.active = [other for other in state.active if other != name]
                continue
            if name not in state.active:
                resumes = _resumes(state, name, as_of, spec)
                needed = _needed(evidence, kind, not resumes and _is_recent(state, kind.opposite, as_of, spec), policy)
                if probability < needed or math.isnan(evidence.level[-1]) or not policy.admits(state, as_of, spec):
                    continue
                if not resumes:
                    only_swapped = swapped and before is not None and before.period == as_of
                    if only_swapped or probability - judged.held_back < needed:
                        continue
                    state.unsent.append(_alert(name, as_of, outlook, evidence, predictor))
                state.active.append(name)
            state.last_active[name] = as_of


def _probability(outlook: Outlook | None, kind: Direction) -> float:
    return 0.0 if outlook is None else outlook.p_increasing if kind.sign > 0 else outlook.p_decreasing


def _needed(evidence: Evidence, kind: Direction, is_flip: bool, policy: Policy) -> float:
    """The probability that opens an episode on this evidence. It is infinite if none does."""
    if evidence.unsettled or kind.sign not in (evidence.direction, evidence.signals):
        return math.inf
    if kind.sign > 0 and evidence.returning:
        return math.inf
    moved = 1 + evidence.month
    fast = evidence.direction == kind.sign and (moved > FAST if kind.sign > 0 else moved < 1 / FAST)
    if is_flip:
        return max(TURN, opening(kind.opening, policy)) if fast else math.inf
    return opening(kind.fast_opening if fast else kind.opening, policy)


def _has_turned(evidence: Evidence, kind: Direction) -> bool:
    return kind.sign * evidence.quarter < 0 and kind.sign not in (evidence.direction, evidence.signals)


def _resumes(state: SeriesState, name: str, as_of: int, spec: Spec) -> bool:
    """Whether to open this kind now is to go on with its last episode.

    It is within a quarter, as after a revision or a rollback, and within `PAUSE` unless the opposite kind came between.
    """
    if (last := state.last_active.get(name)) is None:
        return False
    paused = as_of - last <= weeks(PAUSE, spec) and last > state.last_active.get(KINDS[name].opposite, -math.inf)
    return paused or _is_recent(state, name, as_of, spec)


def _is_recent(state: SeriesState, name: str, as_of: int, spec: Spec) -> bool:
    """Whether an episode of this kind was open within the last quarter of a year."""
    return name in state.last_active and as_of - state.last_active[name] <= max(spec.year // 4, 2)


def _judged(before: Judged | None, as_of: int, probability: float, swapped: bool) -> Judged:
    """Record the probability, and how much of it is held back.

    A new bundle moves every series at once. The rise that it causes is released a little each period, so the clearest
    cases alert first.
    """
    if before is None:
        return Judged(as_of, probability)
    held_back = before.held_back + (probability - before.probability if swapped else 0)
    return Judged(as_of, probability, max(0.0, held_back) * STILL_HELD_BACK ** max(0, as_of - before.period))


def _alert(name: str, as_of: int, outlook: Outlook, evidence: Evidence, predictor: Predictor) -> Alert:
    spec, sign, probability = predictor.spec, KINDS[name].sign, _probability(outlook, KINDS[name])
    last_year, this_year = evidence.level[-2 * spec.year :].reshape(2, spec.year)
    # The onset begins the stretch that has run furthest from the year before; it is now if the change is yet to come.
    surplus = np.nancumsum(sign * (this_year - (1 + sign * TREND_THRESHOLD) * last_year)[::-1])
    onset = as_of - (int(np.argmax(surplus)) if surplus.max() > 0 else 0)
    parts = (
        _so_far(evidence, spec),
        _expected(outlook, evidence, sign, probability, spec),
        _why(outlook, evidence, sign),
    )
    message = " ".join(messages.sentence(part) for part in parts if part)
    return Alert(name, as_of, onset, outlook.growth, probability, message, predictor.model, predictor.bundle_id)


def _so_far(evidence: Evidence, spec: Spec) -> str:
    """The same three spans for every series, whether or not they agree with the alert."""
    changes = {spec.year: evidence.year, weeks(QUARTER, spec): evidence.quarter, weeks(MONTH, spec): evidence.month}
    figures = [
        f"{_up_or_down(change)} over the last {messages.periods(span, spec)}"
        for span, change in changes.items()
        if not math.isnan(change)
    ]
    if not figures:
        return ""
    listed = " and ".join(filter(None, [", ".join(figures[:-1]), figures[-1]]))
    subject = messages.subject(evidence.in_shares)
    return f"against a year earlier{', bursts aside' * evidence.had_burst}, {subject} is {listed}"


def _up_or_down(change: float) -> str:
    if math.isinf(change):
        return "up from nothing"
    percent = round(100 * abs(change))
    return f"{'up' if change > 0 else 'down'} {messages.number(percent)}%" if percent else "unchanged"


def _expected(outlook: Outlook, evidence: Evidence, sign: int, probability: float, spec: Spec) -> str:
    growth = _up_or_down(outlook.growth)
    if evidence.outlook and (without := _up_or_down(evidence.outlook.growth)) != growth:
        growth += f" ({without} bursts aside)"
    return (
        f"the next {messages.periods(spec.growth_span, spec)} {'is' if spec.growth_span == 1 else 'are'} forecast "
        f"{growth}, and the chance of a {'rise' if sign > 0 else 'fall'} of more than {TREND_THRESHOLD:.0%} is "
        f"{messages.chance(probability)}"
    )


def _why(outlook: Outlook, evidence: Evidence, sign: int) -> str:
    move = "rise" if sign > 0 else "fall"
    reasons = [f"the recent {move} is more than its noise explains"] * (evidence.direction == sign)
    reasons += [f"a signal shows {'it too' if reasons else f'a {move}'}"] * (evidence.signals == sign)
    why = ", and ".join(reasons)
    if round(100 * (effect := outlook.growth_from["signals"])):
        why += f"; without the signals the forecast would be {_up_or_down(outlook.growth - effect)}"
    return why
