"""`hermes-<local>`: a local model, corrected by one LSTM for all series (David, Bellot and Le Corff, 2023)."""

from collections.abc import Sequence

import numpy as np

from hybridcast_online.arrays import Floats, ratio
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.bundles.onnx_network import Network
from hybridcast_online.frame import Frame
from hybridcast_online.models.base import Batch, Forecasts, Model
from hybridcast_online.models.local import LOCAL_MODELS
from hybridcast_online.models.papers.classical.model import RECURSIONS, Estimated
from hybridcast_online.models.windows import mean_size, signal_shares
from hybridcast_online.series.spec import Spec

PREFIX = "hermes-"
NAMES = [PREFIX + local for local in (*LOCAL_MODELS, *RECURSIONS)]


def residual_window(frame: Frame, local: Floats, signals: Sequence[str], length: int) -> tuple[Floats, Floats]:
    """The LSTM's inputs (series, length, 1 + signals), and the scale (series, 1) of its inputs and outputs.

    The first channel is the window less the local forecast (series, horizon), repeated from the window's start.
    """
    values = frame.recent(length)
    scale = mean_size(values)
    residuals = ratio(values - local[:, np.arange(length) % local.shape[1]], scale).clip(-10, 10)
    return np.dstack([residuals, signal_shares(frame, values, signals)]), scale


class Hermes(Model):
    """A local forecast, plus an LSTM's correction in units of the window's mean absolute value:

        forecast = local + weight * scale * LSTM(z, signal shares),     z = (y - repeated local forecast) / scale

    The LSTM maps `residual_window` (series, context, 1 + signals) to (series, horizon). The intervals move with the
    forecast. See "HERMES: Hybrid Error-corrector Model with inclusion of External Signals for nonstationary fashion
    time series".
    """

    def __init__(self, bundle: Bundle, spec: Spec) -> None:
        manifest = bundle.manifest
        name = manifest.model.removeprefix(PREFIX)
        self._local = Estimated(bundle, spec, name) if name in RECURSIONS else None
        self._length, self._weight = manifest.context, manifest.correction_weight
        self._network = Network(bundle, (self._length, 1 + len(manifest.signals)), (spec.horizon,))
        self.signals = manifest.signals

    def propose(self, batch: Batch) -> Forecasts:
        local = self._local.forecast(batch) if self._local else batch.base._replace(served=batch.frame.warm)
        inputs, scale = residual_window(batch.frame, local.local, self.signals, self._length)
        full, blind = self._network.with_and_without_signals(inputs, first_signal=1)
        return local.corrected(self._weight * scale * full, self._weight * scale * blind)
