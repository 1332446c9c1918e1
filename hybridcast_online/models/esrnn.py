"""`esrnn` and `estransformer`: a network that forecasts what exponential smoothing leaves of each series."""

import numpy as np

from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.bundles.onnx_network import Network
from hybridcast_online.models.base import Batch, Forecasts, Model
from hybridcast_online.models.classical.filter import ROW, EstimatedFilter
from hybridcast_online.models.classical.smoothing import Smoothing
from hybridcast_online.series.spec import Spec


class EsRnn(Model):
    """`forecast = level * season * exp(network)`. The intervals keep the widths of the base model's."""

    def __init__(self, bundle: Bundle, spec: Spec) -> None:
        self._network = Network(bundle, (bundle.manifest.context,), (spec.horizon,))
        self._smoothing = Smoothing(spec, bundle.manifest.context)
        self._filter = EstimatedFilter(bundle, self._smoothing, spec)
        self.caches = [self._filter.key]

    def propose(self, batch: Batch) -> Forecasts:
        known, vectors = self._filter.advance(batch.states, batch.origins)
        smoothed = self._filter.path(vectors[:, ROW:])
        growth = np.exp(self._network(self._smoothing.inputs(vectors[:, ROW:])))
        local, centre = batch.base.local.copy(), batch.base.local.copy()
        local[known], centre[known] = (self._filter.restore(vectors, path) for path in (smoothed, smoothed * growth))
        shift = centre - batch.base.local
        return batch.base.corrected(shift, shift)._replace(local=local, served=known)
