"""Accuracy on public data, beside the published figures and the project's targets, as Markdown."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

from benchmarks import data
from benchmarks.protocols import PROTOCOLS, Figures
from benchmarks.rows import SETS, Row, Target
from training import registry
from training.base import Run

SEEDS = (0, 1, 2)
SPEED = "speed/auto"
MOST_SECONDS = 60


def main() -> None:
    names = [f"{name}/{row.model}" for name, data_set in SETS.items() for row in data_set.rows] + [SPEED]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], metavar="SET/MODEL", help="rows to run; may have a *")
    parser.add_argument("--validation", action="store_true", help="score the periods before the test periods")
    arguments = parser.parse_args()
    if unknown := [pattern for pattern in arguments.patterns if not any(fnmatch(name, pattern) for name in names)]:
        parser.error(f"{unknown[0]} matches none of {', '.join(names)}")
    chosen = {name for name in names if any(fnmatch(name, pattern) for pattern in arguments.patterns)}

    measured: dict[str, Figures] = {}
    for name, data_set in SETS.items():
        if rows := [row for row in data_set.rows if f"{name}/{row.model}" in chosen]:
            for line in _table(name, rows, arguments.validation, measured):
                print(line, flush=True)
    if SPEED in chosen:
        seconds = _seconds_to_forecast()
        verdict = "met" if seconds <= MOST_SECONDS else "**missed**"
        print(f"\n`hybridcast forecast` on fashion100 with the signal: {seconds:.0f} s (≤ {MOST_SECONDS}: {verdict})")


def _table(name: str, rows: Sequence[Row], validation: bool, measured: dict[str, Figures]) -> Iterator[str]:
    """Adds each row's means to `measured`. The published figures and the targets are for the test periods alone."""
    columns = SETS[name].columns
    header = ["Model", *columns, *([] if validation else ["Published", "Targets"])]
    yield f"\n### `{name}`\n\n{_line(header)}\n|{'---|' * len(header)}"
    memory = Run().memory
    for row in rows:
        seeds = SEEDS if registry.has_network(row.model) else SEEDS[:1]
        began = time.perf_counter()
        runs = [PROTOCOLS[name](row.model, Run("cpu", seed, memory=memory), validation) for seed in seeds]
        print(f"{name}/{row.model} took {time.perf_counter() - began:.0f} s", file=sys.stderr)
        values = {column: np.array([run[column] for run in runs]) for column in columns}
        measured[key := f"{name}/{row.model}"] = {column: float(by_seed.mean()) for column, by_seed in values.items()}
        verdicts = "; ".join(_verdict(target, measured[key], measured) for target in row.targets)
        yield _line(
            [f"`{row.model}`", *map(_cell, values.values()), *([] if validation else [row.published, verdicts])]
        )


def _verdict(target: Target, figures: Figures, measured: dict[str, Figures]) -> str:
    value, bound = figures[target.column], target.describe()
    if not target.relative_to:
        return f"{bound}: {'met' if target.holds(value) else '**missed**'}"
    if target.relative_to not in measured:
        return f"{bound}: not judged"
    value /= measured[target.relative_to][target.column]
    return f"{bound}: {value:.3f}, {'met' if target.holds(value) else '**missed**'}"


def _cell(values: np.ndarray) -> str:
    return f"{values.mean():.3f}" + (f" ± {np.ptp(values) / 2:.3f}" if np.ptp(values) >= 0.001 else "")


def _line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _seconds_to_forecast() -> float:
    """The whole command with its default model, on all 261 weeks."""
    counts, signal = (data.path(f"fashion100/{name}") for name in (data.COUNTS, data.SIGNAL))
    with tempfile.TemporaryDirectory() as folder:
        options = ["--signal", signal, "--output", Path(folder, "forecast.csv"), "--device", "cpu"]
        began = time.perf_counter()
        subprocess.run([sys.executable, "-m", "hybridcast", "forecast", counts, *map(str, options)], check=True)
        return time.perf_counter() - began


if __name__ == "__main__":
    main()
