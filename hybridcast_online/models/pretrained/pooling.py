"""Means and medians that skip missing values, for whole batches. They give NaN where there is no value."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]


def mean(values: Singles, axis: int = -1) -> Singles:
    seen = ~np.isnan(values)
    return _quotient(np.where(seen, values, 0).sum(axis=axis), seen.sum(axis=axis))


def weighted_mean(values: Singles, weights: Singles) -> Singles:
    """Over the second axis of `values` (series, years, places), with `weights` (years,)."""
    seen = ~np.isnan(values)
    weights = weights[:, None].astype(np.float32)
    return _quotient((np.where(seen, values, 0) * weights).sum(axis=1), (seen * weights).sum(axis=1))


def median(values: Singles) -> Singles:
    """Along the last axis. This is many times as fast as `np.nanmedian` for short rows."""
    ordered = np.sort(values, axis=-1).reshape(-1, values.shape[-1])  # NaN sorts last.
    counts, rows = (~np.isnan(ordered)).sum(axis=1), np.arange(len(ordered))
    middles = (ordered[rows, np.maximum(counts - 1, 0) // 2] + ordered[rows, counts // 2]) / 2
    return np.asarray(middles.reshape(values.shape[:-1]))


def block_means(values: Singles, ages: Sequence[int]) -> Singles:
    """(series, blocks), newest first. Each block runs from its age up to the next, and the last to the oldest value."""
    newest_first, starts = values[:, ::-1], [age for age in ages if age < values.shape[1]]
    seen = ~np.isnan(newest_first)
    sums = np.add.reduceat(np.where(seen, newest_first, 0), starts, axis=1)
    return _quotient(sums, np.add.reduceat(seen, starts, axis=1, dtype=np.float32))


def running_median(values: Singles, width: int) -> Singles:
    """A centred median of `width` periods, taken every quarter of that width and interpolated in between."""
    stride, length = max(width // 4, 1), values.shape[1]
    centres = np.arange(length - 1, -stride, -stride)[::-1]
    padded = np.pad(values, ((0, 0), (width + stride, width)), constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, width, axis=1)
    knots = median(windows[:, centres + stride + width - width // 2])
    position = (np.arange(length) - centres[0]) / stride
    left = np.minimum(position.astype(np.int64), len(centres) - 2)
    weight = (position - left).astype(np.float32)
    return np.asarray(knots[:, left] * (1 - weight) + knots[:, left + 1] * weight)


def filled(values: Singles, fallback: Singles | float = 0.0) -> Singles:
    return np.where(np.isnan(values), fallback, values).astype(np.float32, copy=False)


def _quotient(sums: Singles, counts: NDArray[np.number]) -> Singles:
    with np.errstate(invalid="ignore"):
        return np.asarray(sums / counts.astype(np.float32), np.float32)
