"""Accuracy, pinball loss, cover and CPU time of the built-in models and of Chronos-2, as Markdown."""

import argparse
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from benchmarks.foundation import hours, plots, short_range, year
from benchmarks.foundation.forecasters import CHRONOS, MODELS
from hybridcast_online.models.registry import DEFAULT_MODEL

SHORT_RANGE = "short-range"
PARTS = {SHORT_RANGE: short_range.table, "year": year.table, "hours": hours.table}


def main(arguments: Sequence[str] | None = None) -> None:
    options = _options(arguments)
    for name in options.parts:
        table = partial(short_range.table, plots=options.plots) if name == SHORT_RANGE else PARTS[name]
        print(f"\n### `{name}`\n")
        for line in table(options.models, options.cases):
            print(line, flush=True)


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), metavar="PART", help=", ".join(PARTS))
    parser.add_argument(
        "--models", type=lambda names: names.split(","), default=MODELS, help=f"some of {','.join(MODELS)}"
    )
    parser.add_argument("--cases", type=int, metavar="N", help="score only N cases of each set, for a quick look")
    parser.add_argument(
        "--plots", type=Path, metavar="FOLDER", help=f"draw the {plots.PLOTTED} worst social forecasts of pretrained"
    )
    options = parser.parse_intermixed_args(arguments)
    for given, known in (options.parts, PARTS), (options.models, MODELS):
        if unknown := set(given) - set(known):
            parser.error(f"{unknown.pop()} is not one of {', '.join(known)}")
    if options.cases is not None and options.cases < 1:
        parser.error("--cases must be at least 1")
    if options.plots and not (SHORT_RANGE in options.parts and DEFAULT_MODEL in options.models):
        parser.error(f"--plots needs the part {SHORT_RANGE} and the model {DEFAULT_MODEL}")
    if CHRONOS in options.models and not find_spec("chronos"):
        parser.error(f"{CHRONOS} needs the foundation extra: run make bench-foundation, or leave it out of --models")
    return options
