"""`esrnn` and `estransformer`: a network that forecasts what exponential smoothing leaves of each series."""

import numpy as np

from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.bundles.onnx_network import Network
from hybridcast_online.models.base import Batch, Forecasts, Model
from hybridcast_online.models.papers.classical.filter import ROW, EstimatedFilter
from hybridcast_online.models.papers.classical.smoothing import Smoothing
from hybridcast_online.series.spec import Spec


class EsRnn(Model):
    """Exponential smoothing gives each series' level and season, and one network for all series gives the trend:

        forecast[h] = level * season[h] * exp(network(x)[h]),       x = log(y / season / level)

    x is (series, context), and the network's output (series, horizon). The network is a dilated LSTM for `esrnn` (Smyl,
    2020), and a transformer for `estransformer` (Truong and others, "Hybrid Transformer and Holt-Winter's Method for
    Time Series Forecasting"). The intervals keep the widths of the base model's.
    """

    def __init__(self, bundle: Bundle, spec: Spec) -> None:
        self._network = Network(bundle, (bundle.manifest.context,), (spec.horizon,))
        self._smoothing = Smoothing(spec, bundle.manifest.context)
        self._filter = EstimatedFilter(bundle, self._smoothing, spec)

    def propose(self, batch: Batch) -> Forecasts:
        known, vectors, filters = self._filter.advance(batch.frame)
        smoothed = self._filter.path(vectors[:, ROW:])
        growth = np.exp(self._network(self._smoothing.inputs(vectors[:, ROW:])))
        local, centre = batch.base.local.copy(), batch.base.local.copy()
        local[known], centre[known] = (self._filter.restore(vectors, path) for path in (smoothed, smoothed * growth))
        shift = centre - batch.base.local
        return batch.base.corrected(shift, shift)._replace(local=local, served=known, filters=filters)
