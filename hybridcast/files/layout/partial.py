"""Periods that a file holds only a part of, and which would look like a sudden fall."""

from datetime import timedelta

import numpy as np
import pandas as pd

from hybridcast.files.cells import Bools
from hybridcast.files.hints import Note
from hybridcast.files.parsing.report_dates import ReportDates
from hybridcast.files.parsing.spellings import PARTIAL, days_spanned
from hybridcast_online.errors import HybridcastError
from hybridcast_online.series.periods import Grid, parse_moment
from hybridcast_online.tables.panel import infer_grid


def marked_in(dates: pd.Categorical) -> Bools:
    """Mark dates that say "(partial)", and spans of fewer days among spans of a week."""
    texts = dates.categories.tolist()
    marked = np.array([text.endswith(")") and bool(PARTIAL.search(text)) for text in texts])
    if days_spanned(texts[0]):
        days = np.array([days_spanned(text) or 7 for text in texts])
        marked |= (days < 7) & (2 * (days == 7).sum() >= len(days))
    return np.asarray(marked[dates.codes])


def cut_short(rows: pd.DataFrame, report: ReportDates) -> Bools:
    """Mark the rows of the first and the last period if the report's dates cover only some of their days."""
    inferred = infer_grid(rows, None, lambda: "day")
    grid = Grid(inferred.frequency, inferred.weekday)
    codes, labels = pd.factorize(rows["ds"])
    periods = np.array([grid.containing(parse_moment(label)) for label in labels])
    first, last = grid.containing(report.first), grid.containing(report.last)
    if grid.frequency in ("hour", "day") or periods.min() < first or periods.max() > last:
        return np.zeros(len(rows), bool)
    cut = [first] if grid.moment(first) < report.first else []
    # Other reports may state their first and last labels, or date each week by its end.
    in_doubt = report.last == grid.moment(last) or (grid.frequency == "week" and cut and periods.min() > first)
    if report.last + timedelta(1) < grid.moment(last + 1) and (report.analytics or not in_doubt):
        cut.append(last)
    return np.isin(periods, cut)[codes]


def without(rows: pd.DataFrame, partial: Bools, note: Note) -> pd.DataFrame:
    """Leave out the partial rows. One among whole periods stays as missing, so that it is never filled with a zero."""
    if not partial.any():
        return rows
    if partial.all():
        raise HybridcastError("Every period is partial: the file marks it so, or the report's dates cut it short.")
    labels = sorted(rows["ds"][partial].unique())
    more = f" and {len(labels) - 4:,} more" if len(labels) > 4 else ""
    note(f"Periods marked as partial, or cut short by the report's dates, are left out: {', '.join(labels[:4])}{more}.")
    dates = rows["ds"].cat
    ranks = dates.categories.argsort().argsort()[dates.codes]  # ISO dates sort as text.
    inside = (ranks >= ranks[~partial].min()) & (ranks <= ranks[~partial].max())
    return rows.assign(y=rows["y"].mask(partial)).iloc[np.flatnonzero(inside)]
