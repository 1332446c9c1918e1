"""An early `spike`: the period that is not over would be one, even if it ended at the low end of its interval."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from hybridcast_online.alerts import ledger, messages, undo
from hybridcast_online.alerts.jumps import SPIKE, Spike, least_evidence
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.anomalies import find_anomalies
from hybridcast_online.anomalies.account import relative_change
from hybridcast_online.gather import gather
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.partials import newest, through_label
from hybridcast_online.series.state import Alert, Sent, SeriesState
from hybridcast_online.so_far import Running, as_if_final
from hybridcast_online.trends.allowance import allowing_for


def watch(running: Sequence[tuple[SeriesState, Running]], predictor: Predictor, policy: Policy) -> None:
    """Raise the early spikes. The anomaly pass is shown only the series that are clearly above their forecast."""
    spec = predictor.spec
    due = [
        (state, now) for state, now in running if now.estimate.lo80 > now.plain.hi80 and _may_spike(state, predictor)
    ]
    if not due:
        return
    supposed = [replace(state, counts=as_if_final(state.counts, now, now.estimate.lo80, spec)) for state, now in due]
    frame = gather(supposed, [now.period for _, now in due], spec)
    allowed = allowing_for([state.shifts for state in supposed], frame, find_anomalies(frame.values, spec))
    found = Spike().newest(allowed.anomalies)
    found = found.where(found.evidence > least_evidence(policy, spec))
    for row, age, usual, reached in zip(
        *(field.tolist() for field in (found.rows, found.onsets, found.usual, found.reached)), strict=True
    ):
        state, now = due[row]
        if now.period - age > state.last_active.get(SPIKE, 0) and policy.admits(supposed[row], now.period, spec):
            usual_for_date = usual * now.estimate.lo80 / reached if reached > 0 else usual
            undo.log(state, SPIKE, now.period)
            ledger.announce(state, _alert(now, now.period - age, usual_for_date, predictor), now.partial)
            state.last_active[SPIKE] = now.period
            state.active = [*(kind for kind in state.active if kind != SPIKE), SPIKE]


def is_corrected(state: SeriesState, sent: Sent) -> bool:
    """Whether the partial value of an early spike has been withdrawn, restated, or undercut by a later count.

    A period that only ends lower than it promised corrects nothing.
    """
    if not (then := sent.partial) or then.value is None:
        return False
    if state.counts.has_value(sent.period):
        return state.counts.between(sent.period, sent.period + 1).item() < then.value
    if not (kept := state.partials.get(sent.period)):
        return False
    now = newest(kept)
    return now.value is None or now.value < then.value or (now.elapsed <= then.elapsed and now.said != then.said)


def _may_spike(state: SeriesState, predictor: Predictor) -> bool:
    """Not while it is warming up, nor if it has spiked since its newest final value."""
    observed = state.counts.observed()
    return len(observed) >= predictor.spec.unwatched and state.last_active.get(SPIKE, 0) <= observed[-1]


def _alert(now: Running, onset: int, usual: float, predictor: Predictor) -> Alert:
    grid, in_shares, whole = predictor.spec.grid, now.partial.total is not None, now.estimate.expected
    size = relative_change(np.array(usual), np.array(whole)).item()
    value, expected, low, high = (messages.amount(number, in_shares) for number in (now.value, *now.estimate))
    through = through_label(now.period, now.partial.elapsed, grid)
    how = f"{messages.beside(size)} the usual {messages.amount(usual, in_shares)}"
    message = (
        f"By {through}, {messages.subject(in_shares)} has reached {value}. "
        f"The {grid.frequency} is on course for {expected} (80%: {low} to {high}), "
        f"{'up from nothing' if messages.is_nothing(usual, whole) else how}. It is not over, and may end lower."
    )
    model, bundle = predictor.model, predictor.bundle_id
    return Alert(SPIKE, now.period, onset, size, None, message, model, bundle, elapsed=now.partial.elapsed)
