"""`corrected`: the base model, with a smooth correction from pooled history and the signals."""

from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.bundles.onnx_network import Network
from hybridcast_online.models.base import Batch, Forecasts, Model
from hybridcast_online.models.correctors.corrected_features import SERIES_FEATURES, corrector_features, feature_count
from hybridcast_online.series.spec import Spec


class Corrected(Model):
    """A local model plus one network for all series, as in HERMES (David, Bellot and Le Corff, 2023):

        forecast = base + weight * unit * clip(network(features), -1, 1)
        unit = sqrt(half of the base's 80% interval * (|base| + 0.1 * mean absolute value))

    The network maps `corrector_features` (series, features) to (series, horizon). Where HERMES has an LSTM read every
    period, these features are means over blocks. The intervals move with the forecast.
    """

    def __init__(self, bundle: Bundle, spec: Spec) -> None:
        self._weight, self.signals = bundle.manifest.correction_weight, bundle.manifest.signals
        self._network = Network(bundle, (feature_count(self.signals),), (spec.horizon,))

    def propose(self, batch: Batch) -> Forecasts:
        features = corrector_features(batch.frame, batch.base.bands, self.signals)
        outputs = self._network.with_and_without_signals(features.inputs, SERIES_FEATURES)
        full, blind = (self._weight * features.unit * output.clip(-1, 1) for output in outputs)
        return batch.base.corrected(full, blind)._replace(served=batch.frame.warm)
