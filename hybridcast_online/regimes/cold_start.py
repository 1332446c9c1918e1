"""A forecast for a series that has yet to see a season, from the structures of those that have."""

import numpy as np
from scipy.special import softmax

from hybridcast_online.arrays import Floats, Mask, observed_mean, ratio
from hybridcast_online.models.base import Batch
from hybridcast_online.regimes import level
from hybridcast_online.regimes.structures import Rows, at_places, places
from hybridcast_online.spec import Spec
from hybridcast_online.windows import recent

LEVEL_MEMORY = 0.15  # Of a season.
MOST_RISE = 3.0  # Times the largest value so far.


def borrow(batch: Batch, pooled: Rows, spec: Spec) -> tuple[Mask, Floats]:
    """Which series are young enough, and (series, horizon): what to add to their forecasts.

    Each structure counts by how common it is and how well its shape fits the values so far, at their own level.
    """
    young = ~batch.warm & (batch.extremes[:, 0] >= 0) & (batch.extremes[:, 0] < batch.extremes[:, 1])
    moves, chosen = np.zeros_like(batch.base.local), np.flatnonzero(young).tolist()
    if not chosen:
        return young, moves
    origins, rows = [batch.origins[at] for at in chosen], pooled.repeat(len(chosen))
    values = recent([batch.states[at] for at in chosen], origins, spec.season, spec)
    steps = np.arange(1 - spec.season, spec.horizon + 1)
    past, ahead = np.split(places(np.array(origins)[:, None] + steps, spec), [spec.season], axis=1)

    # From here on, (series, structures, periods).
    means, deviations = (at_places(rows, field, past).swapaxes(1, 2) for field in ("means", "deviations"))
    misses = level.effects(values, observed_mean(values)[:, None])[:, None] - means
    fits = np.nansum(((misses - observed_mean(misses)[:, :, None]) / deviations) ** 2, axis=2)
    chances = softmax(np.log(rows["initial"] + 1e-300) - fits / 2, axis=1)

    memory = np.exp(steps[: spec.season] / (LEVEL_MEMORY * spec.season)) * ~np.isnan(values)[:, None]
    levels = ratio(np.nansum(memory * values[:, None], axis=2), (memory * (level.factors(means) + 0.01)).sum(axis=2))
    paths = np.einsum("sk,shk->sh", chances * levels, level.factors(at_places(rows, "means", ahead)))
    moves[chosen] = np.minimum(paths, MOST_RISE * batch.extremes[chosen, 1:]) - batch.base.local[chosen]
    return young, moves
