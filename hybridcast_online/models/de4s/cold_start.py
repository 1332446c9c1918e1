"""A forecast for a series that has yet to see a season, from the structures of those that have."""

import numpy as np
from scipy.special import softmax

from hybridcast_online.arrays import Floats, Mask, observed_mean, padded
from hybridcast_online.models.base import Batch
from hybridcast_online.models.de4s import level
from hybridcast_online.models.de4s.structures import Rows, at_places, places
from hybridcast_online.models.local.base import LocalModel
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.windows import recent

MOST_RISE = 3.0  # Times the largest value so far.


def borrow(batch: Batch, pooled: Rows, model: LocalModel, spec: Spec) -> tuple[Mask, Floats]:
    """Which series are young enough, and (series, horizon): what to add to their forecasts.

    Each structure counts by how common it is and how well its shape fits the values so far, at their own level.
    Their blend is divided out, `model` forecasts what is left, and the blend is put back.
    """
    young = ~batch.warm & (batch.extremes[:, 0] >= 0) & (batch.extremes[:, 0] < batch.extremes[:, 1])
    moves, chosen = np.zeros_like(batch.base.local), np.flatnonzero(young).tolist()
    if not chosen:
        return young, moves
    origins, rows, season = [batch.origins[at] for at in chosen], pooled.repeat(len(chosen)), spec.season
    values = recent([batch.states[at] for at in chosen], origins, season, spec)
    where = places(np.array(origins)[:, None] + np.arange(1 - season, spec.horizon + 1), spec)

    # (series, structures, periods)
    means, deviations = (at_places(rows, field, where).swapaxes(1, 2) for field in ("means", "deviations"))
    misses = level.effects(values, observed_mean(values)[:, None])[:, None] - means[:, :, :season]
    fits = np.nansum(((misses - observed_mean(misses)[:, :, None]) / deviations[:, :, :season]) ** 2, axis=2)
    chances = softmax(np.log(rows["initial"] + 1e-300) - fits / 2, axis=1)
    past, ahead = np.split(level.factors(np.einsum("sk,skp->sp", chances, means)) + 0.01, [season], axis=1)

    left = [own[np.argmax(~np.isnan(own)) :] for own in values / past]
    paths = ahead * model.predict(model.fit(padded(left), np.array([len(own) for own in left]))).bands[:, 0]
    moves[chosen] = paths.clip(0, MOST_RISE * batch.extremes[chosen, 1:]) - batch.base.local[chosen]
    return young, moves
