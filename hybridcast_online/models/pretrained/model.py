"""`pretrained`, which serves without any training, and on which `auto` builds."""

import numpy as np

from hybridcast_online.anomalies import Anomalies
from hybridcast_online.arrays import Floats, count_true, ratio
from hybridcast_online.bands import ASCENDING, BANDS, HI80, HI95, LO80, NORMAL_QUANTILES, POINT
from hybridcast_online.models.base import Batch, Forecasts, Model
from hybridcast_online.models.pretrained.features import prepare
from hybridcast_online.models.pretrained.layout import LAYOUTS, Layout
from hybridcast_online.models.pretrained.weights import built_in_network
from hybridcast_online.models.second_opinion import moved_towards
from hybridcast_online.series.spec import Spec

NAME = "pretrained"
FEWEST_VALUES = 4
LOCAL_WEIGHT = 0.35  # Of the base model's forecast, where that is plausible.
SIGNAL_TRUST = 0.6  # Real signals foretell less than simulated ones.
UPPER_TAIL = 1.5  # Real series also jump more often. This stretches the way from the 80% to the 95% upper end.
PASSING_NOISE = 0.8  # The share of the first step's deviation that says nothing about later steps.
_ROWS = 500  # Series described at once; more fall out of the CPU's cache.


def obstacle(spec: Spec) -> str | None:
    """Why the built-in networks cannot serve this spec, as a clause; None if they can."""
    if (layout := LAYOUTS.get(spec.grid.frequency)) is None:
        return f"it knows days, weeks and months, not {spec.grid.frequency}s"
    if spec.season != (usual := Spec.of(spec.grid).season):
        return f"it knows the season {usual}, not {spec.season}"
    if spec.horizon > layout.year:
        return f"it forecasts {layout.year} {spec.grid.frequency}s at most, not {spec.horizon}"
    return None


class Pretrained(Model):
    """A network that has learnt from simulated series alone, with a second opinion:

        network = (1 - lumpiness) * median + lumpiness * mean,        forecast = moved_towards(network, partner, weight)

    `features.prepare` describes each series (series, context) and its signals (series, signals, two years), and
    `training.networks.pretrained` turns that into five quantiles and a mean for each step. The partner is the base
    model, or for `auto` a model trained on the user's panel. The model card is in docs/pretrained.md. Learning to
    forecast from a simulator follows ForecastPFN (Dooley, Khurana, Mohapatra, Naidu and White, 2023).
    """

    takes_any_signal = True
    needs_warm_up = False

    def __init__(self, spec: Spec, partner: Model | None = None, weight: float = LOCAL_WEIGHT) -> None:
        self._spec, self._layout, self._partner, self._weight = spec, LAYOUTS[spec.grid.frequency], partner, weight
        self._network = built_in_network(spec.grid.frequency)
        self.edition = self._network.edition
        if partner:
            self.signals = partner.signals

    def propose(self, batch: Batch) -> Forecasts:
        second = self._partner.forecast(batch) if self._partner else batch.base
        weights = np.where(second.served, self._weight, LOCAL_WEIGHT)
        # The mean of scattered lumps is better measured than guessed, and the base model has measured it.
        weights += (1 - weights) * batch.anomalies.lumpiness / 2
        return moved_towards(self.network_forecasts(batch), second, weights)

    def network_forecasts(self, batch: Batch) -> Forecasts:
        spec, layout, frame, anomalies = self._spec, self._layout, batch.frame, batch.anomalies
        bands, blind = np.empty((len(frame), len(BANDS), layout.year)), np.empty((len(frame), layout.year))
        seen = ~np.isnan(anomalies.cleaned)
        served = count_true(seen) >= FEWEST_VALUES
        # Most series are younger than the context, and the empty years before them would cost as much as the others.
        needed = seen.shape[1] - seen.argmax(axis=1)
        choices = np.searchsorted([shorter.context for shorter in layout.shorter[:-1]], needed)
        for choice, shorter in enumerate(layout.shorter):
            chosen = np.flatnonzero(choices == choice)
            for rows in (chosen[at : at + _ROWS] for at in range(0, len(chosen), _ROWS)):
                bands[rows], blind[rows] = self._run(
                    frame.values[rows], anomalies.take(rows), frame.signals[rows], shorter
                )
        bands = bands[:, :, : spec.horizon]
        spread = _spread(bands[:, :, : spec.growth_span])
        blind = blind[:, : spec.horizon]
        return Forecasts(bands, bands[:, POINT], batch.base.local, blind, spread, served).floored(batch.floor)

    def _run(self, values: Floats, anomalies: Anomalies, signals: Floats, layout: Layout) -> tuple[Floats, Floats]:
        """The bands (series, BANDS, year), and the point forecast (series, year) as it would be without the signals."""
        (inputs, scaling), lumpiness = prepare(values, anomalies, signals, layout), anomalies.lumpiness
        quantiles, log_mean, signal_effect = self._network(inputs)
        signal_effect *= SIGNAL_TRUST
        quantiles[:, HI95] += (UPPER_TAIL - 1) * (quantiles[:, HI95] - quantiles[:, HI80])
        bands = scaling.values(quantiles + signal_effect[:, None])
        blind_median, blind_mean, mean = scaling.values(
            np.stack([quantiles[:, POINT], log_mean, log_mean + signal_effect], axis=1)
        ).swapaxes(0, 1)
        bands[:, POINT] += lumpiness[:, None] * (mean - bands[:, POINT])
        # The mean of a very lumpy series lies above most of its values, and the intervals must still hold it.
        above, below = ASCENDING[3:], ASCENDING[:2]
        bands[:, above] = np.maximum(bands[:, above], bands[:, [POINT]])
        bands[:, below] = np.minimum(bands[:, below], bands[:, [POINT]])
        return bands, blind_median + lumpiness[:, None] * (blind_mean - blind_median)


def _spread(bands: Floats) -> Floats:
    """(series,): the standard deviation of the mean value over these steps.

    Each step's deviation is split into noise, which averages out, and a lasting part, which all steps share.
    """
    deviations = (bands[:, HI80] - bands[:, LO80]) / (2 * NORMAL_QUANTILES[HI80])
    heights = np.sqrt(ratio(np.abs(bands[:, HI80]), np.abs(bands[:, HI80, :1]), 1.0))  # Noise grows with the level.
    noise = np.minimum(PASSING_NOISE * deviations[:, :1] * heights, deviations)
    lasting = np.sqrt(deviations**2 - noise**2).mean(axis=1)
    return np.asarray(np.sqrt(lasting**2 + (noise**2).mean(axis=1) / noise.shape[1]))
