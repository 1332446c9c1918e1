"""`hermes-<local>`: a local model, corrected by one LSTM for all series (David, Bellot and Le Corff, 2023).

    z = (window - local forecast, repeated) / mean of the window
    forecast = local forecast + mean of the window * LSTM(z, signals)

The LSTM maps (series, periods, 1 + signals) to (series, horizon).
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from hybridcast_online.arrays import ratio
from hybridcast_online.bundles.bundle import NETWORK_FILE
from hybridcast_online.models.local import LOCAL_MODELS
from hybridcast_online.models.papers.hermes import PREFIX, residual_window
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from training import registry
from training.base import Draft, Run, signals_of
from training.networks import fitting
from training.networks.layers import starting_at_zero
from training.validation import holdout
from training.validation.stretches import Stretch, scored

LAYERS, HIDDEN = 3, 50
BATCH = 48
SCHEDULE = fitting.Schedule(steps=300, rate=3e-3)
MOST_INPUTS = 5_000_000  # Examples times the window's length.


class Corrector(nn.Module):
    def __init__(self, channels: int, horizon: int) -> None:
        super().__init__()
        self.layers = nn.LSTM(channels, HIDDEN, LAYERS, batch_first=True)
        self.output = starting_at_zero(nn.Linear(HIDDEN, horizon))
        for layer in range(LAYERS):
            # Open forget gates, as Keras starts them. torch's forget within a few periods.
            nn.init.ones_(getattr(self.layers, f"bias_ih_l{layer}")[HIDDEN : 2 * HIDDEN])
            # At torch's size an input fades through the layers, and a signal takes thrice the steps to learn.
            getattr(self.layers, f"weight_ih_l{layer}").data *= 6

    def forward(self, features: Tensor) -> Tensor:
        """Map (series, periods, channels) to (series, horizon).

        Inputs and outputs are about 0.1 in size, so they are scaled to and from the size of 1 that suits an LSTM.
        """
        states, _ = self.layers(5 * features)
        correction: Tensor = 0.2 * self.output(states[:, -1])
        return correction


def learn(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Draft:
    """Minimise the absolute error divided by the window's mean.

    An estimated local model is estimated again without the latest periods, and the LSTM learns from origins in those,
    so that it sees errors out of sample.
    """
    local, signals, length = name.removeprefix(PREFIX), signals_of(stretches), spec.context
    if local in LOCAL_MODELS:
        served, predictor, unseen = Draft({}, local), Predictor(spec, local), holdout.lowest_keys(stretches, spec)
    else:
        served = registry.learn(local, stretches, spec, run)
        spare = int(np.median([len(stretch.origins) for stretch in stretches])) - spec.season
        early, unseen = holdout.cut(stretches, max(1, min(max(spec.horizon, spec.season), spare)))
        predictor = Predictor(spec, registry.learn(local, early, spec, run).bundle(local, spec))

    inputs, errors = [np.zeros((1, length, 1 + len(signals)))], [np.full((1, spec.horizon), np.nan)]
    for done in scored(predictor, holdout.thinned(unseen, MOST_INPUTS // length), run.progress, "Replaying history"):
        forecasts = done.forecasts
        features, scale = residual_window(done.frame, forecasts.local, signals, length)
        usable = forecasts.served | (local in LOCAL_MODELS)
        inputs.append(features[usable])
        errors.append(ratio(done.actual - forecasts.local, scale, np.nan)[usable])

    device = fitting.prepare(run)
    windows, targets = (fitting.tensor(np.concatenate(part), device) for part in (inputs, errors))
    network = Corrector(1 + len(signals), spec.horizon).to(device)

    def loss() -> Tensor:
        rows = torch.randint(len(windows), (BATCH,), device=device)
        misses = network(fitting.without_some_signals(windows[rows])) - targets[rows].nan_to_num()
        return fitting.known_mean(misses.abs(), ~targets[rows].isnan())

    if len(windows) > 1:  # Otherwise no series had the history for an earlier estimate, and the correction stays zero.
        fitting.descend(network.parameters(), loss, SCHEDULE, run, f"Training {name}")
    files = served.files | {NETWORK_FILE: fitting.export(network, (length, 1 + len(signals)))}
    return served._replace(files=files, signals=signals, context=length)
