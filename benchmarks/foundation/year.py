"""Each of the last two years of mature weekly series, from the years before it.

A panel's figures are its MASE and its scaled pinball loss, as a backtest has them, over those of `snaive`.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks import data
from benchmarks.foundation.cases import CaseSet, cases_at
from benchmarks.foundation.forecasters import forecast
from benchmarks.parts import header, row
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.spec import Spec
from training.backtests.scores import Scorer

SPEC = Spec.of(Grid("week"))
PANELS = ("fashion100", "tech_searches", "symptom_searches", "ticker_searches", "wikipedia_views", "flu_states")
YEARS = 2
SERIES = 50  # At most, in each year. Chronos-2 would take many minutes over the whole panels.
LEAST_HISTORY, LEAST_SCORED = 2 * SPEC.year, SPEC.year // 2  # Values.


def table(models: Sequence[str], most: int | None) -> Iterator[str]:
    yield header("Panel", "Cases", "Model", "MASE", "Pinball loss", "80% and 95% cover", "CPU ms a case")
    figures: dict[str, list[Sequence[float]]] = {}
    for whole in sets():
        given = whole.thinned(most)
        scorer = Scorer(given.cases, SPEC, SPEC.season, subsets=False)
        naive = scorer.score(forecast("snaive", given).bands)
        for model in models:
            label, bands, milliseconds = forecast(model, given)
            scores = scorer.score(bands)
            own = [scores.mase, scores.scaled_pinball, scores.coverage_80, scores.coverage_95, milliseconds]
            relative = np.array(own, float) / np.array([naive.mase, naive.scaled_pinball, 1, 1, 1], float)
            figures.setdefault(label, []).append(relative.tolist())
            yield row([given.name, str(len(given.cases)), label, *_cells(*relative)])
    for label, by_panel in figures.items():
        ratios, others = np.hsplit(np.array(by_panel), [2])
        yield row(["Mean, geometric for the ratios", "", label, *_cells(*gmean(ratios), *others.mean(axis=0))])


def _cells(mase: float, loss: float, cover_80: float, cover_95: float, milliseconds: float) -> list[str]:
    return [f"{mase:.3f}", f"{loss:.3f}", f"{cover_80:.0%}, {cover_95:.0%}", f"{milliseconds:.1f}"]


def sets() -> Iterator[CaseSet]:
    for name in PANELS:
        yield mature(name, data.by_period(data.ATTENTION[name][0]))
    yield mature("tiktok_hashtags", data.tiktok_hashtags())
    yield mature("github_stars", data.by_period("social/github_stars.csv").clip(lower=0))


def mature(name: str, weeks: pd.DataFrame) -> CaseSet:
    """For each year, a fixed sample of the series that have two years of values, vary, and are still recorded."""
    cases = []
    for back in range(1, YEARS + 1):
        seen = len(weeks) - back * SPEC.horizon
        past, future = weeks.iloc[:seen], weeks.iloc[seen : seen + SPEC.horizon]
        has_history = (past.count() >= LEAST_HISTORY) & (past.std() > 0) & (past.tail(4).count() > 0)
        usable = np.flatnonzero(has_history & (future.count() >= LEAST_SCORED))
        cases += cases_at(weeks.iloc[:, np.random.default_rng(back).permutation(usable)[:SERIES]], seen, SPEC)
    return CaseSet(name, SPEC, cases)
