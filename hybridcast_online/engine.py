"""One step of the stream, with no I/O: states and observations in; changed states, forecasts and alerts out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hybridcast_online.alerts.emerging import judge_emerging
from hybridcast_online.alerts.level_shift import watch_levels
from hybridcast_online.arrays import Floats
from hybridcast_online.errors import RejectionError
from hybridcast_online.ingest import Change, Observation, ingest
from hybridcast_online.outlook import Outlook, outlooks
from hybridcast_online.predictor import Predictor
from hybridcast_online.state import Issued, SeriesState


@dataclass
class Forecast:
    as_of: int
    bands: Floats  # (BANDS, horizon)
    warm: bool
    outlook: Outlook | None
    model: str  # The one that served this series.
    regime: list[float] | None  # The probability of each hidden state.


@dataclass
class Outcome:
    """What became of one series. Its alerts are in `state.unsent`."""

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
) -> list[Outcome]:
    """Apply each series' observations to its state, in place. `resend` asks for a forecast even if unchanged."""
    changes = [
        ingest(state, own, predictor.spec, predictor.signals, max_signals)
        for state, own in zip(states, observations, strict=True)
    ]
    watch_levels(states, [change.live_periods for change in changes], predictor)

    outcomes, due = [], []
    for state, change, again in zip(states, changes, resend, strict=True):
        outcome = Outcome(state, change.refused, scored=_scored(state, change))
        outcomes.append(outcome)
        if state.issued and (state.issued.model, state.issued.bundle) != (predictor.model, predictor.bundle_id):
            change.forecast = change.live = True
        elif state.issued is None and state.as_of() is not None:  # As after a rebuild.
            change.forecast = True
        # Whoever handled a replayed record first may have died with an outdated forecast as the key's last record.
        if change.forecast or change.replayed or again:
            if (as_of := state.as_of()) is not None:
                due.append((outcome, change, as_of))
            elif state.revision and (state.deleted_stamp or len(state.counts.values)):
                outcome.emit, state.issued, state.filtered = True, None, None
    if due:
        _forecast(predictor, due)
    return outcomes


def _forecast(predictor: Predictor, due: list[tuple[Outcome, Change, int]]) -> None:
    states, origins = [outcome.state for outcome, _, _ in due], [as_of for _, _, as_of in due]
    batch = predictor.begin(states, origins)
    forecasts = predictor.complete(batch)
    views = outlooks(states, origins, forecasts, predictor.spec)
    for row, ((outcome, change, as_of), outlook) in enumerate(zip(due, views, strict=True)):
        state, bands, warm, served = outcome.state, forecasts.bands[row], bool(batch.warm[row]), forecasts.served[row]
        regime = forecasts.regime[row].tolist() if served and forecasts.regime is not None else None
        model = predictor.model if served else predictor.filter.name
        outcome.emit, outcome.forecast = True, Forecast(as_of, bands, warm, outlook, model, regime)
        if change.forecast:
            state.revision += 1
            state.issued = Issued(predictor.model, predictor.bundle_id, as_of + 1, bands[:, 0].tolist())
            if change.live and state.live:
                judge_emerging(state, as_of, outlook if warm else None, predictor)


def _scored(state: SeriesState, change: Change) -> tuple[float, list[float]] | None:
    if state.issued is None or state.issued.start not in change.live_periods:
        return None
    (value,) = state.counts.between(state.issued.start, state.issued.start + 1).tolist()
    return None if math.isnan(value) else (value, state.issued.first_step)
