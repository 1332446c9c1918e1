"""What each series remembers of its alerts: which periods have been watched, and which episodes are open.

Records may arrive late, revised or many at once. Period detectors are still shown one period at a time, in order: the
memory is turned back to before the earliest change, and what was sent since is confirmed or retracted.
"""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from hybridcast_online.alerts import early, ledger, undo
from hybridcast_online.alerts.jumps import SPIKE
from hybridcast_online.alerts.ledger import REWIND
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.alerts.registry import FORECAST_DETECTORS, FORECAST_KINDS, PERIOD_DETECTORS, PERIOD_KINDS
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Alert, SeriesState, Status
from hybridcast_online.trends import Standing

RECALL = 26  # How many periods are looked at again after a rebuild, to find the changes that were already reported.


def periods_to_watch(state: SeriesState, changed: set[int], as_of: int, swapped: bool, spec: Spec) -> list[int]:
    """The periods with a value from the earliest that a live record has `changed` up to `as_of`, after the warm-up.

    A value is judged against those before it, so the first to be watched is the one after the warm-up's last.

    Two more are looked at in silence, so that what they show is not reported later as news: the last period of a
    backfill, and the last that was watched if the model has been `swapped` since. Advances `state.watched`.
    """
    starts = []
    if changed:
        first = max(min(changed), state.watched - REWIND, state.backfilled + 1)
        starts.append(state.backfilled if state.backfilled > state.watched else first)
    if swapped:
        state.adopted = state.watched
        starts += [state.watched] * (state.backfilled < state.watched)
    if not starts:
        return []
    counts, warm_up = state.counts, spec.unwatched
    periods = [period for period in range(max(min(starts), counts.start), as_of + 1) if counts.has_value(period)]
    # The sum is NaN if a value is missing. Without gaps at the start, the warm-up is known to end there.
    if periods and (periods[0] - counts.start < warm_up or math.isnan(np.add.reduce(counts.values[:warm_up]))):
        periods = sorted({*periods} - {*counts.observed()[:warm_up].tolist()})
    state.watched = max([state.watched, *periods])
    return periods


def rewind(state: SeriesState, first: int, predictor: Predictor) -> list[int]:
    """Turn the memory back to before the period `first`, and put the alerts since then in doubt.

    Return the periods whose forecasts had been judged and must be judged again. `ledger.retract_doubted` comes last.
    """
    settle(state, predictor)
    last = max([0, *[judged.period for judged in state.judged.values()]])
    watched = max(first, state.watched - REWIND, state.backfilled + 1)
    first = max(first, last - REWIND, state.judged_from)
    if state.undo or state.sent:
        for kinds, since in (PERIOD_KINDS, watched), (FORECAST_KINDS, first):
            undo.turn_back(state, kinds, since)
            ledger.doubt(state, kinds, since)
    if first > last:
        return []
    for detector in FORECAST_DETECTORS:
        detector.turn_back(state, _before(state, first))
    return [period for period in range(first, last + 1) if state.counts.has_value(period)]


def doubt_early_spikes(state: SeriesState) -> list[int]:
    """Put in doubt those whose partial value has been corrected, and return their periods."""
    corrected = [sent for sent in state.sent if early.is_corrected(state, sent)]
    for sent in corrected:
        ledger.enter(state, replace(sent, status=Status.DOUBTED))
    return [sent.period for sent in corrected]


def settle(state: SeriesState, predictor: Predictor) -> None:
    """If another model made the series' forecast, put what only that model may have found beyond a correction's reach.

    After an upgrade that is everything. Otherwise a new model would retract alerts that were right on their data.
    """
    if (issued := state.issued) is None or issued.is_from(predictor.model, predictor.bundle_id, predictor.edition):
        return
    is_upgrade = issued.edition != predictor.edition
    kinds = {*FORECAST_KINDS, *(one.kind for one in PERIOD_DETECTORS if is_upgrade or one.needs_bundle)}
    state.judged_from = max(state.judged_from, issued.start)
    state.undo = [entry for entry in state.undo if entry.kind not in kinds or entry.period >= issued.start]
    state.sent = [
        replace(sent, found=0) if sent.kind in kinds and sent.found < issued.start else sent for sent in state.sent
    ]


def note_period(state: SeriesState, period: int, alerts: Sequence[Alert | None], policy: Policy, spec: Spec) -> None:
    """Close the episodes that have run out, and open one for each of the `PERIOD_DETECTORS`' alerts that is news."""
    if not (state.active or any(alerts)):
        return
    for detector, alert in zip(PERIOD_DETECTORS, alerts, strict=True):
        kind, last = detector.kind, state.last_active.get(detector.kind, 0)
        if kind in state.active and period >= last + detector.episode_length(spec):
            undo.log(state, kind, period)
            state.active = [other for other in state.active if other != kind]
        if alert and detector.is_news(alert, last, spec) and policy.admits(state, period, spec):
            undo.log(state, kind, period)
            state.last_active[kind] = period
            if is_live := period > max(state.backfilled, state.adopted):
                ledger.announce(state, alert)
            if is_live or ledger.confirm(state, alert):
                state.active = [*(other for other in state.active if other != kind), kind]


def judge_forecast(
    state: SeriesState, as_of: int, standing: Standing, predictor: Predictor, policy: Policy, swapped: bool
) -> None:
    """Show the forecast detectors a series' new forecast. The arguments are those of `ForecastDetector.judge`."""
    if not state.judged:
        state.judged_from = _before(state, as_of) + 1
    for detector in FORECAST_DETECTORS:
        detector.judge(state, as_of, standing, predictor, policy, swapped)


def restore_active(state: SeriesState, as_of: int, active: list[str]) -> None:
    """Reopen the episodes that a published forecast lists. One whose start is not known counts from `as_of`."""
    for sent in state.sent if SPIKE in active else ():
        if sent.period > as_of and sent.status == Status.STANDING:  # An early spike, which its final value undoes.
            undo.log(state, SPIKE, sent.period)
            state.last_active[SPIKE] = sent.period
    state.judged_from = as_of + 1
    for kind in active:
        if kind in FORECAST_KINDS or kind not in state.last_active:
            state.last_active[kind] = as_of
    state.active = active


def _before(state: SeriesState, period: int) -> int:
    """The last period with a value before this one, as far back as a correction can reach."""
    for earlier in range(period - 1, period - REWIND, -1):
        if state.counts.has_value(earlier):
            return earlier
    return period - REWIND
