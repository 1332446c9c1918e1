"""Regimes in words."""

import re

import numpy as np
import pandas as pd
import pytest

from hybridcast_online.models.papers.de4s.shapes import describe_structures
from hybridcast_online.models.papers.de4s.structures import places, row_type
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.spec import Spec


def described(spec, *peaks):
    """Each peak is a date and a height, of a structure that is a cosine."""
    rows = np.zeros(1, row_type(spec.season))
    rows["states"] = len(peaks)
    for at, (date, height) in enumerate(peaks):
        top = places(np.array([spec.grid.containing(pd.Timestamp(date).to_pydatetime())]), spec)
        rows["means"][0, at] = height * np.cos(2 * np.pi * (np.arange(spec.season) - top) / spec.season)
    return describe_structures(rows, spec)


@pytest.mark.parametrize(
    ("frequency", "season", "date", "words"),
    [
        ("week", None, "2019-05-15", "peaks in May"),
        ("month", None, "2031-12-01", "peaks in December"),
        ("quarter", None, "2020-08-01", "peaks in Q3"),
        ("day", None, "2025-03-08", "peaks on Saturdays"),
        ("hour", None, "2025-03-08 18:00", "peaks at 18:00"),
        ("hour", 168, "2025-03-08 18:00", "peaks on Saturdays at 18:00"),
        ("day", 10, "2024-01-25", "peaks every 10 days from 2024-01-05"),
    ],
)
def test_a_structure_is_named_by_its_peak_in_the_calendar(frequency, season, date, words):
    assert described(Spec.of(Grid(frequency), season=season), (date, 0.4), (date, 0.01)) == [words, "has no clear peak"]


def test_structures_that_peak_together_are_told_apart_by_their_height():
    high, low, other = described(Spec.of(Grid("month")), ("2020-05", 0.5), ("2020-05", 0.1), ("2020-11", 0.3))
    heights = [int(re.fullmatch(r"peaks in May, (\d+)% above its average", words)[1]) for words in (high, low)]
    assert (heights[0] > 50 > 15 > heights[1], other) == (True, "peaks in November")
