"""The weights of `ensemble`, learnt from features of each series as in FFORMA (Montero-Manso and others, 2020).

    weights = softmax(tanh(traits W + b) V + c),        forecast = base + sum of weight * (member - base)

The network maps the traits (series, traits) to the members' weights (series, members).
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from hybridcast_online.arrays import Floats
from hybridcast_online.models.base import Forecasts
from hybridcast_online.models.correctors.blend import series_traits
from hybridcast_online.series.spec import Spec
from training.base import Run
from training.networks import fitting
from training.networks.layers import starting_at_zero
from training.validation.tuning import Tuning

HIDDEN = 32
BATCH = 256
SCHEDULE = fitting.Schedule(steps=400, rate=1e-2)
PENALTY = 0.5  # Divided by the number of series, so that a few get nearly the same weights.


class Weights(nn.Module):
    """A softmax over the base model and the members. The base's own weight is what the output leaves of 1."""

    centre: Tensor
    scale: Tensor

    def __init__(self, traits: Tensor, members: int) -> None:
        super().__init__()
        self.register_buffer("centre", traits.mean(dim=0))
        self.register_buffer("scale", traits.std(dim=0, correction=0).clamp(min=0.1))
        self.hidden = nn.Sequential(nn.Linear(traits.shape[1], HIDDEN), nn.Tanh(), nn.Dropout(0.2))
        self.output = starting_at_zero(nn.Linear(HIDDEN, 1 + members))

    def forward(self, features: Tensor) -> Tensor:
        logits: Tensor = self.output(self.hidden((features - self.centre) / self.scale))
        return logits.softmax(dim=1)[:, 1:]


def learn(tuning: Tuning, forecasts: Sequence[list[Forecasts]], spec: Spec, run: Run) -> bytes:
    """Train the weights on each member's `forecasts` of the validation periods, and return the network as ONNX."""
    parts = zip(tuning.base_forecasts(), zip(*forecasts, strict=True), strict=True)
    traits = np.concatenate([series_traits(done.frame, done.forecasts, members) for done, members in parts])
    return learn_weights(traits, tuning.moves(forecasts), tuning.errors, tuning.series, run)


def learn_weights(traits: Floats, moves: Floats, errors: Floats, series: int, run: Run) -> bytes:
    """Minimise the blend's absolute error, from the members' distances to the base (origins, members, horizon) and the
    base's errors (origins, horizon). FFORMA minimises the members' weighted errors, which leans to a single one.
    """
    device = fitting.prepare(run)
    inputs, pulls, targets = (fitting.tensor(array, device) for array in (traits, moves, errors))
    network = Weights(inputs, moves.shape[1]).to(device)

    def loss() -> Tensor:
        rows = torch.randint(len(inputs), (BATCH,), device=device)
        misses = (network(inputs[rows])[..., None] * pulls[rows]).sum(dim=1) - targets[rows].nan_to_num()
        size = sum(parameter.square().sum() for parameter in network.parameters())
        return fitting.known_mean(misses.abs(), ~targets[rows].isnan()) + PENALTY * 0.01 * size / series

    fitting.descend(network.parameters(), loss, SCHEDULE, run, "Learning the weights")
    return fitting.export(network, traits.shape[1:])
