"""`auto` and `ensemble`: the base model, moved towards the forecasts of other models by weights."""

from collections.abc import Sequence

import numpy as np

from hybridcast_online.arrays import Floats, observed_mean, ratio
from hybridcast_online.bands import ASCENDING, HI80, LO80, POINT
from hybridcast_online.bundles.bundle import NETWORK_FILE, Bundle
from hybridcast_online.bundles.onnx_network import Network
from hybridcast_online.errors import HybridcastError
from hybridcast_online.frame import Frame
from hybridcast_online.models.base import Batch, Forecasts, Model
from hybridcast_online.models.windows import autocorrelations, mean_size

WEIGHTS_FILE = "weights.npy"
SERIES_TRAITS, MEMBER_TRAITS = 13, 3


def member_file(name: str) -> str:
    return f"members/{name}.bundle"


def series_traits(frame: Frame, base: Forecasts, members: Sequence[Forecasts]) -> Floats:
    """(series, traits): features of each series as FFORMA has them, then how each member differs from the base."""
    spec = frame.spec
    values = frame.recent(max(spec.lookback, 3 * spec.warm_up))
    scale = mean_size(values)
    values = ratio(values, scale, np.nan)
    centred, changes, lag = values - observed_mean(values)[:, None], np.diff(values, axis=1), spec.season
    of_values, of_changes = autocorrelations(centred, max(lag, 10)), autocorrelations(changes, max(lag, 10))
    power = np.abs(np.fft.rfft(np.nan_to_num(centred))) ** 2
    shares = ratio(power, power.sum(axis=1, keepdims=True))
    width = (base.bands[:, HI80] - base.bands[:, LO80]).mean(axis=1, keepdims=True)

    def size(top: Floats, bottom: Floats | float) -> Floats:
        return np.log(ratio(mean_size(top), bottom) + 0.01)

    traits = [
        of_values[:, [1, lag]],
        of_changes[:, [1, lag]],
        (of_changes[:, 1:11] ** 2).sum(axis=1),
        -(shares * np.log(shares + 1e-12)).sum(axis=1) / np.log(shares.shape[1]),  # Spectral entropy.
        (centred[:, 1:] * centred[:, :-1] < 0).mean(axis=1),  # Crossings of the mean.
        np.isnan(values).mean(axis=1),
        (values == 0).mean(axis=1),
        size(centred, 1.0),
        size(changes, mean_size(centred)),
        size(changes[:, -8:], mean_size(changes)),
        size(values[:, lag:] - values[:, :-lag], mean_size(centred)),
    ]
    for member in members:
        apart = size(member.bands[:, POINT] - base.local, width)
        traits += [member.served, apart, size(member.bands[:, HI80] - member.bands[:, LO80], width)]
    return np.nan_to_num(np.column_stack(traits)).clip(-5, 5)


def blended(base: Forecasts, members: Sequence[Forecasts], weights: Floats) -> Forecasts:
    """Add each member's difference from the base, times its weight in `weights` (series, members).

    The weights may add up to more than 1, which leaves the base a negative one. So the bands are sorted afterwards.
    """
    parts, all_weights = [base, *members], np.column_stack([1 - weights.sum(axis=1), weights])
    bands, expected, local, blind, spread = (
        np.einsum("sm,ms...->s...", all_weights, np.array([getattr(part, field) for part in parts]))
        for field in ("bands", "expected", "local", "without_signals", "spread")
    )
    regime = next((member.regime for member in members if member.regime is not None), None)
    bands[:, ASCENDING] = np.sort(bands, axis=1)
    served = np.full(len(spread), bool(members))
    filters = {key: kept for part in parts for key, kept in part.filters.items()}
    return Forecasts(bands, expected, local, blind, np.abs(spread), served, regime, filters)


class Blend(Model):
    """A weighted combination of the base model and the member models, band by band:

        forecast = base + sum over members of weight * (member - base)

    `auto` has fixed weights (members,). `ensemble` gets weights (series, members) from a network over `series_traits`,
    after FFORMA (Montero-Manso, Athanasopoulos, Hyndman and Talagala, 2020).
    """

    def __init__(self, bundle: Bundle, members: Sequence[Model]) -> None:
        self._members = members
        self.signals = sorted({name for member in members for name in member.signals})
        self._weights: Network | Floats
        if NETWORK_FILE in bundle.files:
            self._weights = Network(bundle, (SERIES_TRAITS + MEMBER_TRAITS * len(members),), (len(members),))
            return
        self._weights = bundle.array(WEIGHTS_FILE, np.float64)
        if self._weights.shape != (len(members),) or not ((self._weights >= 0) & (self._weights <= 1)).all():
            raise HybridcastError(f"The bundle {bundle.id} is damaged: {WEIGHTS_FILE} is not the array expected.")

    def propose(self, batch: Batch) -> Forecasts:
        members = [member.forecast(batch) for member in self._members]
        if isinstance(self._weights, Network):
            return blended(batch.base, members, self._weights(series_traits(batch.frame, batch.base, members)))
        return blended(batch.base, members, np.tile(self._weights, (len(batch.frame), 1)))
