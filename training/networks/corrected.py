"""The compact corrector, and its training."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from hybridcast_online.arrays import ratio
from hybridcast_online.bundles.bundle import NETWORK_FILE
from hybridcast_online.models.correctors.corrected_features import SERIES_FEATURES, SIGNAL_FEATURES, corrector_features
from hybridcast_online.series.spec import Spec
from training.base import Draft, Run, signals_of
from training.examples import collect
from training.networks import fitting
from training.validation import holdout
from training.validation.stretches import Stretch

BATCH = 128
FEWEST_STEPS = 600
EPOCHS = 1.5
PENALTY = 2e-3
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


def learn(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Draft:
    """Minimise the absolute error, in units of each example's typical one. Each member draws its own batches."""
    device, signals, parts = fitting.prepare(run), signals_of(stretches), []
    for examples in collect(holdout.lowest_keys(stretches, spec), spec, run):
        features = corrector_features(examples.stretch.frame(spec), examples.bands, signals)
        arrays = (
            features.inputs,
            ratio(features.unit, features.noise[:, None]),
            ratio(examples.errors, features.noise[:, None], np.nan),
        )
        parts.append([fitting.tensor(array, device) for array in arrays])
    inputs, unit, errors = (torch.cat(part) for part in zip(*parts, strict=True))
    network = CompactCorrector(inputs, spec.horizon).to(device)
    known, errors = ~errors.isnan(), errors.nan_to_num()

    def loss() -> Tensor:
        rows = torch.randint(len(inputs), (MEMBERS, BATCH), device=device)
        batch = inputs[rows]
        present = torch.rand(MEMBERS, BATCH, len(signals), device=device) > fitting.SIGNAL_DROPOUT
        batch[..., SERIES_FEATURES:] *= present.repeat_interleave(SIGNAL_FEATURES, dim=-1)
        misses = network.members(batch) * unit[rows] - errors[rows]
        return fitting.known_mean(misses.abs(), known[rows]) + PENALTY * network.penalty()

    schedule = fitting.Schedule(max(FEWEST_STEPS, int(EPOCHS * len(inputs) / BATCH)), 3e-3)
    fitting.descend(network.parameters(), loss, schedule, run, f"Training {name}")
    return Draft({NETWORK_FILE: fitting.export(network, (inputs.shape[1],))}, signals=signals)
