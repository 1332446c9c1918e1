"""`lagged`: the base model, pulled at each step towards simple forecasts. The design is this project's.

    pull = (simple forecast - base) / unit
    forecast = base + unit * 0.1 * sum of pull * gate(log(1 + |pulls|), traits)

The unit is half of the base model's 80% interval, and the gates are the outputs of a perceptron. The network maps
(series, horizon, pulls + traits) to (series, horizon). `hybridcast_online.models.correctors.lagged` builds its inputs.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from hybridcast_online.arrays import ratio
from hybridcast_online.bundles.bundle import NETWORK_FILE
from hybridcast_online.models.correctors.lagged import periods_read, step_inputs
from hybridcast_online.series.spec import Spec
from training.base import Draft, Run
from training.examples import collect
from training.networks import fitting
from training.networks.layers import starting_at_zero
from training.validation import holdout
from training.validation.stretches import Stretch

HIDDEN = 64
BATCH = 512
FEWEST_STEPS, MOST_STEPS = 400, 1500
ORIGINS_PER_STEP = 150  # Longer training learns the accidents of a small panel.
MOST_EXAMPLES = 600_000  # Each is one step from one origin.


class Gates(nn.Module):
    """Decides how far to follow each pull, with the same weights for every step.

    It sees the pulls' sizes and not their signs, so it cannot learn that series rose or fell in its training years.
    """

    def __init__(self, width: int, pulls: int) -> None:
        super().__init__()
        self._pulls = pulls
        hidden = nn.Linear(width, HIDDEN), nn.GELU(), nn.Linear(HIDDEN, HIDDEN), nn.GELU()
        self.layers = nn.Sequential(*hidden, starting_at_zero(nn.Linear(HIDDEN, pulls)))

    def forward(self, features: Tensor) -> Tensor:
        """(..., pulls + traits) to (...)."""
        pulls, traits = features[..., : self._pulls], features[..., self._pulls :]
        gates: Tensor = self.layers(torch.cat([(1 + pulls.abs()).log(), traits], dim=-1))
        return 0.1 * (gates * pulls).sum(dim=-1)


def learn(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Draft:
    """Minimise the absolute error, with each origin's in units of its mean interval."""
    device, sample = fitting.prepare(run), holdout.lowest_keys(stretches, spec)
    parts = []
    for examples in collect(holdout.thinned(sample, MOST_EXAMPLES // spec.horizon), spec, run):
        steps = step_inputs(examples.stretch.frame(spec).recent(periods_read(spec)), examples.bands, spec)
        errors, weights = (
            ratio(examples.errors, steps.unit, np.nan),
            ratio(steps.unit, steps.unit.mean(axis=1)[:, None]),
        )
        parts.append([fitting.tensor(part[~np.isnan(errors)], device) for part in (steps.inputs, errors, weights)])
    inputs, targets, example_weights = (torch.cat(part) for part in zip(*parts, strict=True))
    network = Gates(inputs.shape[1], steps.pulls).to(device)

    def loss() -> Tensor:
        rows = torch.randint(len(inputs), (BATCH,), device=device)
        misses: Tensor = network(inputs[rows]) - targets[rows]
        return (example_weights[rows] * misses.abs()).mean()

    if len(inputs):
        count = int(
            np.clip(sum(len(stretch.origins) for stretch in sample) // ORIGINS_PER_STEP, FEWEST_STEPS, MOST_STEPS)
        )
        fitting.descend(network.parameters(), loss, fitting.Schedule(count, 4e-3, 0.1), run, f"Training {name}")
    return Draft({NETWORK_FILE: fitting.export(network, steps.inputs.shape[1:])})
