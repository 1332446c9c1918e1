"""Forecasting every node on its own, and then making the forecasts add up."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, ratio
from hybridcast_online.bands import HI80, INTERVALS, LO80, LO95, POINT
from hybridcast_online.hierarchy.members import Nodes
from hybridcast_online.hierarchy.methods import reconcile
from hybridcast_online.predictor import Predictor


class BaseForecasts(NamedTuple):
    nodes: Nodes
    bands: Floats  # (nodes, BANDS, horizon)
    errors: Floats | None  # (nodes, periods): the latest, one step ahead

    def reconciled(self, method: str) -> Floats:
        """Return the reconciled bands.

        Each interval moves with its forecast. A cell that has never been negative is not forecast below zero.
        """
        if method == "none":
            return self.bands
        summing, centre = self.nodes.hierarchy.summing, self.bands[:, POINT]
        floor = np.where(self.nodes.negative, -np.inf, 0.0)[:, None]
        # The model's own variance, since a young series has no errors to measure. The floor may have cut the low side.
        reach = self.bands[:, HI80, 0] - centre[:, 0]
        cells = reconcile(method, summing, centre, ratio(reach, reach.max()) ** 2, self.errors)
        sums = summing @ np.maximum(cells, floor[-len(cells) :])

        bands = self.bands - centre[:, None]
        for low, high in INTERVALS.values():
            np.minimum(bands[:, low], -bands[:, high], out=bands[:, low], where=self.bands[:, low] <= floor)
        bands[:, LO95] = np.minimum(bands[:, LO95], bands[:, LO80])
        bands += sums[:, None]
        return np.maximum(bands, floor[:, None], out=bands)


def base_forecasts(
    predictor: Predictor, nodes: Nodes, methods: Sequence[str], advanced: Callable[[int], None] | None = None
) -> BaseForecasts:
    """Forecast every node on its own. Recent errors are computed only if `methods` includes `mint`."""
    origins = [nodes.origin] * len(nodes.states)
    bands = predictor.bands(nodes.states, origins, advanced)
    if "mint" not in methods:
        return BaseForecasts(nodes, bands, None)
    errors = predictor.recent_errors(nodes.states, origins)
    memory = errors.shape[1]
    for node_errors, state in zip(errors, nodes.states, strict=True):  # From the latest values to the latest periods.
        if not (seen := ~np.isnan(state.counts.between(nodes.origin + 1 - memory, nodes.origin + 1))).all():
            node_errors[seen], node_errors[~seen] = node_errors[memory - seen.sum() :].copy(), np.nan
    return BaseForecasts(nodes, bands, errors)
