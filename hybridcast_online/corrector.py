"""Running a bundle's corrector, without torch."""

import numpy as np
from numpy.typing import NDArray

from hybridcast_online.arrays import Floats
from hybridcast_online.bundle import CORRECTOR_FILE, Bundle
from hybridcast_online.errors import HybridcastError
from hybridcast_online.features import SERIES_FEATURES, Features, feature_count
from hybridcast_online.networks import load_network


class Corrector:
    """The network is tried once on loading, so a bundle that cannot serve is refused before it has to."""

    def __init__(self, bundle: Bundle) -> None:
        self.signals = bundle.manifest.signals
        self._weight = bundle.manifest.correction_weight
        try:
            self._session = load_network(bundle.files[CORRECTOR_FILE])
            trial = self._run(np.zeros((2, feature_count(self.signals)), np.float32))
        except Exception as error:  # onnxruntime's errors share no narrower base.
            cause = " ".join(str(error).split()).rstrip(".")
            raise HybridcastError(f"The corrector of bundle {bundle.id} does not run: {cause}.") from None
        if trial.shape != (2, bundle.manifest.horizon) or not np.isfinite(trial).all() or not 0 <= self._weight <= 1:
            raise HybridcastError(f"The corrector of bundle {bundle.id} does not give a finite value for each step.")

    def corrections(self, features: Features) -> tuple[Floats, Floats]:
        """What to add to the local forecast (series, horizon): with the signals, and as if there were none."""
        blind = features.inputs.copy()
        blind[:, SERIES_FEATURES:] = 0
        # One run for both also avoids a batch of one row, which onnxruntime rounds differently.
        full, without = np.split(np.nan_to_num(self._run(np.vstack([features.inputs, blind]))).clip(-1, 1), 2)
        return self._weight * features.unit * full, self._weight * features.unit * without

    def _run(self, inputs: NDArray[np.float32]) -> Floats:
        return np.asarray(self._session.run(["correction"], {"features": inputs})[0], dtype=np.float64)
