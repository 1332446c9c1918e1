"""Real days, sent as the running counts of their weeks: the estimate of the whole week, and the early spikes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks import data
from benchmarks.alerts.common import WEEKLY
from benchmarks.parts import header, row
from hybridcast_online import engine
from hybridcast_online.alerts.jumps import SPIKE
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.arrays import Floats
from hybridcast_online.models.registry import DEFAULT_MODEL
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.ingest import Observation
from hybridcast_online.series.partials import PERIODS_KEPT
from hybridcast_online.series.state import SeriesState

# The weeks that are scored, and the step between the series. Validation has other series, and the weeks before.
PANELS = {"reddit_wsb": (52, 2), "twitter_media": (39, 2), "wikipedia_daily": (39, 6)}
DAYS = np.arange(1, 7)


class _Run(NamedTuple):
    estimates: Floats  # (series, weeks, DAYS, 4): expected, lo80, hi80 and the plain forecast.
    spikes: dict[tuple[str, int], float]  # By series and period: the days that had been counted.


def weeks_so_far(validation: bool) -> Iterator[str]:
    yield header("Panel", "", *(f"Day {day}" for day in DAYS))
    spikes = []
    for name, (weeks, step) in PANELS.items():
        counted, start = _counted(name, slice(0 if validation else 1, None, step), weeks * validation)
        run, whole_weeks = _streamed(counted, start, weeks, daily=True), _streamed(counted, start, weeks, daily=False)
        scored = ~np.isnan(run.estimates).any(axis=(2, 3)) & ~np.isnan(counted[:, -weeks:, -1])
        so_far, final = np.split(counted[:, -weeks:][scored], [len(DAYS)], axis=1)
        expected, lo80, hi80, plain = np.moveaxis(run.estimates[scored], -1, 0)
        for method, estimate in {
            "Plain forecast": plain,
            "By elapsed time": so_far * 7 / DAYS,
            "`expected`": expected,
        }.items():
            errors = np.abs(np.log1p(estimate) - np.log1p(final)).mean(axis=0)
            yield row([f"{name}, {len(final):,} weeks" * (estimate is plain), method, *(f"{e:.3f}" for e in errors)])
        yield row(["", "In its 80% interval", *(f"{s:.0%}" for s in ((lo80 <= final) & (final <= hi80)).mean(axis=0))])
        spikes.append(_spike_row(name, run, whole_weeks))
    yield "\n" + header("Panel", "Spikes of whole weeks", "Raised early", "Days sooner, mean", "Early, not borne out")
    yield from spikes


def _spike_row(name: str, run: _Run, whole_weeks: _Run) -> str:
    early = {spike: days for spike, days in run.spikes.items() if days < 7}
    sooner = [7 - days for spike, days in early.items() if spike in whole_weeks.spikes]
    belied = f"{len(early) - len(sooner)} of {len(early)}"
    return row([name, str(len(whole_weeks.spikes)), str(len(sooner)), f"{np.mean(sooner or [np.nan]):.1f}", belied])


def _counted(name: str, series: slice, weeks_cut: int) -> tuple[Floats, int]:
    """(series, weeks, 7): the count of each week by the end of each day; and the first week."""
    days = data.by_period(f"social/{name}.csv").iloc[:, series].asfreq("D")
    days = days.iloc[-days.index[0].weekday() % 7 :]
    by_week = days.to_numpy()[: 7 * (len(days) // 7 - weeks_cut)].T.reshape(days.shape[1], -1, 7)
    return by_week.cumsum(axis=2), WEEKLY.grid.period(days.index[0].to_pydatetime())


def _streamed(counted: Floats, start: int, weeks: int, daily: bool) -> _Run:
    """The last `weeks` are live. With `daily` they come day by day, and so do the last few of the backfill."""
    predictor, first = Predictor(WEEKLY, DEFAULT_MODEL), counted.shape[1] - weeks
    states = [SeriesState(str(at)) for at in range(len(counted))]
    run = _Run(np.full((len(counted), weeks, len(DAYS), 4), np.nan), {})

    def send(days: list[tuple[int, int]], backfill: bool) -> list[engine.Outcome]:
        records = [
            [
                Observation(state.series, 1, start + week, value, backfill=backfill, elapsed=day / 7)
                for week, day in days
                if not np.isnan(value := own.item(week, day - 1))
            ]
            for state, own in zip(states, counted, strict=True)
        ]
        return engine.step(predictor, states, records, [False] * len(states), 0, Policy())

    days = [*DAYS.tolist() * daily, 7]
    send([(week, day) for week in range(first) for day in (days if week > first - PERIODS_KEPT else [7])], True)
    for week in range(weeks):
        for day in days:
            for at, outcome in enumerate(send([(first + week, day)], False)):
                if day < 7 and outcome.forecast and outcome.state.as_of() and (running := outcome.forecast.running):
                    run.estimates[at, week, day - 1] = *running.estimate, running.plain.expected
    for state in states:
        run.spikes.update({(state.series, a.period): 7 * (a.elapsed or 1) for a in state.unsent if a.kind == SPIKE})
    return run
