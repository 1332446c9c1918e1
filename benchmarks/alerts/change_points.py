"""The onsets of level shifts against the change points that the Turing Change Point Dataset's annotators marked."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks import data
from benchmarks.alerts.common import raised
from benchmarks.parts import header, row
from hybridcast_online.alerts import level_shift
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.spec import Spec
from hybridcast_online.tables.panel import Column, Panel

MARGIN = 5
FIRST = 104_000  # Some week, since not every series has dates.


def onsets(validation: bool) -> Iterator[str]:
    if validation:
        yield "This set has no validation part."
        return
    series, spec = data.change_points(), Spec.of(Grid(), season=1)
    counts = {name: Column(FIRST + np.arange(len(values)), values) for name, (values, _) in series.items()}
    found = raised(level_shift.KIND, Panel(spec.grid, counts, {}), FIRST, Predictor(spec), Policy())
    yield header("Series", "Alerts", "F1", "F1 of never alerting")
    scores = []
    for name, (_, marked) in series.items():
        scores.append([f1([alert.onset - FIRST for alert in found[name]], marked), f1([], marked)])
        yield row([f"`{name}`", str(len(found[name])), *(f"{score:.3f}" for score in scores[-1])])
    mean_f1, never = np.mean(scores, axis=0)
    yield row(["Mean", "", f"{mean_f1:.3f}", f"{never:.3f}"])


def f1(found: Sequence[int], marked: Sequence[Sequence[int]]) -> float:
    """As van den Burg and Williams (2020): precision against all annotators together, and recall against each.

    The start of a series counts as a change point for everyone.
    """
    detected, truths = {0, *found}, [{0, *points} for points in marked]
    precision = _matches(set.union(*truths), detected) / len(detected)
    recall = float(np.mean([_matches(truth, detected) / len(truth) for truth in truths]))
    return 2 * precision * recall / (precision + recall)


def _matches(truth: set[int], found: set[int]) -> int:
    """How many true points have a found one within the margin, each used once."""
    left = set(found)
    for point in sorted(truth):
        if near := sorted((abs(onset - point), onset) for onset in left if abs(onset - point) <= MARGIN):
            left.remove(near[0][1])
    return len(found) - len(left)
