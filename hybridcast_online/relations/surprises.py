"""A series' surprises: the part of each change that neither its own past nor its cycles foretell.

    change = the difference of arcsinh(value / offset) from the period before
    surprise = clipped(change - its weekday's or hour's - its regression on the recent level) - its season's

This is prewhitening, without which any two trends would seem related. It does not use the anomaly pass, which would
cost several times as much, and set aside the very bursts that series share.
"""

import numpy as np

from hybridcast_online import pooling
from hybridcast_online.arrays import Floats, Ints, count_true, observed_mean, ratio
from hybridcast_online.pooling import Singles
from hybridcast_online.series.spec import Spec

OFFSET = 0.1  # Of the mean size. Below it the scale is linear, so that a zero is a low value like any other.
LARGEST = 2.0  # A surprise counts as so many mean ones at most, so that a few bursts do not outweigh all the rest.
# Taking out a season costs a short series half of its evidence. So one stays in if it could not move a correlation by
# this many standard errors, which is less than any search needs.
LEAST_SEASON = 3.5
LEAST_CHANGE = 1e-4  # Smaller surprises are rounding, as in a series that repeats itself exactly.


def surprises(values: Floats, spec: Spec) -> Singles:
    """(series, periods), as `values` is. Each row has a mean square of 1, or is all 0. NaN is unknown."""
    logs = pooling.arcsinh(ratio(values, OFFSET * observed_mean(np.abs(values))[:, None], np.nan).astype(np.float32))
    changes = np.diff(logs, axis=1, prepend=np.float32(np.nan))
    seen = (~np.isnan(changes)).astype(np.float32)
    changes, _ = _without_cycle(pooling.filled(changes), seen, spec.short_cycle)

    near, far = (distance * seen for distance in _distances_from_medians(np.cumsum(changes, axis=1)))
    changes = regressed_out(regressed_out(changes, near), regressed_out(far, near))

    counts = np.maximum(count_true(seen > 0), 1).astype(np.float32)[:, None]
    reach = LARGEST * np.abs(changes).sum(axis=1, keepdims=True) / counts
    changes, _ = _without_cycle(np.minimum(np.maximum(changes, -reach), reach), seen, 1)
    if spec.cycles:
        rest, spent = _without_cycle(changes, seen, spec.cycles[-1].length)
        # What the season explains beyond the degrees of freedom that it spends, as a share of the variance.
        explained = 1 - ratio(_squares(rest) * counts, _squares(changes) * (counts - spent), 1.0)
        changes = np.where(explained * np.sqrt(counts) > LEAST_SEASON, rest, changes)
    sizes = np.sqrt(_squares(changes) / counts)
    return np.where(seen > 0, changes / np.where(sizes > LEAST_CHANGE, sizes, np.float32(np.inf)), np.float32(np.nan))


def regressed_out(values: Singles, regressors: Singles) -> Singles:
    """Each row less its least-squares fit on its own regressor. Neither may have a NaN."""
    slopes = ratio(np.einsum("sp,sp->s", values, regressors), np.einsum("sp,sp->s", regressors, regressors))
    return np.asarray(values - slopes.astype(np.float32)[:, None] * regressors)


def _squares(values: Singles) -> Singles:
    return np.asarray(np.einsum("sp,sp->s", values, values)[:, None])


def _distances_from_medians(level: Singles) -> tuple[Singles, Singles]:
    """For each period, how far the one before it stood from the median of the last three, and of the last nine.

    A mean would leave a trail of surprises behind each burst, and two bursts that coincide would look like twenty.
    """
    padded = np.pad(level, ((0, 0), (9, 0)))
    threes = pooling.median_of([padded[:, :-3], padded[:, 1:-2], padded[:, 2:-1]])
    nines = pooling.median_of([threes[:, :-6], threes[:, 3:-3], threes[:, 6:]])  # Tukey's ninther.
    return padded[:, 8:-1] - threes[:, 6:], padded[:, 8:-1] - nines


def _without_cycle(changes: Singles, seen: Singles, length: float) -> tuple[Singles, Ints]:
    """Take out the mean of each place in a cycle of this length, where the place has been seen twice or more.

    The number (series, 1) of those places is returned too.
    """
    width, size = changes.shape[1], int(length)
    starts = np.round(np.arange(np.ceil(width / length)) * length).astype(np.int64).tolist()
    spans = [(start, min(end - start, size)) for start, end in zip(starts, [*starts[1:], width], strict=True)]
    if size == 1:
        sums, counts = changes.sum(axis=1, keepdims=True), seen.sum(axis=1, keepdims=True)
        return (changes - sums / np.maximum(counts, 1)) * seen, (counts > 1).astype(np.int64)
    sums, counts = np.zeros((2, len(changes), size), np.float32)
    for start, count in spans:
        sums[:, :count] += changes[:, start : start + count]
        counts[:, :count] += seen[:, start : start + count]
    means, rest = sums * (counts > 1) / np.maximum(counts, 1), changes.copy()
    for start, count in spans:
        rest[:, start : start + count] -= means[:, :count]
    return rest * seen, (counts > 1).sum(axis=1, keepdims=True)
