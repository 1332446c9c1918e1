"""One step of the stream, with no I/O: states and observations in; changed states, forecasts and alerts out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hybridcast_online.alerts.episodes import adopt_bundle, judge_forecast, watch
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.arrays import Floats
from hybridcast_online.effects.summary import Summary, summarise
from hybridcast_online.effects.view import seen_adjusted
from hybridcast_online.errors import RejectionError
from hybridcast_online.growth import Outlook, standings
from hybridcast_online.models.base import Forecasts
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.ingest import Change, Observation, ingest
from hybridcast_online.series.shared import Shared, signals_changed, take_signals
from hybridcast_online.series.shares import is_in_shares, with_effects
from hybridcast_online.series.state import Issued, SeriesState


class Regime(NamedTuple):
    source: str  # The name of the model whose hidden states these are.
    probabilities: list[float]  # Of each hidden state.


@dataclass
class Forecast:
    as_of: int
    bands: Floats  # (BANDS, horizon)
    warm: bool
    outlook: Outlook | None
    model: str  # The one that served this series.
    regime: Regime | None
    in_shares: bool
    summary: Summary = field(default_factory=Summary)
    stage: str | None = None  # These three are as in `growth.Standing`.
    growth_so_far: float | None = None
    peak: int | None = None


@dataclass
class Outcome:
    """The result of a step for one series. Its alerts are in `state.unsent`."""

    state: SeriesState
    refused: list[tuple[Observation, RejectionError]]
    emit: bool = False
    forecast: Forecast | None = None  # None with `emit` withdraws the forecast of a series that has no values left.
    scored: tuple[float, list[float]] | None = None  # A new value, and the bands that had been issued for it.


def step(
    predictor: Predictor,
    states: Sequence[SeriesState],
    observations: Sequence[Sequence[Observation]],
    resend: Sequence[bool],
    max_signals: int,
    policy: Policy,
    shared: Shared | None = None,
) -> list[Outcome]:
    """Apply each series' observations to its state, in place. `resend` asks for a forecast even if unchanged.

    `shared` has the events and the shared signals as they now stand; None means that there are none.
    """
    adopt_bundle([state for state in states if _swapped(state, predictor)], predictor, policy)
    shared = shared or Shared()
    changes = [
        _updated(state, arrived, shared, predictor, max_signals)
        for state, arrived in zip(states, observations, strict=True)
    ]
    watch(states, [change.live_periods for change in changes], predictor, policy)

    outcomes, due = [], []
    for state, change, again in zip(states, changes, resend, strict=True):
        outcome = Outcome(state, change.refused)
        outcomes.append(outcome)
        if _swapped(state, predictor):
            change.forecast = change.live = True
        elif state.issued is None and state.as_of() is not None:  # As after a rebuild.
            change.forecast = True
        # A replayed record sends the forecast again: its first handler may have died after sending an outdated one.
        if change.forecast or change.replayed or again:
            if (as_of := state.as_of()) is not None:
                due.append((outcome, change, as_of))
            elif state.revision and (state.deleted_timestamp or len(state.counts.values)):
                outcome.emit, state.issued, state.filtered = True, None, None
    if due:
        with seen_adjusted([outcome.state for outcome, _, _ in due], [as_of for _, _, as_of in due], predictor.spec):
            _forecast(predictor, due, policy)
    return outcomes


def _updated(
    state: SeriesState, arrived: Sequence[Observation], shared: Shared, predictor: Predictor, max_signals: int
) -> Change:
    """Apply a series' own records, and then what is shared, since its tags may have changed."""
    taken = take_signals(state)
    change = ingest(state, arrived, predictor.spec, predictor.used_signals, max_signals)
    change.forecast |= shared.give_events(state)
    shared.give_signals(state, predictor.spec.window, max_signals)
    if (taken or state.shared_signals) and signals_changed(state, taken, predictor.used_signals):
        change.forecast = True  # Not as live, or one record could make a whole market alert at once.
    return change


def _swapped(state: SeriesState, predictor: Predictor) -> bool:
    """Whether the series' current forecast came from another model, another bundle, or an earlier release."""
    issued, serving = state.issued, (predictor.model, predictor.bundle_id, predictor.edition)
    return issued is not None and (issued.model, issued.bundle, issued.edition) != serving


def _forecast(predictor: Predictor, due: list[tuple[Outcome, Change, int]], policy: Policy) -> None:
    """Fill in the outcomes that are due a forecast. The caller keeps the states adjusted, as growth needs them."""
    states, origins = [outcome.state for outcome, _, _ in due], [as_of for _, _, as_of in due]
    forecasts = predictor.forecast(states, origins)
    assert forecasts.warm is not None
    views = standings(states, origins, forecasts, predictor.spec)
    regimes = _regimes(predictor, states, origins, forecasts)
    for row, ((outcome, change, as_of), standing, regime) in enumerate(zip(due, views, regimes, strict=True)):
        state, bands, warm = outcome.state, forecasts.bands[row], bool(forecasts.warm[row])
        model, in_shares = predictor.served_by(forecasts, row), is_in_shares(state.counts)
        outcome.emit, outcome.scored = True, _scored(state, change)
        summary = summarise(state, as_of, predictor.spec)
        stage, so_far, peak, outlook, _ = standing
        outcome.forecast = Forecast(as_of, bands, warm, outlook, model, regime, in_shares, summary, stage, so_far, peak)
        if change.forecast:
            if change.live and state.live:
                judge_forecast(state, as_of, standing if warm else None, predictor, policy, _swapped(state, predictor))
            elif not state.live:
                state.judged = {}
            state.revision += 1
            first_step = bands[:, 0].tolist()
            state.issued = Issued(predictor.model, predictor.bundle_id, as_of + 1, first_step, predictor.edition)


def _regimes(
    predictor: Predictor, states: Sequence[SeriesState], origins: Sequence[int], forecasts: Forecasts
) -> list[Regime | None]:
    """Each series' regime: from the model that served it if that has hidden states, else from the bundle's regimes."""
    regimes: list[Regime | None] = [None] * len(states)
    if predictor.regimes:
        source = predictor.regimes.name
        regimes = [Regime(source, probabilities) for probabilities in predictor.regimes.probabilities(states, origins)]
    if hidden := forecasts.regime:
        for row in np.flatnonzero(forecasts.served).tolist():
            regimes[row] = Regime(hidden.source, hidden.probabilities[row].tolist())
    return regimes


def _scored(state: SeriesState, change: Change) -> tuple[float, list[float]] | None:
    """The value that has just arrived for the first period of the last forecast, with the bands issued for it."""
    if state.issued is None or state.issued.start not in change.live_periods:
        return None
    counts, period = with_effects(state.counts), state.issued.start
    return (float(counts.values[period - counts.start]), state.issued.first_step) if counts.has_value(period) else None
