"""`vqhmm`: a hidden Markov chain that switches between neural emission laws (David, Bellot and Le Corff, 2024)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from hybridcast_online.arrays import Floats, ratio
from hybridcast_online.bands import LOWER, NORMAL_QUANTILES, POINT, UPPER
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.bundles.onnx_network import Network
from hybridcast_online.frame import Frame
from hybridcast_online.models.base import Batch, Forecasts, HiddenStates, Model
from hybridcast_online.models.windows import filled, signal_shares
from hybridcast_online.series.spec import Spec

STATES = 3
TRAJECTORIES = 200


class ScaledWindow(NamedTuple):
    inputs: Floats  # (series, periods, 1 + signals), with the values scaled from 0 to 1
    low: Floats  # (series, 1): what 0 stands for
    span: Floats  # (series, 1): what a difference of 1 stands for


class Laws(NamedTuple):
    means: Floats  # (series, horizon, states)
    deviations: Floats  # (series, horizon, states)
    transitions: Floats  # (series, horizon, from, to). Every row of the first step's matrix is the initial law.

    @classmethod
    def of(cls, outputs: Floats) -> "Laws":
        """From the network's (series, horizon, states, 2 + states)."""
        return cls(outputs[..., 0], np.abs(outputs[..., 1]), outputs[..., 2:])

    def marginals(self) -> Floats:
        """(series, horizon, states): the probability of each state at each step."""
        steps = [self.transitions[:, 0, 0]]
        for step in range(1, self.means.shape[1]):
            steps.append(np.einsum("sj,sjk->sk", steps[-1], self.transitions[:, step]))
        return np.stack(steps, axis=1)

    def mean(self) -> Floats:
        return np.asarray((self.marginals() * self.means).sum(axis=2))

    def trajectories(self, draws: Floats) -> Floats:
        """(series, horizon, samples), from uniform `draws` (horizon, 2, samples) for the states and the values."""
        series = np.arange(len(self.means))[:, None]
        states = np.zeros((len(series), draws.shape[2]), int)
        paths = np.empty((*self.means.shape[:2], draws.shape[2]))
        for step, (choice, noise) in enumerate(draws):
            edges = self.transitions[:, step, :, :-1].cumsum(axis=2)
            states = (choice[:, None] > edges[series, states]).sum(axis=2)
            paths[:, step] = self.means[series, step, states] + self.deviations[series, step, states] * ndtri(noise)
        return paths


def scaled_window(frame: Frame, signals: Sequence[str], length: int) -> ScaledWindow:
    values = frame.recent(length)
    whole = filled(values, frame.spec.season)
    low, span = whole.min(axis=1, keepdims=True), np.ptp(whole, axis=1, keepdims=True)
    return ScaledWindow(np.dstack([ratio(whole - low, span), signal_shares(frame, values, signals)]), low, span)


def even_draws(horizon: int, samples: int) -> Floats:
    """Evenly spread uniform numbers in a fixed, scrambled order, so a forecast depends on no random generator."""
    places = np.arange(horizon * 2 * samples, dtype=np.uint64).reshape(horizon, 2, samples)
    for factor in 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB:  # The constants of SplitMix64.
        places = (places ^ (places >> np.uint64(30))) * np.uint64(factor)
    return (places.argsort(axis=2) + 0.5) / samples


class VqHmm(Model):
    """A network reads the window and gives, for each step h, a transition matrix and a normal law for each state:

        P(s[h] = k | s[h - 1] = j) = transitions[h, j, k],      y[h] | s[h] = k  ~  N(means[h, k], deviations[h, k]^2)
        forecast[h] = sum over k of P(s[h] = k) * means[h, k]

    It maps `scaled_window` (series, context, 1 + signals) to (series, horizon, STATES, 2 + STATES). The intervals are
    quantiles of sampled trajectories. See "Variational quantization for state space models".
    """

    def __init__(self, bundle: Bundle, spec: Spec) -> None:
        self._spec, self._length, self.signals = spec, bundle.manifest.context, bundle.manifest.signals
        self._network = Network(bundle, (self._length, 1 + len(self.signals)), (spec.horizon, STATES, 2 + STATES))
        self._draws = even_draws(spec.horizon, TRAJECTORIES)

    def propose(self, batch: Batch) -> Forecasts:
        inputs, low, span = scaled_window(batch.frame, self.signals, self._length)
        laws, blind = map(Laws.of, self._network.with_and_without_signals(inputs, first_signal=1))
        paths, mean = laws.trajectories(self._draws), laws.mean()
        bands = np.moveaxis(np.quantile(paths, ndtr(NORMAL_QUANTILES), axis=2), 0, 1)
        bands[:, POINT] = mean
        bands[:, LOWER] = np.minimum(bands[:, LOWER], mean[:, None])  # A rare, far state can pull the mean outside.
        bands[:, UPPER] = np.maximum(bands[:, UPPER], mean[:, None])
        spread = span[:, 0] * paths[:, : self._spec.growth_span].mean(axis=1).std(axis=1)
        bands, without_signals = low[:, None] + span[:, None] * bands, low + span * blind.mean()
        regime = HiddenStates("vqhmm", laws.transitions[:, 0, 0])
        return Forecasts(bands, bands[:, POINT], batch.base.local, without_signals, spread, span[:, 0] > 0, regime)
