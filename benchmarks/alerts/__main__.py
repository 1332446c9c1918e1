"""Alerts and DE4S on public data with default settings, beside the project's targets, as Markdown."""

import argparse

from benchmarks.alerts import change_points, regimes, shifts, trends

PARTS = {
    "shifts": shifts.level_shifts,
    "change-points": change_points.onsets,
    "trends": trends.episodes,
    "switches": shifts.seasonal_switches,
    "de4s": regimes.one_day_forecasts,
    "cold-start": regimes.cold_start,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--validation", action="store_true", help="score the periods before the test periods")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"{unknown.pop()} is not one of {', '.join(PARTS)}")
    for name in arguments.parts:
        print(f"\n### `{name}`\n")
        for line in PARTS[name](arguments.validation):
            print(line, flush=True)


main()
