"""`emerging`: the coming year will probably be well above the last."""

import numpy as np

from hybridcast_online.outlook import TREND_THRESHOLD, Outlook
from hybridcast_online.predictor import Predictor
from hybridcast_online.state import Alert, SeriesState

KIND = "emerging"
OPENS_AT = 0.7
CLOSES_AT = 0.4  # Far enough below OPENS_AT that noise does not make two episodes of one.


def judge_emerging(state: SeriesState, as_of: int, outlook: Outlook | None, predictor: Predictor) -> None:
    """Open or close the series' episode according to its new forecast."""
    if outlook is None or outlook.p_increasing < CLOSES_AT:
        state.active = [kind for kind in state.active if kind != KIND]
        return
    if KIND not in state.active:
        if outlook.p_increasing < OPENS_AT:
            return
        state.active.append(KIND)
        # Back within a few periods, as after a revision or a rollback, it is the same episode.
        if KIND not in state.last_active or as_of - state.last_active[KIND] > predictor.spec.choice_interval:
            state.unsent.append(_alert(state, as_of, outlook, predictor))
    state.last_active[KIND] = as_of


def _alert(state: SeriesState, as_of: int, outlook: Outlook, predictor: Predictor) -> Alert:
    spec = predictor.spec
    from_signals = 100 * outlook.growth_from["signals"]
    probability = "over 99%" if outlook.p_increasing > 0.99 else f"{outlook.p_increasing:.0%}"
    message = (
        f"The next {spec.growth_span} {spec.grid.frequency}{'s' * (spec.growth_span > 1)} are forecast "
        f"{outlook.growth:.0%} above a year earlier, with a probability of {probability} "
        f"that growth passes {TREND_THRESHOLD:.0%}"
        + (f"; the signals account for {from_signals:+.0f} points." if abs(from_signals) >= 0.5 else ".")
    )
    onset = _onset(state, as_of, spec.year)
    return Alert(
        KIND, as_of, onset, outlook.growth, outlook.p_increasing, message, predictor.model, predictor.bundle_id
    )


def _onset(state: SeriesState, as_of: int, year: int) -> int:
    """Where the stretch begins that has run furthest above the year before; `as_of` if the rise is yet to come."""
    last_year, this_year = state.counts.between(as_of + 1 - 2 * year, as_of + 1).reshape(2, year)
    surplus = np.nancumsum((this_year - (1 + TREND_THRESHOLD) * last_year)[::-1])
    return as_of - int(np.argmax(surplus)) if surplus.max() > 0 else as_of
