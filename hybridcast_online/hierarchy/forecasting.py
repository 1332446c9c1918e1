"""Forecasting every node on its own, and then making the forecasts add up."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, ratio
from hybridcast_online.hierarchy.members import Nodes
from hybridcast_online.hierarchy.methods import reconcile
from hybridcast_online.models.local.harmonic.step_detection import MEMORY
from hybridcast_online.predictor import Predictor


class BaseForecasts(NamedTuple):
    nodes: Nodes
    bands: Floats  # (nodes, BANDS, horizon)
    errors: Floats | None  # (nodes, periods): the latest, one step ahead

    def reconciled(self, method: str) -> Floats:
        """The bands, each interval moved with its forecast. A cell that was never negative is held at zero."""
        if method == "none":
            return self.bands
        summing, centre = self.nodes.hierarchy.summing, self.bands[:, 0]
        floor = np.where(self.nodes.negative, -np.inf, 0.0)[:, None]
        # The model's own variance, since a young series has no errors to measure. The floor may have cut the low side.
        reach = self.bands[:, 2, 0] - centre[:, 0]
        cells = reconcile(method, summing, centre, ratio(reach, reach.max()) ** 2, self.errors)
        sums = summing @ np.maximum(cells, floor[-len(cells) :])

        bands = self.bands - centre[:, None]
        for low, high in (1, 2), (3, 4):
            np.minimum(bands[:, low], -bands[:, high], out=bands[:, low], where=self.bands[:, low] <= floor)
        bands[:, 3] = np.minimum(bands[:, 3], bands[:, 1])
        bands += sums[:, None]
        return np.maximum(bands, floor[:, None], out=bands)


def base_forecasts(
    predictor: Predictor, nodes: Nodes, methods: Sequence[str], advanced: Callable[[int], None] | None = None
) -> BaseForecasts:
    """With whatever these methods need."""
    origins = [nodes.origin] * len(nodes.states)
    bands = predictor.bands(nodes.states, origins, advanced)
    if "mint" not in methods:
        return BaseForecasts(nodes, bands, None)
    errors = predictor.recent_errors(nodes.states, origins)
    for own, state in zip(errors, nodes.states, strict=True):  # From the latest values to the latest periods.
        if not (seen := ~np.isnan(state.counts.between(nodes.origin + 1 - MEMORY, nodes.origin + 1))).all():
            own[seen], own[~seen] = own[MEMORY - seen.sum() :].copy(), np.nan
    return BaseForecasts(nodes, bands, errors)
