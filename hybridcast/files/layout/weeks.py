"""Weeks that are numbered from Sundays, and not as in ISO 8601."""

import re
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from hybridcast.files.cells import Block, Bools, categorical
from hybridcast.files.hints import Note
from hybridcast.files.parsing.headings import folded
from hybridcast.files.parsing.relative import week_start
from hybridcast_online.series.periods import parse_moment

_WEEK = re.compile(r"((?:19|20)\d\d)[ -]W([0-4]?\d|5[0-3])", re.ASCII)


class SundayWeeks(NamedTuple):
    dates: pd.Categorical
    cut: bool  # Whether the week of 1 January comes in two parts.


def from_sundays(block: Block, dates: pd.Categorical, note: Note) -> SundayWeeks | None:
    """Date numbered weeks on Sundays, or return None if they are ISO weeks or no weeks.

    Google Analytics cuts the week of 1 January in two, as week 53 and week 1. The second part is dated on 1 January,
    for `joined` to add to the first. A file in which only some years have a week 53 is taken to have whole weeks, of
    which the first holds 4 January, as in American health statistics.
    """
    if not _WEEK.fullmatch(dates.categories[0]) or any("iso" in folded(name).split("_") for name in block.header):
        return None
    weeks = [(int(match[1]), int(match[2])) for text in dates.categories if (match := _WEEK.fullmatch(text))]
    if len(weeks) < len(dates.categories) or any(week == 0 for _, week in weeks):
        return None
    long_years = {year for year, week in weeks if week == 53}
    beyond_iso = any(date(year, 12, 28).isocalendar().week == 52 for year in long_years)
    analytics = block.report is not None and block.report.analytics
    if not beyond_iso and not analytics:
        return None
    cut = analytics or all(year in long_years for year, week in weeks if week == 52 and (year + 1, 1) in weeks)
    if cut:
        note("The weeks are read as in Google Analytics: they start on Sundays, and week 1 holds 1 January.")
        starts = [max(week_start(year, week), datetime(year, 1, 1)) for year, week in weeks]
    elif all((_first_whole_week(year + 1) - _first_whole_week(year)).days == 53 * 7 for year in long_years):
        note("There is a week 53 that ISO lacks, so the weeks start on Sundays, and week 1 holds 4 January.")
        starts = [_first_whole_week(year) + timedelta(weeks=week - 1) for year, week in weeks]
    else:
        return None
    return SundayWeeks(categorical(dates.codes, [f"{start:%Y-%m-%d}" for start in starts]), cut)


def on_sundays(rows: pd.DataFrame) -> pd.DataFrame:
    dates = rows["ds"].cat
    sundays = [f"{_sunday(parse_moment(label)):%Y-%m-%d}" for label in dates.categories]
    return rows.assign(ds=categorical(dates.codes.to_numpy(), sundays))


def joined(rows: pd.DataFrame, note: Note) -> tuple[pd.DataFrame, Bools]:
    """Add up the two parts of each week of 1 January. Also mark the rows of any such week that lacks a part."""
    sundays = [_sunday(parse_moment(label)) for label in rows["ds"].cat.categories]
    is_part = np.array([sunday.year != (sunday + timedelta(6)).year for sunday in sundays])
    is_lone = is_part & np.array([sundays.count(sunday) == 1 for sunday in sundays])
    codes = rows["ds"].cat.codes.to_numpy()
    rows = on_sundays(rows)
    if not (paired := (is_part & ~is_lone)[codes]).any():
        return rows, is_lone[codes]
    parts = rows[paired].groupby(["unique_id", "ds"], observed=True)
    # Only counts add up: two parts of a rate or an average do not give the week's.
    are_counts = (rows["y"].fillna(0) % 1 == 0).groupby(rows["unique_id"], observed=True).transform("all")
    for name in rows.columns[2:]:
        rows.loc[paired, name] = parts[name].transform("sum").where(are_counts[paired])
    kept = ~(paired & rows.duplicated(["unique_id", "ds"]).to_numpy())
    fractions = "" if are_counts.all() else "; for series with fractions, that week is missing"
    note(f"Week 53 and the next week 1 are parts of one week, and are added up{fractions}.")
    return rows[kept], is_lone[codes][kept]


def _first_whole_week(year: int) -> datetime:
    return _sunday(datetime(year, 1, 4))


def _sunday(moment: datetime) -> datetime:
    return moment - timedelta(moment.isoweekday() % 7)
