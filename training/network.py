"""The compact corrector, and its export."""

import logging
import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

MEMBERS = 4
HIDDEN = 32
KNOTS = 4
DROPOUT = 0.1


class CompactCorrector(nn.Module):
    """An ensemble of small networks, each a hidden layer beside a linear path:

        correction = tanh(0.1 * (gelu(x W + b) V + x U)) B

    B interpolates a few knots over the horizon, so the correction is smooth. V and U start at zero, so training starts
    from the local forecast. The hybrid of a local model and a global corrector is that of HERMES (David, Bellot and
    Le Corff, 2023), with pooled windows in place of its LSTM.
    """

    centre: Tensor
    scale: Tensor
    basis: Tensor

    def __init__(self, inputs: Tensor, horizon: int) -> None:
        """`inputs` (examples, features) are those to be trained on, and set the standardisation."""
        super().__init__()
        features = inputs.shape[1]
        self.register_buffer("centre", inputs.mean(dim=0))
        self.register_buffer("scale", inputs.std(dim=0, correction=0).clamp(min=0.05))
        knots = np.linspace(0, max(horizon - 1, 1), KNOTS)
        basis = np.array([np.interp(np.arange(horizon), knots, row) for row in np.eye(KNOTS)], np.float32)
        self.register_buffer("basis", torch.from_numpy(basis))
        self.hidden = nn.Parameter(0.5 * torch.randn(MEMBERS, features, HIDDEN) / features**0.5)
        self.bias = nn.Parameter(torch.zeros(MEMBERS, 1, HIDDEN))
        self.output = nn.Parameter(torch.zeros(MEMBERS, HIDDEN, KNOTS))
        self.linear = nn.Parameter(torch.zeros(MEMBERS, features, KNOTS))

    def members(self, features: Tensor) -> Tensor:
        """(members or 1, examples, features) to (members, examples, horizon)."""
        inputs = nn.functional.dropout((features - self.centre) / self.scale, DROPOUT, self.training)
        knots = nn.functional.gelu(inputs @ self.hidden + self.bias) @ self.output + inputs @ self.linear
        return torch.tanh(0.1 * knots) @ self.basis

    def forward(self, features: Tensor) -> Tensor:
        """(examples, features) to (examples, horizon)."""
        return self.members(features[None]).mean(dim=0)

    def penalty(self) -> Tensor:
        return (0.1 * self.hidden.square().sum() + self.output.square().sum() + self.linear.square().sum()) / MEMBERS


def export(network: CompactCorrector) -> bytes:
    """The network as ONNX, for batches of any size."""
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)  # It lists optional packages that it does not find.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        program = torch.onnx.export(
            network.eval(),
            (torch.zeros(2, len(network.centre)),),
            input_names=["features"],
            output_names=["correction"],
            dynamic_shapes=({0: torch.export.Dim("series")},),
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    model = program.model_proto
    # The exporter's notes hold the trainer's file paths, which would also make the bundle's id differ between machines.
    graph = model.graph
    parts: list[Any] = [model, graph, *graph.node, *graph.input, *graph.output, *graph.value_info]
    for part in parts:
        del part.metadata_props[:]
    return bytes(model.SerializeToString())
