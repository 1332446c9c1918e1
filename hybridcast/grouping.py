"""What --group and --reconcile mean to `forecast` and `backtest`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hybridcast.source import Source
from hybridcast_online.alerts.messages import number
from hybridcast_online.arrays import Floats
from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.files.hints import Note
from hybridcast_online.hierarchy import parse_attributes
from hybridcast_online.hierarchy.members import SERIES, UNTAGGED, Nodes, gather, longest_silence
from hybridcast_online.hierarchy.subtotals import find_subtotals
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from hybridcast_online.tables.forecast_table import bands_table
from streams.settings import Settings


def method(source: Source, settings: Settings, asked: str | None) -> str | None:
    """How to reconcile, or None without --group."""
    if source.group is None:
        if asked:
            raise HybridcastError("--reconcile needs --group, which names the attributes to add up over.")
        return None
    parse_attributes(source.group)
    return asked or settings.reconcile


def members(states: Sequence[SeriesState], source: Source, note: Note) -> list[SeriesState]:
    """The series with values. In a file every one is a member, whether or not it has the attributes."""
    untagged = dict.fromkeys((name for name in source.attributes if name != SERIES), UNTAGGED)
    own = [state for state in states if state.as_of() is not None]
    if lacking := [state.series for state in own if untagged.keys() - state.tags.keys()]:
        note(f"{len(lacking)} series, such as {quoted(lacking[0])}, lack an attribute and go under {UNTAGGED}.")
    for state in own:
        state.tags = untagged | state.tags
    if subtotals := find_subtotals(own, source.attributes):
        note(f"{len(subtotals)} series, such as {quoted(min(subtotals))}, are sums of the others and are left out.")
    return [state for state in own if state.series not in subtotals]


def nodes(states: Sequence[SeriesState], source: Source, spec: Spec, note: Note) -> Nodes:
    own = members(states, source, note)
    origin = max((state.as_of() or 0 for state in own), default=0)
    found = gather(own, source.attributes, min((state.counts.start for state in own), default=0), origin, spec)
    if found is None:
        raise HybridcastError(f"{source.file} has no values to add up.")
    if found.retired:
        since = spec.grid.label(origin - longest_silence(spec))
        note(f"{len(found.retired)} series, such as {quoted(found.retired[0])}, end before {since} and are left out.")
    if found.missing[0]:
        note(
            f"{found.missing[0]} series have no value on {spec.grid.label(origin)}; their own forecasts stand in, for "
            f"{number(found.substituted)} of {number(found.states[0].counts.values[-1])}. Give 0 to any that has ended."
        )
    if found.members[0] > len(found.hierarchy.cells):
        note(f"Series that agree in every attribute are summed; add {SERIES} to --group for a row of each.")
    return found


def table(own: Nodes, bands: Floats, spec: Spec) -> pd.DataFrame:
    """The usual table, with a column for each attribute that is empty where the row sums over it."""
    rows = bands_table(own.hierarchy.names, [own.origin] * len(bands), bands, spec.grid)
    for name in own.hierarchy.attributes:
        column = f"group-{name}" if name in rows else name
        rows[column] = np.repeat(
            np.array([group.get(name, "") for group in own.hierarchy.groups], object), bands.shape[2]
        )
    return rows
