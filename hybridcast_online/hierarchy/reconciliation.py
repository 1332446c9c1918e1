"""From a hierarchy's histories to its final bands. Files, backtests and the stream all take this path."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import msgspec

from hybridcast_online.arrays import Floats
from hybridcast_online.hierarchy import AUTO, UNRECONCILED
from hybridcast_online.hierarchy.choice import CANDIDATES, choose_method
from hybridcast_online.hierarchy.forecasting import base_forecasts
from hybridcast_online.hierarchy.intervals import calibrated_offsets
from hybridcast_online.hierarchy.members import Nodes
from hybridcast_online.hierarchy.replay import Replayer, replay_origins
from hybridcast_online.models.registry import DEFAULT_MODEL
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.periods import parse_moment

Progress = Callable[[str, int], Callable[[int], None]]  # Takes a task's name and size, and returns its counter.


class Reconciled(NamedTuple):
    method: str  # The one that was used, so never `auto`.
    bands: Floats  # (nodes, BANDS, horizon)
    reason: str | None = None  # Why `auto` chose it, as a clause.


def reconcile_hierarchy(
    predictor: Predictor,
    nodes: Nodes,
    asked: Sequence[str],
    progress: Progress = lambda name, size: lambda done: None,
    replayer: Replayer | None = None,
) -> dict[str, Reconciled]:
    """Forecast every node, and return the result of each method in `asked`, which may include `auto`.

    A bundle that was trained on the replayed periods would look surer there than it is. The built-in model is then
    replayed in its place, and its calibrated intervals go around the bundle's forecasts. A `replayer` that is passed
    again saves work, and changes no result.
    """
    predictor = predictor.without_bounds()  # A sum may pass the bounds of its members.
    methods = [method for method in CANDIDATES if method in asked or AUTO in asked]
    size, origins = len(nodes.states), replay_origins(nodes, predictor.spec)
    replayed, replays = predictor, []
    if methods and origins:  # First, so that the replays' memory is free again before the full horizon needs it.
        if _trained_after(predictor, origins[0]):
            replayed = Predictor(predictor.spec, DEFAULT_MODEL)
        advanced = progress(f"Replaying earlier periods with {replayed.model}", size * len(origins))
        replays = (replayer or Replayer()).replay(replayed, nodes, methods, advanced)

    results, choice = {}, choose_method(replays) if AUTO in asked else None
    used = {name: choice.method if choice and name == AUTO else name for name in asked}
    base = base_forecasts(predictor, nodes, list(used.values()), progress(f"Forecasting with {predictor.model}", size))
    widths_from = base
    if replays and replayed is not predictor:
        # Copies, or the nodes would lose the bundle's filters.
        copies = [msgspec.structs.replace(node) for node in nodes.states]
        advanced = progress(f"Finding intervals with {replayed.model}", size)
        widths_from = base_forecasts(replayed, replace(nodes, states=copies), [], advanced)

    for name, method in used.items():
        if method == UNRECONCILED:
            results[name] = Reconciled(method, base.bands)
            continue
        offsets = calibrated_offsets(widths_from.offsets(), nodes.hierarchy.levels, replays, method)
        results[name] = Reconciled(method, base.reconciled(method, offsets))
    if choice:
        stand_in = f" (replayed with {replayed.model}, since the bundle has seen them)" * (widths_from is not base)
        results[AUTO] = results[AUTO]._replace(reason=choice.reason + stand_in)
    return results


def _trained_after(predictor: Predictor, period: int) -> bool:
    training = predictor.bundle and predictor.bundle.manifest.training
    return bool(training and predictor.spec.grid.nearest(parse_moment(training.last)) > period)
