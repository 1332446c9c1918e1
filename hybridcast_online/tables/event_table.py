"""Planned events from a table."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime

import pandas as pd

from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.series.events import MOST_EVENTS, MOST_NAMES, MOST_PLANNED, Audience, AudienceIndex, Event
from hybridcast_online.series.periods import Grid, local_text
from hybridcast_online.series.state import SeriesState

COLUMNS = ("ds", "name", "end", "unique_id", "tag", "ignore")
Planned = list[tuple[Audience, Event]]


def planned_events(table: pd.DataFrame, grid: Grid) -> Planned:
    """Read a table with `ds` and `name`, and optionally `end`, `unique_id`, `tag` (as `market=FR`) and `ignore`."""
    if not isinstance(table, pd.DataFrame) or not {"ds", "name"} <= set(table.columns):
        raise HybridcastError("The events must be a DataFrame with the columns ds and name.")
    if unknown := [name for name in table.columns if name not in COLUMNS]:
        raise HybridcastError(f"The events' column {quoted(unknown[0])} is not one of {', '.join(COLUMNS)}.")
    if len(table) > MOST_PLANNED:
        raise HybridcastError(f"There may be {MOST_PLANNED:,} events at most, not {len(table):,}.")
    planned = []
    for start, name, end, series, tag, ignore in table.reindex(columns=COLUMNS).astype(object).itertuples(index=False):
        if not _text(start):
            raise HybridcastError(f"The event {quoted(_text(name))} has no date.")
        if pd.notna(ignore) and ignore not in (True, False):
            raise HybridcastError(f"An event's ignore must be True or False, not {quoted(ignore)}.")
        attribute, _, value = _text(tag).partition("=")
        if _text(tag) and not (attribute and value):
            raise HybridcastError(f"The tag {quoted(tag)} is not of the form market=FR.")
        audience = Audience(_text(series) or None, ((attribute, value),) if value else ())
        dates = _date(start, grid), _date(end, grid) or None
        planned.append((audience, Event.parse(_text(name), *dates, bool(pd.notna(ignore) and ignore), grid.weekday)))
    return list(dict.fromkeys(planned))


def check_audiences(planned: Planned, states: Sequence[SeriesState]) -> Iterator[str]:
    """Yield a note if some events are for no series, and one if a series has more than it can take."""
    audiences = AudienceIndex((audience, audience) for audience in {audience for audience, _ in planned})
    reached = {audience for state in states for audience in audiences.of(state.series, state.tags)}
    if idle := [(audience, event) for audience, event in planned if audience not in reached]:
        audience, event = idle[0]
        whom = " with ".join(map(quoted, filter(None, [audience.series, *map("=".join, audience.tags)])))
        yield f"{len(idle)} events match no series, such as {quoted(event.name)} for {whom or 'all'}."
    if crowded := next((state for state in states if state.events_left_out), None):
        yield (
            f"A series takes {MOST_EVENTS} events, of {MOST_NAMES} names, so the {crowded.events_left_out} oldest of "
            f"{quoted(crowded.series)} are left out."
        )


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():  # A column of numeric ids becomes floats when some are empty.
        return str(int(cell))
    return "" if cell is None or cell is pd.NA or cell is pd.NaT or cell != cell else str(cell)


def _date(cell: object, grid: Grid) -> str:
    """A table cannot tell a date from its midnight, which is taken for the whole day unless the periods are hours."""
    if not _text(cell):
        return ""
    text = local_text(cell.isoformat() if isinstance(cell, date) else _text(cell), grid.timezone)
    return text.partition("T")[0] if isinstance(cell, datetime) and grid.frequency != "hour" else text
