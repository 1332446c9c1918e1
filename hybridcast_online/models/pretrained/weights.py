"""The networks that ship in the wheel, one ONNX file for each frequency. `make pretrained` writes them."""

import hashlib
import math
from functools import cache
from pathlib import Path

import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.bundles.onnx_network import load_network
from hybridcast_online.models.pretrained.features import Inputs

FOLDER = Path(__file__).with_name("onnx")
_MOST_STEPS = 10_000  # Series times steps in one run, so that the network's layers stay in the CPU's cache.


class BuiltInNetwork:
    """`edition` is a digest of the weights, by which a worker tells that an upgrade has changed them."""

    def __init__(self, data: bytes) -> None:
        self.edition = hashlib.sha256(data).hexdigest()[:8]
        self._session = load_network(data)

    def __call__(self, inputs: Inputs) -> list[Floats]:
        """The fields of `training.networks.pretrained.Outputs`."""
        series, steps, _ = inputs.seasons.shape
        rows = np.arange(max(series, 2)) % series  # onnxruntime rounds a batch of one row differently.
        parts = [
            self._session.run(None, {name: field[part] for name, field in inputs._asdict().items()})
            for part in np.array_split(rows, math.ceil(series * steps / _MOST_STEPS))
        ]
        return [np.concatenate(output, dtype=np.float64)[:series] for output in zip(*parts, strict=True)]


@cache
def built_in_network(frequency: str) -> BuiltInNetwork:
    return BuiltInNetwork((FOLDER / f"{frequency}.onnx").read_bytes())
