"""A series as the models and the detectors see it: in shares, with its holidays and events taken out.

A state keeps the raw values. Effects are estimated when the local model is refitted, and whenever an event has just
happened, from the history until then. So they use past data only and depend on nothing but the history and the events.
`SeriesState.effects` is only a cache of that.
"""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import msgspec
import numpy as np

from hybridcast_online.arrays import LARGEST_VALUE, Floats, Mask
from hybridcast_online.effects.calendar_search import YEARS_SEARCHED, find_calendar
from hybridcast_online.effects.event_fit import fit_events
from hybridcast_online.effects.factors import by_name, factors, log_effects
from hybridcast_online.effects.profiles import event_weights, period_edges
from hybridcast_online.effects.residuals import log_offset, without_short_cycle
from hybridcast_online.series.cleaning import before_launch
from hybridcast_online.series.events import Event
from hybridcast_online.series.history import History
from hybridcast_online.series.refits import refit_window
from hybridcast_online.series.shares import Adjusted, in_shares, seen_in_shares
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Effects, SeriesState

METHOD = 2  # Raise this with any change to how effects are estimated, so that stored ones are estimated again.
SETTLING = 3  # Periods after an event in which its effect is estimated anew, since they show the level around it.
FORESIGHT = 2  # Periods. An event that begins so soon after the origin may already have an effect at the origin.
RARE = 0.05  # With a smaller share of negative values, such as refunds, these are left out of the estimates.
CLEAR_LIFT = 0.2  # On the log scale.
FEWEST_VALUES = 4
FEWEST_FOR_CALENDAR = {"day": 100, "week": 40, "month": 24, "quarter": 16}


def adjusted(state: SeriesState, spec: Spec, origin: int | None = None) -> SeriesState:
    """A copy of the state as the models see it at `origin`, by default its newest value."""
    view = msgspec.structs.replace(in_shares(state, spec, origin))
    if (origin := state.as_of() if origin is None else origin) is not None:
        _adjust(view, origin, spec)
    return view


@contextmanager
def seen_adjusted(states: Sequence[SeriesState], origins: Sequence[int], spec: Spec) -> Iterator[None]:
    """As `adjusted`, in place, so that the states keep the filters and the episodes that the block leaves in them.

    Blocks may be nested, with the same origins.
    """
    with seen_in_shares(states, origins, spec):
        histories = [state.counts for state in states]
        try:
            for state, origin in zip(states, origins, strict=True):
                _adjust(state, origin, spec)
            yield
        finally:
            for state, history in zip(states, histories, strict=True):
                state.counts = history


def ignored_periods(state: SeriesState, spec: Spec, origin: int) -> Mask:
    """Which periods of the history the user has marked to be ignored. None are, if that would leave no value."""
    counts, marks = state.counts, [event for event in state.events if event.ignore]
    if marks:
        ignored = event_weights(marks, period_edges(spec.grid, counts.start, counts.end)) > 0
        if (~ignored & ~np.isnan(counts.values))[: origin + 1 - counts.start].any():
            return ignored
    return np.zeros(len(counts.values), bool)


def _adjust(state: SeriesState, origin: int, spec: Spec) -> None:
    history = state.counts
    if isinstance(history, Adjusted):
        return
    kept = history
    if state.events and (ignored := ignored_periods(state, spec, origin)).any():
        kept = History(history.start, np.where(ignored, np.nan, history.values), history.timestamps)
    effects = _current_effects(state, kept, origin, spec)
    if effects.found:
        logs = log_effects(effects.found, state.events, spec.grid, history.start, history.end)
        values = kept.values + (kept.values + effects.offset) * (1 / factors(logs) - 1)
        # A value that is not negative must not become so, or the series would lose its floor.
        values = values.clip(np.where(kept.values < 0, -LARGEST_VALUE, 0), LARGEST_VALUE)
        state.counts = Adjusted(history.start, values, history.timestamps, unadjusted=history)
    elif kept is not history:
        state.counts = Adjusted(history.start, kept.values, history.timestamps, unadjusted=history)


def _current_effects(state: SeriesState, history: History, origin: int, spec: Spec) -> Effects:
    """The effects that hold at `origin`. If they are not the ones that the filters have seen, those start over."""
    first, through = refit_window(history, origin, spec)
    begun: list[Event] = []
    felt: list[Event] = []
    if state.events:
        end, soon = spec.grid.first_hour(origin + 1), spec.grid.first_hour(origin + 1 + FORESIGHT)
        felt = [event for event in state.events if event.start < soon]
        begun = [event for event in felt if event.start < end]
        if ends := [event.end for event in begun if not event.ignore]:
            through = max(through, min(spec.grid.period_of_hour(max(ends) - 1) + SETTLING, origin))
    inputs = (
        repr((spec.holidays, state.normalised, felt, len(begun))) if felt or spec.holidays or state.normalised else ""
    )
    basis = zlib.crc32(inputs.encode(), METHOD)
    old = state.effects
    if old and (old.first, old.through, old.basis) == (first, through, basis):
        return old
    new = Effects(first, through, basis, ignores=any(event.ignore for event in begun))
    _estimate(new, history.between(first, through + 1), begun, spec)
    if new.alters_history or (old and old.alters_history):
        state.filtered, state.estimated = None, {}
    state.effects = new
    return new


def _estimate(effects: Effects, values: Floats, events: Sequence[Event], spec: Spec) -> None:
    """Fill in what is found in `values`. Events come first, so that one that falls on a holiday keeps its name."""
    grid, named = spec.grid, by_name(events)
    seen = ~np.isnan(values)
    if 0 < np.count_nonzero(negative := values < 0) < RARE * seen.sum():
        values, seen = np.where(negative, np.nan, values), seen & ~negative
    for_calendar = FEWEST_FOR_CALENDAR.get(grid.frequency, np.inf) if spec.season > 1 else np.inf
    if seen.sum() < (FEWEST_VALUES if named else for_calendar) or not (offset := log_offset(values, spec.year)):
        return
    if values[0] == 0:
        seen &= ~before_launch(values[None])[0]
    logs = without_short_cycle(np.log(np.where(seen, values + offset, 1)), seen, grid)
    first, end = effects.first, effects.through + 1

    planned = fit_events(logs, seen, period_edges(grid, first, end), named, grid) if named else []
    calendar = []
    if seen.sum() >= for_calendar:
        start = max(0, len(values) - YEARS_SEARCHED[grid.frequency] * spec.year)
        rest = logs - log_effects(planned, events, grid, first, end).sum(axis=0) * seen
        if seen[start:].sum() >= for_calendar:
            calendar = find_calendar(rest[start:], seen[start:], first + start, grid, spec.holidays)
    if planned and calendar:
        rest = logs - log_effects(calendar, events, grid, first, end).sum(axis=0) * seen
        planned = fit_events(rest, seen, period_edges(grid, first, end), named, grid)
    if found := [*planned, *calendar]:
        effects.found, effects.offset = found, offset
        lifts = log_effects(found, events, grid, first, end).sum(axis=0)
        effects.keeps_zeros = _keeps_zeros(values[lifts > CLEAR_LIFT], lifts[lifts > CLEAR_LIFT], offset)


def _keeps_zeros(values: Floats, lifts: Floats, offset: float) -> bool:
    """Whether, of these lifted periods, more stayed at 0 than rose from next to nothing.

    A shop that is closed on Sundays sells nothing on the Sunday of a promotion. A stall at a fair rises from 0.
    """
    from_nothing = (values > 0) & ((values + offset) * np.exp(-lifts) < 1.5 * offset)
    return bool(np.count_nonzero(values == 0) > np.count_nonzero(from_nothing))
