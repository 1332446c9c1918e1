"""`de4s`: Holt's level and trend, times the seasonal structures as the forward probabilities weigh them."""

import numpy as np

from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.models.base import Batch, Forecasts, Model, uncorrected
from hybridcast_online.models.papers.de4s import hmm, level
from hybridcast_online.models.papers.de4s.filter import LEVEL, PROBABILITIES, TREND, RegimeFilter
from hybridcast_online.models.papers.de4s.structures import Structures, at_places, places
from hybridcast_online.series.spec import Spec


class De4s(Model):
    """A level times a seasonal structure, where a hidden Markov chain with transitions A picks the structure k:

        level, trend = Holt's damped smoothing of the mean over the latest season
        effect = log(y / level + FLOOR)  ~  N(means[k, place], deviations[k, place]^2)
        forecast[h] = (level + (phi + ... + phi^h) trend) * (exp(sum over k of (p A^h)[k] means[k, place]) - FLOOR)

    p (series, structures) holds the forward probabilities at the origin, `means` and `deviations` are (structures,
    season) for each series, and phi is `level.damping`. A series that has been negative falls back to the base model.

    See Mana, "Time Series Forecasting with Memorized Seasonal Structures". The paper has no intervals, so these start
    from the widths of the base model's.
    """

    def __init__(self, bundle: Bundle, spec: Spec) -> None:
        self._filter, self._spec = RegimeFilter(Structures(bundle, spec), spec), spec

    def propose(self, batch: Batch) -> Forecasts:
        rows, vectors, filters = self._filter.advance(batch.frame)
        steps = np.arange(1, self._spec.horizon + 1)
        levels = vectors[:, [LEVEL]] + vectors[:, [TREND]] * np.cumsum(level.damping(self._spec.season) ** steps)
        effects = at_places(rows, "means", places(batch.frame.origins[:, None] + steps, self._spec))
        chances, centre = vectors[:, PROBABILITIES], np.empty_like(levels)
        for at in range(len(steps)):
            chances = hmm.moved(chances, rows["transitions"])
            centre[:, at] = levels[:, at] * level.factors((chances * effects[:, at]).sum(axis=1))
        bands = batch.base.bands + (centre - batch.base.local)[:, None]
        # A level that lags a rise or a fall by half a season must not make a trend look certain.
        apart = np.abs((centre - batch.base.local)[:, : self._spec.growth_span].mean(axis=1))
        return uncorrected(bands, batch.base.spread + 2 * apart, batch.floor[:, 0] == 0, filters)
