"""Estimating a series' holidays and events, and taking them out of its history.

Effects are estimated at each refit, and whenever an event has just happened, from the history until then. So they use
past data only, and depend on nothing but the history, the events and the calendar. `SeriesState.effects` is
only a cache of that.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from hybridcast_online.anomalies import before_launch
from hybridcast_online.arrays import LARGEST_VALUE, Floats, Mask
from hybridcast_online.effects.calendar_search import find_calendars
from hybridcast_online.effects.event_fit import fit_events
from hybridcast_online.effects.factors import by_name, factors, log_effects
from hybridcast_online.effects.occasions import calendar_edition
from hybridcast_online.effects.profiles import event_weights, period_edges
from hybridcast_online.effects.residuals import log_offset, without_short_cycle
from hybridcast_online.effects.screen import SEARCHED, Sample
from hybridcast_online.series.events import Event
from hybridcast_online.series.history import History
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Effect, Effects

METHOD = 3  # Raise this with any change to how effects are estimated, so that stored ones are estimated again.
SETTLING = 3  # Periods after an event in which its effect is estimated anew, since they show the level around it.
FORESIGHT = 2  # Periods. An event that begins so soon after the origin may already have an effect at the origin.
RARE = 0.05  # With a smaller share of negative values, such as refunds, these are left out of the estimates.
CLEAR_LIFT = 0.2  # On the log scale.
FEWEST_VALUES = 4
FEWEST_FOR_CALENDAR = {"day": 100, "week": 40, "month": 24, "quarter": 16}
_AT_ONCE = 25_000  # Values that are screened together; more fall out of the CPU's cache.


def without_ignored(history: History, events: Sequence[Event], origin: int, spec: Spec) -> History:
    """The history with the periods that the user has marked to be ignored as missing, unless no value would be left."""
    if not events or not (marks := [event for event in events if event.ignore]):
        return history
    ignored = event_weights(marks, period_edges(spec.grid, history.start, history.end)) > 0
    kept = History(history.start, np.where(ignored, np.nan, history.values), history.timestamps)
    return history if np.isnan(kept.between(origin + 1 - spec.assured_window, origin + 1)).all() else kept


def without_effects(history: History, effects: Effects, logs: Floats) -> History:
    """`logs` (effects, periods) are the `log_effects` of the history's periods."""
    values = history.values + (history.values + effects.offset) * (1 / factors(logs) - 1)
    # A value that is not negative must not become so, or the series would lose its floor.
    values = np.minimum(np.maximum(values, np.where(history.values < 0, -LARGEST_VALUE, 0.0)), LARGEST_VALUE)
    return History(history.start, values, history.timestamps)


def current_effects(
    series: Iterable[tuple[History, Sequence[Event], int, tuple[int, int], Effects | None]], spec: Spec
) -> list[Effects]:
    """The effects that hold for each series, given as its history, events, origin, `refit_window` and cached effects.

    They are the cached ones if nothing has changed. The others are estimated together.
    """
    current, edition = [], METHOD ^ calendar_edition()
    usual_plan = repr((spec.holidays, [], 0)).encode() if spec.holidays else b""
    # By their last period, and then by all that they depend on: a series at several origins needs one estimate.
    due: dict[int, dict[tuple[bytes, bytes], tuple[Effects, Floats, Sequence[Event]]]] = defaultdict(dict)
    for history, events, origin, (first, through), effects in series:
        plan, begun = usual_plan, events
        if events:
            end, soon = spec.grid.first_hour(origin + 1), spec.grid.first_hour(origin + 1 + FORESIGHT)
            felt = [event for event in events if event.start < soon]
            begun = [event for event in felt if event.start < end]
            plan = repr((spec.holidays, felt, len(begun))).encode() if felt else plan
            if ends := [event.end for event in begun if not event.ignore]:
                through = max(through, min(spec.grid.period_of_hour(max(ends) - 1) + SETTLING, origin))
        values = history.between(first, through + 1)
        basis = zlib.crc32(plan, zlib.crc32(values.data, edition))
        if not (effects and effects.basis == basis and effects.first == first and effects.through == through):
            task = Effects(first, through, basis), values, begun
            effects = due[through].setdefault((plan, values.tobytes()), task)[0]
        current.append(effects)
    for tasks in due.values():
        drafts = filter(None, (_draft(*task, spec) for task in sorted(tasks.values(), key=lambda task: len(task[1]))))
        while part := list(islice(drafts, _AT_ONCE // SEARCHED.get(spec.grid.frequency, spec.window))):
            samples = [draft.sample for draft in part if draft.sample]
            calendars = iter(find_calendars(samples, spec.grid, spec.holidays))
            for draft in part:
                _finish(draft, next(calendars) if draft.sample else [], spec)
    return current


class _Draft(NamedTuple):
    """An estimate before the calendar is searched. Events come first, so that one on a holiday keeps its name."""

    effects: Effects  # To be filled in.
    events: Sequence[Event]
    values: Floats
    seen: Mask
    offset: float
    logs: Floats
    planned: list[Effect]
    sample: Sample | None  # What the events leave, if it is enough to search.


def _draft(effects: Effects, values: Floats, events: Sequence[Event], spec: Spec) -> _Draft | None:
    """None for a series in which nothing can be found."""
    grid, named, seen = spec.grid, by_name(events), ~np.isnan(values)
    if 0 < np.count_nonzero(negative := values < 0) < RARE * np.count_nonzero(seen):
        values, seen = np.where(negative, np.nan, values), seen & ~negative
    for_calendar = FEWEST_FOR_CALENDAR.get(grid.frequency, np.inf) if spec.season > 1 else np.inf
    if np.count_nonzero(seen) < (FEWEST_VALUES if named else for_calendar):
        return None
    if not (offset := log_offset(values, spec.year)):
        return None
    if values[0] == 0:
        seen &= ~before_launch(values[None])[0]
    rest = logs = np.log(np.where(seen, values + offset, 1))
    first, end, planned = effects.first, effects.through + 1, []
    if named:
        planned = fit_events(without_short_cycle(logs, seen, grid), seen, period_edges(grid, first, end), named, grid)
        rest = logs - log_effects(planned, events, grid, first, end).sum(axis=0) * seen
    start = max(0, len(values) - SEARCHED.get(grid.frequency, 0))
    sample = Sample(rest[start:], seen[start:], first + start)
    is_enough = np.count_nonzero(sample.seen) >= for_calendar
    return _Draft(effects, events, values, seen, offset, logs, planned, sample if is_enough else None)


def _finish(draft: _Draft, calendar: list[Effect], spec: Spec) -> None:
    """Fit the events again without the `calendar`, and fill in the draft's effects."""
    effects, events, values, seen, offset, logs, planned, _ = draft
    grid, first, end = spec.grid, effects.first, effects.through + 1
    if planned and calendar:
        of_events, of_calendar = (
            log_effects(part, events, grid, first, end).sum(axis=0) * seen for part in (planned, calendar)
        )
        even = without_short_cycle(logs - of_events - of_calendar, seen, grid) + of_events
        planned = fit_events(even, seen, period_edges(grid, first, end), by_name(events), grid)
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
