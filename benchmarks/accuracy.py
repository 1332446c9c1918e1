"""Accuracy on public data, beside the published figures, as Markdown."""

import argparse
import sys
import time
from collections.abc import Iterator, Sequence
from fnmatch import fnmatch

import numpy as np

from benchmarks import parts
from benchmarks.protocols import PROTOCOLS
from benchmarks.rows import SETS, Row
from training import registry
from training.base import Run

SEEDS = (0, 1, 2)


def main() -> None:
    names = [f"{name}/{row.model}" for name, data_set in SETS.items() for row in data_set.rows]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], metavar="SET/MODEL", help="rows to run; may have a *")
    parser.add_argument("--validation", action="store_true", help="score the periods before the test periods")
    arguments = parser.parse_args()
    if unknown := [pattern for pattern in arguments.patterns if not any(fnmatch(name, pattern) for name in names)]:
        parser.error(f"{unknown[0]} matches none of {', '.join(names)}")
    chosen = {name for name in names if any(fnmatch(name, pattern) for pattern in arguments.patterns)}

    for name, data_set in SETS.items():
        if rows := [row for row in data_set.rows if f"{name}/{row.model}" in chosen]:
            for line in _table(name, rows, arguments.validation):
                print(line, flush=True)


def _table(name: str, rows: Sequence[Row], validation: bool) -> Iterator[str]:
    """The published figures are for the test periods, so validation leaves them out."""
    columns = SETS[name].columns
    published = not validation and any(row.published for row in SETS[name].rows)
    yield f"\n### `{name}`\n\n{parts.header('Model', *columns, *(['Published'] if published else []))}"
    memory = Run().memory
    for row in rows:
        seeds = SEEDS if registry.has_network(row.model) else SEEDS[:1]
        began = time.perf_counter()
        runs = [PROTOCOLS[name](row.model, Run("cpu", seed, memory=memory), validation) for seed in seeds]
        print(f"{name}/{row.model} took {time.perf_counter() - began:.0f} s", file=sys.stderr)
        cells = [_cell(np.array([run[column] for run in runs])) for column in columns]
        yield parts.row([f"`{row.model}`", *cells, *([row.published] if published else [])])


def _cell(values: np.ndarray) -> str:
    return f"{values.mean():.3f}" + (f" ± {np.ptp(values) / 2:.3f}" if np.ptp(values) >= 0.001 else "")


if __name__ == "__main__":
    main()
