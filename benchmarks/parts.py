"""Running the parts of a benchmark, each of which yields lines of Markdown."""

import argparse
from collections.abc import Callable, Iterable, Mapping


def run(about: str | None, parts: Mapping[str, Callable[..., Iterable[str]]], validation: bool = True) -> None:
    """With `validation` there is such a flag, and each part is told of it."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART", help=", ".join(parts))
    if validation:
        parser.add_argument("--validation", action="store_true", help="score the periods before the test periods")
    options = vars(parser.parse_args())
    names = options.pop("parts")
    if unknown := set(names) - set(parts):
        parser.error(f"{unknown.pop()} is not one of {', '.join(parts)}")
    for name in names:
        print(f"\n### `{name}`\n")
        for line in parts[name](*options.values()):
            print(line, flush=True)


def header(*cells: str) -> str:
    return f"{row(cells)}\n|{'---|' * len(cells)}"


def row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"
