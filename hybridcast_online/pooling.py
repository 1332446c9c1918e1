"""Means and medians that skip missing values, for whole batches. They give NaN where there is no value."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hybridcast_online.arrays import Ints, Mask, count_true, sorted_count

Singles = NDArray[np.float32]

# Many medians of a few values each are quicker by comparing whole slices than by sorting each.
_FEW_VALUES, _MANY_MEDIANS = 13, 2000


def mean(values: Singles) -> Singles:
    """Along the last axis."""
    means = _quotient(_sums(values), values.shape[-1])
    if (gaps := np.isnan(means)).any():
        missing = np.isnan(some := values[gaps])
        means[gaps] = _quotient(_sums(_zeroed(some, missing)), values.shape[-1] - count_true(missing))
    return means


def median(values: Singles, axis: int = -1) -> Singles:
    """This is many times as fast as `np.nanmedian` for short rows."""
    length = values.shape[axis]
    if length == 1 or (length <= _FEW_VALUES and values.size >= _MANY_MEDIANS * length):
        return median_of(list(np.ascontiguousarray(np.moveaxis(values, axis, 0))))
    ordered = np.array(values if axis == -1 else np.moveaxis(values, axis, -1), order="C")
    ordered.sort()  # NaN sorts last.
    if not np.isnan(ordered[..., -1]).any():
        return np.asarray((ordered[..., (length - 1) // 2] + ordered[..., length // 2]) / 2)
    counts, flat = sorted_count(ordered).ravel(), ordered.ravel()
    starts = np.arange(0, len(flat), length)
    middles = (flat[starts + (np.maximum(counts - 1, 0) >> 1)] + flat[starts + (counts >> 1)]) / 2
    return np.asarray(middles.reshape(ordered.shape[:-1]))


def median_of(arrays: Sequence[Singles]) -> Singles:
    """The median of a few arrays of one shape, entry by entry."""
    ordered = list(arrays)
    for low, high in _sorting_network(len(ordered)):  # `fmin` passes NaN over and `maximum` keeps it, so it goes last.
        ordered[low], ordered[high] = np.fmin(ordered[low], ordered[high]), np.maximum(ordered[low], ordered[high])
    # Each further value moves one of the two middle ones up by a rank, and a NaN leaves it where it is.
    middles = [ordered[0], ordered[0]]
    for rank in range(1, len(ordered)):
        middles[rank % 2] = np.fmax(middles[rank % 2], np.minimum(ordered[(rank + 1) // 2], ordered[rank]))
    return np.asarray((middles[0] + middles[1]) / 2)


def quantile(values: Singles, share: float) -> Singles:
    """Along the last axis, interpolated between the two nearest ranks."""
    ordered = np.sort(values, axis=-1).reshape(-1, values.shape[-1])
    rows, ranks = np.arange(len(ordered)), share * np.maximum(sorted_count(ordered) - 1, 0)
    low, high = ordered[rows, np.floor(ranks).astype(int)], ordered[rows, np.ceil(ranks).astype(int)]
    return np.asarray(low + (ranks % 1).astype(values.dtype) * (high - low)).reshape(values.shape[:-1])


def running_median(values: Singles, width: int) -> Singles:
    """A centred median of `width` periods, taken every quarter of that width and interpolated in between."""
    stride, length = max(width // 4, 1), values.shape[1]
    oldest, left, weights = _knots(length, stride)
    padded = np.full((len(values), length + 2 * width + stride), np.nan, np.float32)
    padded[:, width + stride : -width] = values
    windows = np.lib.stride_tricks.sliding_window_view(padded, width, axis=1)
    knots = median(windows[:, oldest + stride + width - width // 2 :: stride][:, : left[-1] + 2])
    result = np.diff(knots, axis=1).take(left, axis=1)
    result *= weights
    result += knots.take(left, axis=1)
    return result


def filled(values: Singles, fallback: Singles | float = 0.0) -> Singles:
    result = np.array(values, np.float32, order="C")
    np.copyto(result, fallback, where=np.isnan(result))
    return result


def arcsinh(values: Singles) -> Singles:
    """numpy's own is not vectorised on most processors, and takes ten times as long."""
    result = values * values
    result += 1
    np.sqrt(result, out=result)
    result += np.abs(values)
    return np.asarray(np.copysign(np.log(result, out=result), values, out=result))


def _sorting_network(length: int) -> Iterator[tuple[int, int]]:
    """The pairs of places to put in order, by odd-even transposition."""
    return ((low, low + 1) for turn in range(length) for low in range(turn % 2, length - 1, 2))


@lru_cache(maxsize=256)
def _knots(length: int, stride: int) -> tuple[int, Ints, Singles]:
    """The oldest knot's period; and for each period, the knot before it and how far it is on the way to the next."""
    centres = np.arange(length - 1, -stride, -stride)[::-1]
    position = (np.arange(length) - centres[0]) / stride
    left = np.minimum(position.astype(np.int64), len(centres) - 2)
    return int(centres[0]), left, (position - left).astype(np.float32)


def _sums(values: Singles) -> Singles:
    return np.asarray(np.einsum("...i->...", values))


def _zeroed(values: Singles, missing: Mask) -> Singles:
    zeroed = np.array(values, order="C")
    np.copyto(zeroed, 0, where=missing)
    return zeroed


def _quotient(sums: Singles, counts: NDArray[np.number] | int) -> Singles:
    with np.errstate(invalid="ignore"):
        return np.asarray(sums / np.asarray(counts, np.float32), np.float32)
