"""Writing a trained network as the ONNX file that ships in the wheel."""

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper

from hybridcast_online.models.pretrained.features import Inputs
from training.networks import fitting
from training.networks.pretrained import Network, Outputs

_SMALLEST_HALVED = 1000  # Values. Biases and constants keep their precision, and take little room.


def exported(network: Network, sample: Inputs) -> bytes:
    """For any number of series and signals. `sample` gives the other sizes."""
    shapes = {name: field.shape[:-1] for name, field in sample._asdict().items()} | {
        "signals": (len(sample.signals), 2)
    }
    shapes |= {name: (shapes[name][0], network.year) for name in ("seasons", "scatters")}
    inputs, series = {name: torch.zeros(*shape, 3) for name, shape in shapes.items()}, torch.export.Dim("series")
    axes = {name: {len(shape): series} for name, shape in shapes.items()}
    axes["signals"][1] = torch.export.Dim("signal_count")
    model = fitting.onnx_model(network, inputs, axes, Outputs._fields)
    _halve_weights(model.graph)
    return bytes(model.SerializeToString())


def _halve_weights(graph: onnx.GraphProto) -> None:
    """Store the matrices in half precision. onnxruntime casts them back once, as it loads the file.

    The interpolation between the knots is left whole: its rows must add up to 1, since it carries the biases.
    """
    for stored in graph.initializer:
        weights, name = numpy_helper.to_array(stored), stored.name
        if weights.dtype == np.float32 and weights.size >= _SMALLEST_HALVED and name != "interpolation":
            stored.CopyFrom(numpy_helper.from_array(weights.astype(np.float16), f"{name}.half"))
            graph.node.insert(0, helper.make_node("Cast", [stored.name], [name], to=onnx.TensorProto.FLOAT))
