"""The next four weeks of daily social series, and the next quarter of young weekly ones.

A case's error is (MAE + floor) / (MAE of the recent median + floor), where the floor is a share of the mean of what
came. Its pinball loss has twice the mean loss of the median and the 80% interval's ends in place of the first MAE. So
the recent median scores 1 on both. A set's figures are geometric means over its cases.

Where the recent median and all that came are zero, the floor is next to nothing, and any other forecast scores in the
millions. Young reddit_wsb has such cases, so its figures also reward a forecast of exactly zero.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks import data
from benchmarks.foundation.cases import CaseSet, cases_at
from benchmarks.foundation.forecasters import LEVELS, forecast
from benchmarks.foundation.plots import Plotted, plot_worst
from benchmarks.parts import header, row
from hybridcast_online.arrays import Floats
from hybridcast_online.bands import HI80, LO80, POINT
from hybridcast_online.models.registry import DEFAULT_MODEL
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.spec import Spec

DAYS, WEEKS = Spec.of(Grid("day"), 28), Spec.of(Grid("week"), 13)
RECENT = {"day": 14, "week": 3}  # The periods whose median is the naive forecast.
DAYS_BEFORE_THE_END = (40, 130, 220)
AGES = (8, 26, 52)  # In weeks.
DAILY_SERIES, YOUNG_SERIES = 40, 100  # At most, from each origin.
YOUNG_START = "2023-01-02"  # Young series are lined up by age, so all of them start on this Monday.
FLOOR = 0.02  # It keeps a case that the recent median happens to hit from deciding the mean.
ROUNDING = 0.5  # A count is inside an interval whose end rounds to it.


class Scores(NamedTuple):
    errors: Floats  # (cases,)
    losses: Floats  # (cases,)
    cover: float


def table(models: Sequence[str], most: int | None, plots: Path | None = None) -> Iterator[str]:
    yield header("Set", "Cases", "Model", "Error", "Pinball loss", "80% cover", "CPU ms a case")
    figures: dict[str, list[tuple[float, ...]]] = {}
    plotted = []
    for whole in sets():
        given = whole.thinned(most)
        results = {model: forecast(model, given) for model in models}
        for result in results.values():
            errors, losses, cover = score(given, result.bands)
            own = float(gmean(errors)), float(gmean(losses)), cover, result.milliseconds
            figures.setdefault(result.label, []).append(own)
            yield row([given.name, str(len(errors)), result.label, *_cells(*own)])
        if plots:
            bands = {model: result.bands for model, result in results.items()}
            plotted.append(Plotted(given, bands, score(given, bands[DEFAULT_MODEL]).errors))
    for label, by_set in figures.items():
        yield row(["Mean", "", label, *_cells(*np.mean(by_set, axis=0))])
    if plots:
        plots.mkdir(parents=True, exist_ok=True)
        plot_worst(plots / "social.png", plotted)


def _cells(error: float, loss: float, cover: float, milliseconds: float) -> list[str]:
    return [f"{error:.3f}", f"{loss:.3f}", f"{cover:.0%}", f"{milliseconds:.1f}"]


def score(given: CaseSet, bands: Floats) -> Scores:
    actual, recent = np.array([case.actual for case in given.cases]), RECENT[given.spec.grid.frequency]
    medians = np.array([np.nanmedian(case.history[-recent:]) for case in given.cases])
    floor = FLOOR * np.nanmean(np.abs(actual), axis=1) + 1e-9
    naive = np.nanmean(np.abs(actual - medians[:, None]), axis=1) + floor

    misses, levels = actual[:, None] - bands, LEVELS[:, None]
    pinball = np.nanmean(np.maximum(levels * misses, (levels - 1) * misses), axis=2)
    inside = (misses[:, LO80] >= -ROUNDING) & (misses[:, HI80] <= ROUNDING)
    return Scores(
        errors=(np.nanmean(np.abs(misses[:, POINT]), axis=1) + floor) / naive,
        losses=(2 * pinball[:, [LO80, POINT, HI80]].mean(axis=1) + floor) / naive,
        cover=float(inside[~np.isnan(actual)].mean()),
    )


def sets() -> Iterator[CaseSet]:
    for name in "reddit_wsb", "twitter_media", "wikipedia_daily":
        yield daily(name, data.by_period(f"social/{name}.csv"))
    yield young("Young tiktok_hashtags", data.tiktok_hashtags())
    yield young("Young reddit_wsb", data.summed_to_weeks(data.by_period("social/reddit_wsb.csv")))


def daily(name: str, days: pd.DataFrame) -> CaseSet:
    """From each origin, a fixed sample of the series that are recorded around it and average over one a day."""
    cases = []
    for back in DAYS_BEFORE_THE_END:
        seen = len(days) - back
        past, future = days.iloc[:seen], days.iloc[seen : seen + DAYS.horizon]
        active = (past.tail(7).count() == 7) & (past.tail(90).mean() > 1) & (future.count() >= 0.75 * DAYS.horizon)
        sample = np.random.default_rng(back).permutation(np.flatnonzero(active))[:DAILY_SERIES]
        cases += cases_at(days.iloc[:, sample], seen, DAYS)
    return CaseSet(name, DAYS, cases)


def young(name: str, weeks: pd.DataFrame) -> CaseSet:
    """At each age, the first series by name that have every value from the recent weeks to the end of the horizon."""
    recorded = weeks.dropna(axis=1, how="all").sort_index(axis=1)
    by_age = recorded.apply(lambda series: series.shift(-int(series.notna().argmax())))
    by_age.index = pd.date_range(YOUNG_START, periods=len(by_age), freq="7D")
    cases = []
    for age in AGES:
        needed = by_age.iloc[age - RECENT["week"] : age + WEEKS.horizon]
        whole = np.flatnonzero(needed.count() == RECENT["week"] + WEEKS.horizon)
        cases += cases_at(by_age.iloc[:, whole[:YOUNG_SERIES]], age, WEEKS)
    return CaseSet(name, WEEKS, cases)
