"""Series with what a planner knows: events, and closed weekdays."""

import numpy as np

from hybridcast_online.series.events import Event
from hybridcast_online.series.periods import Grid, parse_moment
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from tests.samples import START, WEEKLY, history, seasonal, state

SALE = "=$x_{$ </script><img src=x> sale"
NEXT_SALE = WEEKLY.grid.label(START + 163)
DAILY = Spec.of(Grid("day"), horizon=14)


def promoted(name="boots"):
    """A sale that doubled eight weeks and is planned for a ninth, and a launch that has no past."""
    values, weeks = seasonal(160), [11, 29, 50, 72, 90, 109, 131, 147]
    values[weeks] *= 2
    series = state(values, name=name)
    planned = [(SALE, week) for week in (*weeks, 163)] + [("<b>launch</b>", 170)]
    series.events = [Event.parse(name, WEEKLY.grid.label(START + week), None, False) for name, week in planned]
    return series


def closed_at_weekends():
    """Twenty weeks of about 100 a day, up to Friday 17 May 2024."""
    values = np.where(np.arange(138) % 7 < 5, np.random.default_rng(0).normal(100, 3, 138), np.nan)
    return SeriesState("office", history(values, DAILY.grid.period(parse_moment("2024-01-01"))))
