"""Summaries of float32 matrices that have a column for each series: (periods, series), with the newest period last.

A span of periods is then one stretch of memory, and the means of many spans are one sparse product. The networks'
features are made in this form. No column's result depends on the others, to the last bit: that rules out BLAS, which
rounds a column by its place in the matrix, and `sum(axis=0)`, which adds a single column in another order.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from hybridcast_online import pooling
from hybridcast_online.arrays import sorted_count
from hybridcast_online.pooling import Singles

Spans = Sequence[tuple[int, int]]  # Each runs from one age up to but without another. The newest period has the age 0.


def transposed(values: NDArray[np.floating]) -> Singles:
    """A copy, from rows to columns or back."""
    return values.T.astype(np.float32, order="C")


def zeroed(values: Singles) -> Singles:
    """With 0 for NaN. Multiplying the bits takes no branch, so it is as quick with many gaps as with none."""
    return np.asarray(values.view(np.int32) * (values == values)).view(np.float32)


def seen(values: Singles) -> Singles:
    """1 for a value and 0 for NaN."""
    return np.asarray(values == values).astype(np.float32)


def sums(values: Singles, spans: Spans) -> Singles:
    """(spans, series)."""
    return np.asarray(_members(tuple(spans), len(values))[0] @ values)


def total(values: Singles) -> Singles:
    return np.asarray(sums(values, [(0, len(values))])[0])


def means(values: Singles, spans: Spans) -> Singles:
    """(spans, series). Gaps are skipped, and a span without values has NaN."""
    found, counts = sums(values, spans), _members(tuple(spans), len(values))[1]
    if np.isnan(found).any():
        found, counts = sums(zeroed(values), spans), sums(seen(values), spans)
    with np.errstate(invalid="ignore"):
        return np.asarray(found / counts)


def mean(values: Singles) -> Singles:
    return np.asarray(means(values, [(0, len(values))])[0])


def block_means(values: Singles, ages: Sequence[int]) -> Singles:
    """(ages, series), newest first. Each block runs from its age up to the next, and the last to the oldest value."""
    return means(values, list(pairwise([*ages, len(values)])))


def median(values: Singles) -> Singles:
    return pooling.median(values, axis=0)


def quantiles(values: Singles, shares: Sequence[float]) -> Singles:
    """(shares, series): the value at the nearest rank."""
    ordered = transposed(values)
    ordered.sort()
    ranks = np.multiply.outer(shares, np.maximum(sorted_count(ordered) - 1, 0)).round().astype(np.int64)
    return np.asarray(ordered.take(ranks + len(values) * np.arange(len(ordered))))


@lru_cache(maxsize=512)
def _members(spans: Spans, length: int) -> tuple[csr_array, Singles]:
    """(spans, periods): 1 where a period is in a span; and (spans, 1): how many are."""
    (starts, ends), ages = np.array(spans).T[..., None], np.arange(length)[::-1]
    members = ((ages >= starts) & (ages < ends)).astype(np.float32)
    return csr_array(members), members.sum(axis=1, keepdims=True)
