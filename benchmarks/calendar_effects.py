"""What the calendar finds where there is nothing, and what it gains on walmart's holiday weeks, as Markdown."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

import numpy as np

from benchmarks import data
from benchmarks.parts import header, row, run
from hybridcast_online.bands import POINT
from hybridcast_online.effects import occasions
from hybridcast_online.gather import adjusted
from hybridcast_online.predictor import Predictor
from hybridcast_online.replay import bands_at, forecasts_at
from hybridcast_online.series.history import History
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from training.backtests.rolling import BacktestWindow
from training.simulator.series import simulate

SIMULATED = (Grid("week"), 260, 2000), (Grid("week", "sunday"), 260, 2000), (Grid("month"), 120, 2000)
SIMULATED_DAYS = Grid("day"), 1461, 500
# The Fridays that end the weeks around each holiday in walmart's last year.
HOLIDAY_WEEKS = {
    "Thanksgiving": ["2011-11-25"],
    "Christmas and the week before": ["2011-12-23", "2011-12-30"],
    "Easter and the week before": ["2012-04-06", "2012-04-13"],
    "Where Easter fell a year earlier": ["2012-04-20", "2012-04-27"],
}


def false_holidays() -> Iterator[str]:
    """The simulator has peaks on dates of its own, fixed or wandering, and none that follows a holiday."""
    yield header("Simulated series", "Count", "Given a holiday")
    for grid, periods, count in (*SIMULATED, SIMULATED_DAYS):
        first, spec, given = grid.containing(datetime(2024, 12, 30)) - periods, Spec.of(grid), 0
        for values in simulate(np.random.default_rng(2024), grid.frequency, count, periods, 1).history:
            state = SeriesState("simulated", History(first, values, np.ones(periods, np.uint32)))
            effects = adjusted(state, spec).effects
            given += bool(effects and any(occasions.by_key(effect.key).kind != "date" for effect in effects.found))
        yield row([str(grid).capitalize(), f"{count:,}", f"{given / count:.2%}"])


def walmart() -> Iterator[str]:
    """The last year of every department that reports to the end, forecast by `pretrained` from the 91 weeks before."""
    states, spec = data.walmart(52)
    end = max(state.as_of() or 0 for state in states)
    window = BacktestWindow([state for state in states if state.as_of() == end], spec)
    pairs = [(past, case) for past, case in zip(window.pasts, window.cases, strict=True) if case.origin == end - 52]
    pasts, actual = [past for past, _ in pairs], np.array([case.actual for _, case in pairs])
    origins, predictor = [end - 52] * len(pasts), Predictor(spec, "pretrained")
    plain = forecasts_at(predictor, pasts, [[origin] for origin in origins], calendar=False)
    forecasts = {
        "Without the calendar": np.vstack([done.forecasts.bands[:, POINT] for done in plain]),
        "With it": bands_at(predictor, pasts, origins)[:, POINT],
    }
    found = sum(bool(past.effects and past.effects.found) for past in pasts)
    with_country = Predictor(replace(spec, holidays=("US",)), "pretrained")
    forecasts["With `--holidays US`"] = bands_at(with_country, pasts, origins)[:, POINT]

    labels = [spec.grid.label(period) for period in range(end - 51, end + 1)]
    yield header("Weeks", *forecasts)
    for name, weeks in {**HOLIDAY_WEEKS, "The whole year": labels}.items():
        steps = [labels.index(week) for week in weeks]
        errors = [np.nansum(np.abs(paths - actual)[:, steps]) for paths in forecasts.values()]
        yield row([name, *(f"{error / np.nansum(np.abs(actual[:, steps])):.1%}" for error in errors)])
    yield f"\n{found:,} of {len(pasts):,} series have an effect without `--holidays`."


if __name__ == "__main__":
    run(__doc__, {"simulated": false_holidays, "walmart": walmart}, validation=False)
