"""Running the detectors, and keeping track of which alerts are active for each series.

Records may arrive late, revised or many at once. Period detectors are still shown one period at a time, in order.
"""

import math
from collections.abc import Sequence

import numpy as np

from hybridcast_online.alerts.policy import Policy
from hybridcast_online.alerts.registry import FORECAST_DETECTORS, FORECAST_KINDS, PERIOD_DETECTORS
from hybridcast_online.effects.view import ignored_periods, seen_adjusted
from hybridcast_online.growth import Standing
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Alert, SeriesState

REWIND = 52  # How many periods back a late or revised value is still looked at.
RECALL = 26  # How many periods are looked at again after a rebuild, to find the changes that were already reported.


def watch(states: Sequence[SeriesState], changed: Sequence[set[int]], predictor: Predictor, policy: Policy) -> None:
    """Show the period detectors every period from each series' earliest change on, and note their alerts.

    `changed` has, for each series, the periods that a live record changed. The last period of a backfill is looked at
    too, but its alerts are not sent, so that a change inside the backfill is not reported later as a new one.
    """
    spec = predictor.spec
    queues = [_to_watch(state, periods, spec) for state, periods in zip(states, changed, strict=True)]
    lengths = {detector.kind: detector.episode_length(spec) for detector in PERIOD_DETECTORS}
    for step in range(max(map(len, queues), default=0)):
        due, ends = zip(
            *((state, queue[step]) for state, queue in zip(states, queues, strict=True) if step < len(queue)),
            strict=True,
        )
        with seen_adjusted(due, ends, spec):
            found = [detector.look(due, ends, predictor, policy) for detector in PERIOD_DETECTORS]
        for state, period, *alerts in zip(due, ends, *found, strict=True):
            if state.active:
                over = [kind for kind, length in lengths.items() if period >= state.last_active.get(kind, 0) + length]
                state.active = [kind for kind in state.active if kind not in over]
            if any(alerts) and policy.heeds(state, period, spec):
                for detector, alert in zip(PERIOD_DETECTORS, alerts, strict=True):
                    if alert:
                        predates_bundle = detector.depends_on_bundle and period <= state.adopted
                        _note(state, alert, silently=predates_bundle or period <= state.backfilled)


def judge_forecast(
    state: SeriesState, as_of: int, standing: Standing | None, predictor: Predictor, policy: Policy, swapped: bool
) -> None:
    """Show the forecast detectors a series' new forecast. The arguments are those of `ForecastDetector.judge`."""
    for detector in FORECAST_DETECTORS:
        detector.judge(state, as_of, standing, predictor, policy, swapped)


def adopt_bundle(states: Sequence[SeriesState], predictor: Predictor, policy: Policy) -> None:
    """Note, without sending it, what a new bundle finds in the periods that these series have already been through."""
    for state in states:
        state.adopted = state.watched
    if watched := [state for state in states if state.backfilled < state.watched == state.as_of()]:
        ends = [state.watched for state in watched]
        detectors = [detector for detector in PERIOD_DETECTORS if detector.depends_on_bundle]
        with seen_adjusted(watched, ends, predictor.spec):
            found = [detector.look(watched, ends, predictor, policy) for detector in detectors]
        for state, *alerts in zip(watched, *found, strict=True):
            for alert in filter(None, alerts):
                _note(state, alert, silently=True)


def recall_episodes(states: Sequence[SeriesState], predictor: Predictor, policy: Policy) -> None:
    """Restore the detectors' memory for series that were rebuilt from their history alone, and send no alert.

    Each state's `active` comes from its last published forecast and is kept, whatever the detectors find now.
    """
    known = [(state, as_of) for state in states if (as_of := state.as_of()) is not None]
    kept = [(list(state.active), list(state.unsent)) for state, _ in known]
    watch([state for state, _ in known], [{as_of - RECALL} for _, as_of in known], predictor, policy)
    for (state, as_of), (active, unsent) in zip(known, kept, strict=True):
        for kind in active:
            if kind in FORECAST_KINDS or kind not in state.last_active:
                state.last_active[kind] = as_of
        state.active, state.unsent = active, unsent


def _to_watch(state: SeriesState, changed: set[int], spec: Spec) -> list[int]:
    """The periods with a value from the earliest change on, except those of the warm-up and the ignored ones.

    Advances `state.watched`.
    """
    if not changed:
        return []
    first = max(min(changed), state.watched - REWIND, state.backfilled + 1)
    if state.backfilled > state.watched:
        first = state.backfilled
    counts, warm_up = state.counts, spec.warm_up
    periods = [period for period in range(max(first, counts.start), counts.end) if counts.has_value(period)]
    # The sum is NaN if a value is missing. Without gaps at the start, the warm-up is known to end there.
    if periods and (periods[0] - counts.start < warm_up or math.isnan(np.add.reduce(counts.values[:warm_up]))):
        periods = sorted({*periods} - {*counts.observed()[:warm_up].tolist()})
    state.watched = max([state.watched, *periods])
    if state.events and periods:
        ignored = ignored_periods(state, spec, periods[-1])
        return [period for period in periods if not ignored[period - counts.start]]
    return periods


def _note(state: SeriesState, alert: Alert, silently: bool) -> None:
    state.last_active[alert.kind] = alert.period
    if not silently:
        state.unsent.append(alert)
        state.active = [*(kind for kind in state.active if kind != alert.kind), alert.kind]
