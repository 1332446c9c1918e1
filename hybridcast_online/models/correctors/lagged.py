"""`lagged`: the base model, pulled at each step towards simple forecasts as far as they suit the series.

The simple forecasts are recent means, earlier cycles with and without the level's move since, and an autoregression.
They hold what a few harmonics cannot: holiday weeks, month ends and sharp daily shapes.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_toeplitz

from hybridcast_online.arrays import Floats, observed_mean, ratio
from hybridcast_online.bands import BANDS, HI80, LO80, POINT
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.bundles.onnx_network import Network
from hybridcast_online.models.base import Batch, Forecasts, Model
from hybridcast_online.models.windows import autocorrelations, mean_size
from hybridcast_online.series.spec import Spec

_SPANS = (1, 4, 13)  # Periods over which a level is measured.
_LONGEST_PULL = 20.0
_RIDGE = 0.05
_ROWS = 256  # Series described at once, which bounds memory.


class StepInputs(NamedTuple):
    inputs: Floats  # (series, horizon, pulls + traits)
    pulls: int  # How many of the inputs are a simple forecast's distance from the base, in `unit`.
    unit: Floats  # (series, horizon): half of the base model's 80% interval


def periods_read(spec: Spec) -> int:
    return max(spec.lookback, 5 * spec.warm_up)


def step_inputs(values: Floats, bands: Floats, spec: Spec) -> StepInputs:
    """The network's inputs for each series and step, from the latest `periods_read` and the base model's `bands`."""
    scale = mean_size(values)
    values, base = ratio(values, scale, np.nan), ratio(bands[:, POINT], scale)
    unit = np.maximum(ratio(bands[:, HI80] - bands[:, LO80], 2 * scale), 0.003)
    changes = np.diff(values, axis=1)
    most = 4 * mean_size(changes)
    lags = [round(cycle.length) for cycle in spec.cycles]
    order = spec.season + 4
    correlations = autocorrelations(changes.clip(-most, most), max([order, 13, *lags]) + 1)

    def size(differences: Floats) -> Floats:
        return np.log(mean_size(differences) / unit[:, :1] + 0.01)

    pulls = [_level(values, 0, span) - base for span in (*_SPANS, 2, spec.warm_up)]
    pulls += [base - base[:, :1], _autoregression(values, changes, order, spec.horizon) - base]
    traits = [correlations[:, [lag]] for lag in (1, 2, 4, 13)]
    traits += [size(changes), size(changes[:, -8:]), np.log(unit[:, :1]) / 3, np.log(unit / unit[:, :1])]
    traits += [np.log1p(np.arange(spec.horizon)) / 2]
    for lag in lags:
        for cycles in range(3 if lag == lags[0] else 2):
            then = lag * (np.arange(spec.horizon) // lag + 1 + cycles)  # How far back each step's counterpart is.
            before, same, after = (_back(values, then - np.arange(spec.horizon) - shift) for shift in (-1, 0, 1))
            pulls += [same - base, *([before - same, after - same] if cycles < 2 else [])]
            distinct, places = np.unique(then, return_inverse=True)
            for span in _SPANS:
                levels = np.hstack([_level(values, back, span) for back in distinct.tolist()])[:, places]
                pulls.append(same - levels + _level(values, 0, span) - base)
            traits.append(np.isnan(same).astype(float))
        misses = values[:, lag:] - values[:, :-lag]
        traits += [correlations[:, [lag + shift]] for shift in (-1, 0, 1)]
        traits += [size(misses[:, -13:]), size(np.diff(misses[:, -lag:])), size(np.diff(misses))]

    inputs = np.empty((len(pulls) + len(traits), *base.shape))
    for target, column in zip(inputs, [*(pull / unit for pull in pulls), *traits], strict=True):
        target[:] = column
    inputs[np.isnan(inputs)] = 0
    return StepInputs(np.moveaxis(inputs.clip(-_LONGEST_PULL, _LONGEST_PULL), 0, 2), len(pulls), unit * scale)


def _level(values: Floats, back: int, span: int) -> Floats:
    """(series, 1): the mean of `span` periods that ended `back` periods before the origin."""
    end = max(values.shape[1] - back, 0)
    return observed_mean(values[:, max(end - span, 0) : end], np.nan)[:, None]


def _back(values: Floats, periods: Floats) -> Floats:
    """The values so many periods back, where 1 is the origin. NaN outside the window."""
    inside = (periods >= 1) & (periods <= values.shape[1])
    return np.where(inside, values[:, np.where(inside, -periods, 0).astype(int)], np.nan)


def _autoregression(values: Floats, changes: Floats, order: int, horizon: int) -> Floats:
    """The forecast of a ridge autoregression of the changes, by Yule and Walker's equations."""
    correlations = autocorrelations(changes, order)
    correlations[:, 0] = 1 + _RIDGE
    weights = np.array([solve_toeplitz(row[:-1], row[1:], check_finite=False) for row in correlations])[:, ::-1]
    path = np.pad(np.nan_to_num(changes[:, -order:]), ((0, 0), (0, horizon)))
    for step in range(horizon):
        path[:, order + step] = np.einsum("sl,sl->s", path[:, step : order + step], weights)
    return np.asarray(values[:, -1:] + path[:, order:].cumsum(axis=1))


class Lagged(Model):
    """At each step h, a network decides how far to follow each simple forecast k:

        pull[h, k] = (simple[h, k] - base[h]) / unit[h]
        forecast[h] = base[h] + weight * unit[h] * sum over k of gate[h, k] * pull[h, k]

    `unit` is half of the base model's 80% interval. The gates depend on the sizes of the pulls and on traits of the
    series. The network maps `step_inputs` (series, horizon, pulls + traits) to the sum (series, horizon). The intervals
    move with the forecast. The model follows no paper.
    """

    def __init__(self, bundle: Bundle, spec: Spec) -> None:
        self._spec, self._weight = spec, bundle.manifest.correction_weight
        no_bands = np.zeros((1, len(BANDS), spec.horizon))
        takes = step_inputs(np.full((1, periods_read(spec)), np.nan), no_bands, spec).inputs.shape[1:]
        self._network = Network(bundle, takes, (spec.horizon,))

    def propose(self, batch: Batch) -> Forecasts:
        values, shift = batch.frame.recent(periods_read(self._spec)), np.empty_like(batch.base.local)
        for rows in (slice(at, at + _ROWS) for at in range(0, len(shift), _ROWS)):
            steps = step_inputs(values[rows], batch.base.bands[rows], self._spec)
            shift[rows] = self._weight * steps.unit * self._network(steps.inputs)
        return batch.base.corrected(shift, shift)._replace(served=batch.frame.warm)
