"""What the compact corrector sees of a series. Everything is a ratio, so no input's scale matters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, observed_mean, ratio
from hybridcast_online.bands import HI80, LO80, POINT
from hybridcast_online.frame import Frame
from hybridcast_online.models.windows import carried, mean_size

# Where the context is cut into blocks, in 104ths from its start: finest now, and again at the same time a season ago.
_CONTEXT_CUTS = np.array([0, 13, 26, 39, 48, 52, 65, 78, 88, 96, 100, 102, 104]) / 104
_FORECAST_CUTS = np.linspace(0, 1, 5)
_GROWTH_SPANS = np.array([4, 13, 26, 52]) / 52

SERIES_FEATURES = len(_CONTEXT_CUTS) - 1 + len(_FORECAST_CUTS) - 1 + len(_GROWTH_SPANS) + 3
SIGNAL_FEATURES = len(_CONTEXT_CUTS) - 1 + len(_GROWTH_SPANS) + 1  # All zero for a signal that is absent.


class Features(NamedTuple):
    inputs: Floats  # (series, SERIES_FEATURES + SIGNAL_FEATURES per signal)
    unit: Floats  # (series, horizon): what an output of 1 adds to the forecast
    noise: Floats  # (series,): a typical error of the local forecast


def feature_count(signals: Sequence[str]) -> int:
    return SERIES_FEATURES + SIGNAL_FEATURES * len(signals)


def corrector_features(frame: Frame, local: Floats, signals: Sequence[str]) -> Features:
    """Describe each series as of its origin, given the local model's bands (series, BANDS, horizon) from there."""
    spec = frame.spec
    values = frame.recent(spec.context)
    scale = mean_size(values)
    shape = ratio(_blocks(values, _CONTEXT_CUTS), scale, np.nan)
    forecast, half_width = local[:, POINT], (local[:, HI80] - local[:, LO80]) / 2
    noise = np.maximum(half_width.mean(axis=1, keepdims=True), 0.01 * scale)
    lag = max(1, spec.context // 2 // spec.season) * spec.season
    growth = _growth(values, lag)
    columns = [
        shape - 1,
        growth,
        _log_ratio(forecast, values[:, -lag:], scale),
        ratio(_blocks(forecast, _FORECAST_CUTS), scale, np.nan) - 1,
        ratio(noise, scale),
        np.isnan(values).mean(axis=1, keepdims=True),
    ]

    for name in signals:
        signal = frame.recent(spec.context, name)
        signal_scale = mean_size(signal)
        signal_shape = ratio(_blocks(signal, _CONTEXT_CUTS), signal_scale, np.nan)
        # How far the signal runs ahead of the series, each against its own norm.
        lead = 2 * (signal_shape - shape) / (np.abs(signal_shape) + np.abs(shape) + 0.1)
        # A late signal keeps the lead that it last had.
        columns += [carried(lead), carried(_growth(signal, lag) - growth), (signal_scale > 0).astype(float)]

    inputs = np.nan_to_num(np.hstack(columns)).clip(-5, 5)
    # Between a share of the level and a share of the uncertainty, so a series without noise is left alone.
    return Features(inputs, np.sqrt(half_width) * np.sqrt(np.abs(forecast) + 0.1 * scale), noise[:, 0])


def _growth(values: Floats, lag: int) -> Floats:
    """How the latest periods compare with the same ones `lag` earlier, over ever shorter spans."""
    spans, scale = np.maximum((_GROWTH_SPANS[::-1] * lag).round().astype(int), 1), mean_size(values)
    return np.hstack([_log_ratio(values[:, -span:], values[:, -lag - span : -lag], scale) for span in spans])


def _log_ratio(now: Floats, then: Floats, scale: Floats) -> Floats:
    """(series, 1): the log ratio of the absolute means of `now` and `then`, or NaN if either has no value."""
    top, bottom = (np.abs(ratio(observed_mean(part, np.nan)[:, None], scale, np.nan)) + 0.05 for part in (now, then))
    return np.asarray(np.log(top / bottom))


def _blocks(values: Floats, cuts: Floats) -> Floats:
    """The mean of each block, NaN where it has no value. A block is at least one period long."""
    width = values.shape[1]
    edges = (cuts * width).round().astype(int)
    starts = np.minimum(edges[:-1], width - 1)
    seen = ~np.isnan(values)
    sums = np.add.reduceat(np.where(seen, values, 0.0), starts, axis=1)
    return ratio(sums, np.add.reduceat(seen.astype(float), starts, axis=1), np.nan)
