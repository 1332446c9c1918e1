"""`vqhmm`: a hidden Markov chain over the horizon, whose laws come from networks (David, Bellot and Le Corff,
"Variational quantization for state space models").

    y[h] | x[h] = k  ~  Normal(mean[h, k], deviation[h, k]),        x[h] | x[h-1]  ~  prior[h]
    ELBO = E_q[log p(y | x)] + E_q[log prior(x)] - E_q[log q(x)]

The means, the deviations and the prior are functions of the window (series, length, 1 + signals). The variational law
q also sees the future y (series, horizon). Training maximises the evidence lower bound (ELBO) in two stages.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from hybridcast_online.arrays import ratio
from hybridcast_online.bundles.bundle import NETWORK_FILE
from hybridcast_online.models.papers.vqhmm import STATES, scaled_window
from hybridcast_online.series.spec import Spec
from training.base import Draft, Run, signals_of
from training.networks import fitting
from training.networks.layers import Averages, starting_at_zero
from training.validation import holdout
from training.validation.stretches import Stretch

HIDDEN = 48
DROPOUT = 0.2
BATCH = 128
EMISSIONS = fitting.Schedule(steps=1000, rate=1e-3, decay=0.3)
PRIOR = fitting.Schedule(steps=300, rate=2e-3, decay=0.3)
MOST_INPUTS = 15_000_000  # Examples times the window's length.
_LSTM_STEPS = 13


class Dense(nn.Sequential):
    """(series, periods, channels) to (series, HIDDEN)."""

    def __init__(self, periods: int, channels: int) -> None:
        super().__init__(nn.Flatten(), nn.Linear(periods * channels, HIDDEN), nn.GELU(), nn.Dropout(DROPOUT))


class Recurrent(nn.Module):
    """Maps (series, periods, channels) to (series, HIDDEN) by an LSTM.

    It reads several periods at a step, so that long windows stay affordable.
    """

    def __init__(self, periods: int, channels: int) -> None:
        super().__init__()
        self._padding = -periods % _LSTM_STEPS
        self.layer = nn.LSTM((periods + self._padding) // _LSTM_STEPS * channels, HIDDEN, batch_first=True)

    def forward(self, inputs: Tensor) -> Tensor:
        steps = nn.functional.pad(inputs, (0, 0, self._padding, 0)).unflatten(1, (_LSTM_STEPS, -1)).flatten(2)
        return nn.functional.dropout(self.layer(steps)[0][:, -1], DROPOUT, self.training)


Encoder = Callable[[int, int], nn.Module]
ENCODERS: dict[str, Encoder] = {"vqhmm": Dense, "vqhmm-lstm": Recurrent}


class Emissions(nn.Module):
    """A Gaussian law for each hidden state and step. Only the last state's sees the signals."""

    def __init__(self, encoder: Encoder, length: int, channels: int, spec: Spec) -> None:
        super().__init__()
        self._channels = [1] * (STATES - 1) + [channels]
        self.averages = Averages(length, spec)
        self.encoders = nn.ModuleList(encoder(length, width) for width in self._channels)
        self.outputs = nn.ModuleList(starting_at_zero(nn.Linear(HIDDEN, 2 * spec.horizon)) for _ in range(STATES))
        self.offsets = nn.Parameter(torch.linspace(-0.1, 0.1, STATES))  # Equal laws would never tell themselves apart.

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The means and the standard deviations, each (series, horizon, STATES)."""
        parts = zip(self._channels, self.encoders, self.outputs, strict=True)
        outputs = [output(encoder(_centred(inputs)[..., :width])) for width, encoder, output in parts]
        shifts, widths = torch.stack(outputs, dim=2).chunk(2, dim=1)
        means = self.averages(inputs[..., 0])[..., None] + self.offsets + 0.2 * shifts
        return means, 0.2 * nn.functional.softplus(widths) + 1e-3


class Prior(nn.Module):
    """The hidden chain, from the window and what each emission law expects."""

    def __init__(self, encoder: Encoder, length: int, channels: int, horizon: int) -> None:
        super().__init__()
        self.past, self.laws = encoder(length, channels), encoder(horizon, STATES)
        self.first = starting_at_zero(nn.Linear(2 * HIDDEN, STATES))
        self.later = starting_at_zero(nn.Linear(2 * HIDDEN, horizon * STATES * STATES))

    def forward(self, inputs: Tensor, means: Tensor) -> Tensor:
        """Log probabilities (series, horizon, from, to). Each row of the first step is the initial law."""
        hidden = torch.cat([self.past(_centred(inputs)), self.laws(means - 0.5)], dim=1)
        first = self.first(hidden)[:, None, None].expand(-1, 1, STATES, -1)
        later = self.later(hidden).unflatten(1, (-1, STATES, STATES))
        return torch.cat([first, later[:, 1:]], dim=1).log_softmax(dim=3)


class Posterior(nn.Module):
    """The variational law of each step's state. It sees the future, so it is for training only."""

    def __init__(self, encoder: Encoder, length: int, horizon: int) -> None:
        super().__init__()
        self.past, self.future = encoder(length, 1), encoder(horizon, 1)
        self.output = starting_at_zero(nn.Linear(2 * HIDDEN, horizon * STATES))

    def forward(self, inputs: Tensor, future: Tensor, likelihoods: Tensor) -> Tensor:
        """Log probabilities (series, horizon, STATES). It starts from the exact answer under a uniform prior."""
        hidden = torch.cat([self.past(_centred(inputs)[..., :1]), self.future(future[..., None] - 0.5)], dim=1)
        logits: Tensor = likelihoods.detach() + self.output(hidden).view_as(likelihoods)
        return logits.log_softmax(dim=2)


class Generative(nn.Module):
    """What is served: (series, length, channels) to (series, horizon, STATES, mean + deviation + transitions)."""

    def __init__(self, emissions: Emissions, prior: Prior) -> None:
        super().__init__()
        self.emissions, self.prior = emissions, prior

    def forward(self, features: Tensor) -> Tensor:
        means, deviations = self.emissions(features)
        return torch.cat([means[..., None], deviations[..., None], self.prior(features, means).exp()], dim=3)


def _centred(inputs: Tensor) -> Tensor:
    return torch.cat([inputs[..., :1] - 0.5, 4 * inputs[..., 1:]], dim=2)


def learn(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Draft:
    """Train the emission laws and the posterior under a uniform prior. Then freeze them and train the prior."""
    signals, length, device = signals_of(stretches), spec.lookback, fitting.prepare(run)
    windows, futures = _examples(stretches, signals, spec, device)
    encoder, channels = ENCODERS[name], 1 + len(signals)
    emissions = Emissions(encoder, length, channels, spec).to(device)
    prior = Prior(encoder, length, channels, spec.horizon).to(device)
    posterior = Posterior(encoder, length, spec.horizon).to(device)

    def draw() -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
        rows = torch.randint(len(windows), (BATCH,), device=device)
        inputs, future, known = fitting.without_some_signals(windows[rows]), futures[rows], ~futures[rows].isnan()
        future = future.nan_to_num(0.5).clamp(-3, 4)
        means, deviations = emissions(inputs)
        likelihoods = (-0.5 * ((future[..., None] - means) / deviations).square() - deviations.log()) * known[..., None]
        return inputs, means, known, likelihoods, posterior(inputs, future, likelihoods)

    def emission_loss() -> Tensor:
        *_, known, likelihoods, beliefs = draw()
        return -fitting.known_mean((beliefs.exp() * (likelihoods - beliefs)).sum(dim=2), known)

    def prior_loss() -> Tensor:
        with torch.no_grad():
            inputs, means, known, _, beliefs = draw()
        now = beliefs.exp()
        pairs = now.roll(1, dims=1)[..., None] * now[:, :, None]  # What rolls into the first step sums to 1.
        return -fitting.known_mean((pairs * prior(inputs, means)).sum(dim=(2, 3)), known)

    shares = emissions.averages.shares
    rest = [parameter for parameter in (*emissions.parameters(), *posterior.parameters()) if parameter is not shares]
    groups = [{"params": rest}, {"params": [shares], "lr": 1e-2, "weight_decay": 0}]
    fitting.descend(groups, emission_loss, EMISSIONS, run, f"Training the emission laws of {name}")
    emissions.eval()
    posterior.eval()
    fitting.descend(prior.parameters(), prior_loss, PRIOR, run, f"Training the prior of {name}")
    network = fitting.export(Generative(emissions, prior), (length, channels))
    return Draft({NETWORK_FILE: network}, signals=signals, context=length)


def _examples(
    stretches: Sequence[Stretch], signals: list[str], spec: Spec, device: torch.device
) -> tuple[Tensor, Tensor]:
    """Windows and what followed them, on each window's scale. Those that are mostly filling are left out."""
    whole = [
        stretch.since(min(stretch.state.counts.start + spec.lookback - 1, int(np.median(stretch.origins))))
        for stretch in stretches
    ]
    windows, futures = [], []
    for stretch in holdout.thinned(whole, MOST_INPUTS // spec.lookback):
        inputs, low, span = scaled_window(stretch.frame(spec), signals, spec.lookback)
        windows.append(fitting.tensor(inputs, device))
        futures.append(fitting.tensor(ratio(stretch.actual(stretch.origins, spec.horizon) - low, span, np.nan), device))
    return torch.cat(windows), torch.cat(futures)
