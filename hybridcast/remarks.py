"""Notes on a panel that was read, about what its user may not expect."""

import numpy as np

from hybridcast_online.errors import quoted
from hybridcast_online.files.hints import Note
from hybridcast_online.tables.panel import Panel


def shares(panel: Panel, asked_for: bool, note: Note) -> None:
    """Totals that were not `asked_for` come from a column that only has that name."""
    columns = [own for each in (panel.counts, *panel.signals.values()) for own in each.items()]
    with_totals = [(series, own.periods[own.totals == 0]) for series, own in columns if own.totals is not None]
    if not with_totals:
        return
    which = "Series with totals"
    if len(with_totals) < len(columns):
        which = f"{len(with_totals):,} of {len(columns):,} series and signals, such as {quoted(with_totals[0][0])},"
    advice = "" if asked_for else "; --total none reads a total column like any other"
    note(f"{which} are taken as shares of the deseasonalised total{advice}.")
    if zeros := [(series, periods) for series, periods in with_totals if len(periods)]:
        count, (series, periods) = sum(len(own) for _, own in zeros), zeros[0]
        first = f"{panel.grid.label(periods[0])} in {quoted(series)}"
        note(f"Values with a total of zero are missing: {count:,}, such as {first}.")


def idle_signals(panel: Panel, note: Note) -> None:
    for name, columns in panel.signals.items():
        pairs = ((own, panel.counts[series]) for series, own in columns.items() if series in panel.counts)
        if not any(np.isin(signal.periods, counts.periods).any() for signal, counts in pairs):
            note(f"The signal {quoted(name)} has no date in common with the counts.")
