"""Forecasting a series that is younger than a season, with seasonal structures pooled from older series."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from hybridcast_online.anomalies import find_anomalies
from hybridcast_online.arrays import Floats, Mask, observed_mean
from hybridcast_online.bands import POINT
from hybridcast_online.models.base import Batch, LocalModel
from hybridcast_online.models.papers.de4s import level
from hybridcast_online.models.papers.de4s.structures import Rows, at_places, places
from hybridcast_online.series.spec import Spec

MOST_RISE = 3.0  # Times the largest value so far.


def borrow(batch: Batch, pooled: Rows, model: LocalModel, spec: Spec) -> tuple[Mask, Floats]:
    """Return which series borrow a season (series,), and what to add to their forecasts (series, horizon).

        weight[k] = softmax(log initial[k] - squared standardised misses of structure k / 2)
        season = factors(sum over k of weight[k] * means[k]),       forecast = season * model(values / season)

    So a structure counts by how common it is, and by how well its shape fits the values so far at their own level.
    """
    least, greatest = batch.extremes.T
    young = ~batch.frame.warm & (least >= 0) & (least < greatest)
    moves, chosen = np.zeros_like(batch.base.local), np.flatnonzero(young)
    if not len(chosen):
        return young, moves
    frame, rows, season = batch.frame.take(chosen), pooled.repeat(len(chosen)), spec.season
    values = frame.recent(season)
    where = places(frame.origins[:, None] + np.arange(1 - season, spec.horizon + 1), spec)

    # (series, structures, periods)
    means, deviations = (at_places(rows, field, where).swapaxes(1, 2) for field in ("means", "deviations"))
    misses = level.effects(values, observed_mean(values)[:, None])[:, None] - means[:, :, :season]
    fits = np.nansum(((misses - observed_mean(misses)[:, :, None]) / deviations[:, :, :season]) ** 2, axis=2)
    chances = softmax(np.log(rows["initial"] + 1e-300) - fits / 2, axis=1)
    past, ahead = np.split(level.factors(np.einsum("sk,skp->sp", chances, means)) + 0.01, [season], axis=1)

    deseasonalised = replace(frame, values=values / past)
    paths = ahead * model.forecast(deseasonalised, find_anomalies(deseasonalised.values, spec)).bands[:, POINT]
    moves[chosen] = paths.clip(0, MOST_RISE * greatest[chosen, None]) - batch.base.local[chosen]
    return young, moves
