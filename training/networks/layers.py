"""Layers that several networks use."""

import numpy as np
import torch
from torch import Tensor, nn

from hybridcast_online.arrays import Floats
from hybridcast_online.series.spec import Spec

_KNOTS = 5


def starting_at_zero(layer: nn.Linear) -> nn.Linear:
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


class Averages(nn.Module):
    """A linear layer from a window (series, length) to the horizon, with its weights tied to a few averages.

    They are of the latest values, of the same place in earlier cycles, and of where those cycles stood at this point.
    A free layer needs thousands of series to find these, and the rest of a network starts from them.
    """

    averages: Tensor
    basis: Tensor

    def __init__(self, length: int, spec: Spec) -> None:
        super().__init__()
        steps = np.arange(spec.horizon)
        now = np.full(spec.horizon, length)
        averages = [_mean(now - span, now, length) for span in (1, 2, 4, 13, max(spec.season, 26))]
        for lag in (round(cycle.length) for cycle in spec.cycles):
            for cycles in range(min(3, length // lag)):
                then = now - lag * (steps // lag + 1 + cycles)
                averages += [_mean(then + steps - half, then + steps + half + 1, length) for half in (0, 2, 5)]
                averages += [_mean(then - span, then, length) for span in (1, 4, 13)]
        knots = np.linspace(0, np.sqrt(max(spec.horizon - 1, 1)), _KNOTS)
        basis = np.array([np.interp(np.sqrt(steps), knots, row) for row in np.eye(_KNOTS)])
        self.register_buffer("averages", torch.tensor(np.array(averages), dtype=torch.float32))
        self.register_buffer("basis", torch.tensor(basis, dtype=torch.float32))
        self.shares = nn.Parameter(torch.zeros(len(averages), _KNOTS))

    def forward(self, window: Tensor) -> Tensor:
        weights = ((self.shares @ self.basis)[:, None] * self.averages).sum(dim=0)
        mean = window.mean(dim=1, keepdim=True)
        return mean + (window - mean) @ weights


def _mean(starts: Floats, ends: Floats, length: int) -> Floats:
    """(length, horizon): for each step, the weights of a mean over what the window has of a span of periods."""
    periods = np.arange(length)[:, None]
    inside = (periods >= starts) & (periods < ends)
    return np.asarray(inside / np.maximum(inside.sum(axis=0), 1))
