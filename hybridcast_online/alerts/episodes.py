"""Showing the shift detectors each period in order, however the periods arrive."""

from collections.abc import Sequence

import numpy as np

from hybridcast_online.alerts import level_shift, seasonal_switch, trends
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.shares import seen_in_shares
from hybridcast_online.series.state import Alert, SeriesState

KINDS = (*trends.KINDS, level_shift.KIND, seasonal_switch.KIND)
REWIND = 52  # How far back a late or revised period is still looked at.


def watch(states: Sequence[SeriesState], changed: Sequence[set[int]], predictor: Predictor, policy: Policy) -> None:
    """`changed` has each series' periods that a live record changed. The end of a backfill is looked at in silence,
    so that what happened in it is not taken for news.
    """
    periods = [_to_watch(state, own, predictor.spec.warm_up) for state, own in zip(states, changed, strict=True)]
    lasting = {level_shift.KIND: level_shift.EPISODE, seasonal_switch.KIND: seasonal_switch.stay(predictor.spec)}
    for step in range(max(map(len, periods), default=0)):
        due, ends = zip(
            *((s, own[step]) for s, own in zip(states, periods, strict=True) if step < len(own)), strict=True
        )
        with seen_in_shares(due, ends, predictor.spec):
            found = [detector.look(due, ends, predictor, policy) for detector in (level_shift, seasonal_switch)]
        for state, period, *alerts in zip(due, ends, *found, strict=True):
            if state.active:
                over = [kind for kind, length in lasting.items() if period >= state.last_active.get(kind, 0) + length]
                state.active = [kind for kind in state.active if kind not in over]
            for alert in filter(None, alerts):
                if policy.heeds(state, period, predictor.spec):
                    is_old = alert.kind == seasonal_switch.KIND and period <= state.adopted
                    _note(state, alert, silently=is_old or period <= state.backfilled)


def adopt_structures(states: Sequence[SeriesState], predictor: Predictor, policy: Policy) -> None:
    """A switch that a new bundle's structures find in periods already watched is not news."""
    for state in states:
        state.adopted = state.watched
    if watched := [state for state in states if state.backfilled < state.watched == state.as_of()]:
        ends = [state.watched for state in watched]
        with seen_in_shares(watched, ends, predictor.spec):
            found = seasonal_switch.look(watched, ends, predictor, policy)
        for state, alert in zip(watched, found, strict=True):
            if alert:
                _note(state, alert, silently=True)


def recall_episodes(states: Sequence[SeriesState], predictor: Predictor, policy: Policy) -> None:
    """For series restored from their history alone: look at the latest periods again, raising nothing.

    `active`, as last published, has the last word.
    """
    known = [(state, as_of) for state in states if (as_of := state.as_of()) is not None]
    kept = [(list(state.active), list(state.unsent)) for state, _ in known]
    watch([state for state, _ in known], [{as_of - 2 * level_shift.EPISODE} for _, as_of in known], predictor, policy)
    for (state, as_of), (active, unsent) in zip(known, kept, strict=True):
        for kind in active:
            if kind in trends.KINDS or kind not in state.last_active:
                state.last_active[kind] = as_of
        state.active, state.unsent = active, unsent


def _to_watch(state: SeriesState, changed: set[int], warm_up: int) -> list[int]:
    """The periods from the earliest change on."""
    if not changed:
        return []
    first = max(min(changed), state.watched - REWIND, state.backfilled + 1)
    if state.backfilled > state.watched:
        first = state.backfilled
    counts = state.counts
    periods = [period for period in range(max(first, counts.start), counts.end) if counts.has_value(period)]
    if periods and np.count_nonzero(np.isnan(counts.values)) + warm_up > periods[0] - counts.start:
        periods = sorted({*periods} - {*counts.observed()[:warm_up].tolist()})
    state.watched = max([state.watched, *periods])
    return periods


def _note(state: SeriesState, alert: Alert, silently: bool) -> None:
    state.last_active[alert.kind] = alert.period
    if not silently:
        state.unsent.append(alert)
        state.active = [*(kind for kind in state.active if kind != alert.kind), alert.kind]
