"""Alerts and DE4S on public data with default settings, as Markdown."""

from benchmarks.alerts import change_points, panels, rates, regimes, shifts, so_far, takeoffs, top_ten, trends
from benchmarks.parts import run

PARTS = {
    "shifts": shifts.level_shifts,
    "change-points": change_points.onsets,
    "takeoffs": takeoffs.caught_and_right,
    "lasting": takeoffs.reliability,
    "top-ten": top_ten.rising_and_new_highs,
    "trends": trends.precision_and_catch,
    "reliability": trends.reliability,
    "rates": rates.on_panels,
    "noise": rates.on_noise,
    "so-far": so_far.weeks_so_far,
    "panel-shifts": panels.planted,
    "panels": panels.as_they_are,
    "switches": shifts.seasonal_switches,
    "de4s": regimes.one_day_forecasts,
    "cold-start": regimes.cold_start,
}

run(__doc__, PARTS)
