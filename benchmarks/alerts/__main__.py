"""Alerts and DE4S on public data with default settings, as Markdown."""

from benchmarks.alerts import change_points, rates, regimes, shifts, trends
from benchmarks.parts import run

PARTS = {
    "shifts": shifts.level_shifts,
    "change-points": change_points.onsets,
    "trends": trends.precision_and_catch,
    "reliability": trends.reliability,
    "rates": rates.on_panels,
    "noise": rates.on_noise,
    "switches": shifts.seasonal_switches,
    "de4s": regimes.one_day_forecasts,
    "cold-start": regimes.cold_start,
}

run(__doc__, PARTS)
