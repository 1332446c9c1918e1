"""The networks that ship in the wheel, one ONNX file for each frequency. `make pretrained` writes them."""

import hashlib
import math
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from hybridcast_online.bundles.onnx_network import load_network
from hybridcast_online.models.pretrained.features import Inputs
from hybridcast_online.pooling import Singles

FOLDER = Path(__file__).with_name("onnx")
_MOST_STEPS = 26_000  # Series times steps in one run, so that the network's layers stay in the CPU's cache.


class BuiltInNetwork:
    """`edition` is a digest of the weights, by which a worker tells that an upgrade has changed them."""

    def __init__(self, data: bytes) -> None:
        self.edition = hashlib.sha256(data).hexdigest()[:8]
        self._session = load_network(data)

    def __call__(self, inputs: Inputs) -> list[Singles]:
        """The fields of `training.networks.pretrained.Outputs`."""
        _, steps, series = inputs.seasons.shape
        if series == 1:  # onnxruntime rounds a batch of one series differently.
            return [output[:1] for output in self(Inputs._make(field.repeat(2, axis=-1) for field in inputs))]
        runs, fields = math.ceil(series * steps / _MOST_STEPS), inputs._asdict()
        parts = [
            self._session.run(
                None, {name: np.ascontiguousarray(field[..., first:end]) for name, field in fields.items()}
            )
            for first, end in pairwise(series * run // runs for run in range(runs + 1))
        ]
        return [np.concatenate(output) for output in zip(*parts, strict=True)]


@cache
def built_in_network(frequency: str) -> BuiltInNetwork:
    return BuiltInNetwork((FOLDER / f"{frequency}.onnx").read_bytes())
