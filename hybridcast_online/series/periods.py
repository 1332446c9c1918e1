"""Periods are consecutive integers on a grid. This module turns dates into them and back."""

import calendar
import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache

from hybridcast_online.errors import HybridcastError, RejectionError, quoted

FREQUENCIES = ("hour", "day", "week", "month", "quarter", "year")
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_YEARS = range(1000, 9000)  # Leaves room for any window before and any horizon after.
_ISO_WEEK = re.compile(r"(\d{4})-?W(\d{2})", re.ASCII)
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])", re.ASCII)
_YEAR_OR_MONTH = re.compile(r"(\d{4})(?:-(\d{2}))?", re.ASCII)


def parse_moment(text: str, weekday: str = "monday") -> datetime:
    """Read an ISO date, timestamp, week, month, quarter or year as written: a time zone is dropped, not applied."""
    text = text.strip()
    try:
        if match := _ISO_WEEK.fullmatch(text):
            moment = datetime.fromisocalendar(int(match[1]), int(match[2]), WEEKDAYS.index(weekday) + 1)
        elif match := _QUARTER.fullmatch(text):
            moment = datetime(int(match[1]), 3 * int(match[2]) - 2, 1)
        elif match := _YEAR_OR_MONTH.fullmatch(text):
            moment = datetime(int(match[1]), int(match[2] or 1), 1)
        else:
            moment = datetime.fromisoformat(text.replace("/", "-")).replace(tzinfo=None)
    except ValueError:
        raise RejectionError("bad_period", f"{quoted(text)} is not a date of the form 2024-12-30.") from None
    if moment.year not in _YEARS:
        raise RejectionError("bad_period", f"{quoted(text)} is outside the years {_YEARS[0]} to {_YEARS[-1]}.")
    return moment


def months_named(text: str) -> int:
    """How many months an ISO month, quarter or year stands for, and 0 for any other text."""
    if match := _YEAR_OR_MONTH.fullmatch(text.strip()):
        return 1 if match[2] else 12
    return 3 if _QUARTER.fullmatch(text.strip()) else 0


def last_day(text: str, weekday: str = "monday", months: int = 0) -> datetime:
    """The last day of an ISO week, month, quarter or year, or of so many `months` from the date. Else its moment."""
    moment = parse_moment(text, weekday)
    if months := months or months_named(text):
        year, month = divmod(12 * moment.year + moment.month - 1 + months, 12)
        return datetime(year, month + 1, 1) - timedelta(days=1)
    return moment + timedelta(days=6) if _ISO_WEEK.fullmatch(text.strip()) else moment


def is_month_end(moment: datetime) -> bool:
    return moment.day == calendar.monthrange(moment.year, moment.month)[1]


@dataclass(frozen=True)
class Grid:
    """The dates on which periods fall. `month_end` dates months, quarters and years by their last day."""

    frequency: str = "week"
    weekday: str = "monday"
    month_end: bool = False

    def __post_init__(self) -> None:
        if self.frequency not in FREQUENCIES:
            raise HybridcastError(f"The frequency {quoted(self.frequency)} is not one of {', '.join(FREQUENCIES)}.")
        if self.weekday not in WEEKDAYS:
            raise HybridcastError(f"The weekday {quoted(self.weekday)} is not one of {', '.join(WEEKDAYS)}.")

    def __str__(self) -> str:
        if self.frequency == "week":
            return f"weeks dated on {self.weekday.capitalize()}s"
        if self.frequency in _MONTHS:
            return f"{self.frequency}s dated on their {'last' if self.month_end else 'first'} day"
        return f"{self.frequency}s"

    def containing(self, moment: datetime) -> int:
        """The period that a moment falls in."""
        if self.frequency in _MONTHS:
            return (12 * moment.year + moment.month - 1) // _MONTHS[self.frequency]
        day = moment.toordinal() - 1  # Day 0 is a Monday.
        if self.frequency == "week":
            return (day - WEEKDAYS.index(self.weekday)) // 7
        return day if self.frequency == "day" else 24 * day + moment.hour

    def nearest(self, moment: datetime) -> int:
        """The week whose date is nearest; at any other frequency, the period that the moment falls in."""
        return self.containing(moment + timedelta(days=3) if self.frequency == "week" else moment)

    def last_dated_by(self, moment: datetime) -> int:
        """The newest period whose date is not after the moment."""
        period = self.containing(moment)
        return period if self.moment(period) <= moment else period - 1

    def first_dated_from(self, moment: datetime) -> int:
        """The oldest period whose date is not before the moment."""
        return self.last_dated_by(moment - timedelta(microseconds=1)) + 1

    def period(self, moment: datetime) -> int:
        """The period dated at `moment`. The time of day counts only at the hourly frequency."""
        period = self.containing(moment)
        written = moment if self.frequency == "hour" else datetime(moment.year, moment.month, moment.day)
        if written != self.moment(period):
            shown = written.isoformat() if self.frequency == "hour" else f"{written:%Y-%m-%d}, a {written:%A},"
            raise RejectionError("off_grid", f"{shown} is off the grid of {self}.")
        return period

    def moment(self, period: int) -> datetime:
        if self.frequency in _MONTHS:
            months = _MONTHS[self.frequency]
            year, month = divmod(period * months + (months - 1 if self.month_end else 0), 12)
            return datetime(year, month + 1, calendar.monthrange(year, month + 1)[1] if self.month_end else 1)
        if self.frequency == "hour":
            return datetime.min + timedelta(hours=period)
        day = period if self.frequency == "day" else 7 * period + WEEKDAYS.index(self.weekday)
        return datetime.min + timedelta(days=day)

    def first_hour(self, period: int) -> int:
        """The hour at which a period begins, counted from the start of the year 1."""
        start = Grid(self.frequency, self.weekday).moment(period)
        return (start - datetime.min) // timedelta(hours=1)

    def period_of_hour(self, hour: int) -> int:
        """The period of an hour that is counted as in `first_hour`."""
        return self.containing(datetime.min + timedelta(hours=hour))

    def label(self, period: int) -> str:
        """A period as records and tables write it."""
        return _label(self, period)


@lru_cache(maxsize=8192)
def _label(grid: Grid, period: int) -> str:
    moment = grid.moment(int(period))
    return moment.isoformat() if grid.frequency == "hour" else date.isoformat(moment)
