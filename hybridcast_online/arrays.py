"""Array types, and arithmetic that stays finite where data is missing."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

LARGEST_VALUE = 1e100  # Sums of squares of anything up to this are far from overflow.


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Floats:
    """`top / bottom` where the bottom is positive and the result finite, and `otherwise` elsewhere."""
    with np.errstate(all="ignore"):
        result = np.asarray(np.divide(top, bottom))
    np.copyto(result, otherwise, where=~((np.asarray(bottom) > 0) & np.isfinite(result)))
    return result


def count_true(mask: Mask) -> NDArray[np.int32]:
    """`mask.sum(axis=-1)`, which is two or three times as slow."""
    return np.asarray(np.einsum("...i->...", mask.view(np.uint8), dtype=np.int32))


def places_of(mask: Mask) -> tuple[Ints, Ints]:
    """`np.nonzero` of a matrix, which is many times as slow where little is true."""
    rows, columns = np.divmod(np.flatnonzero(mask), max(mask.shape[1], 1))
    return rows, columns


def sorted_count(ordered: NDArray[np.floating]) -> Ints:
    """How many values along the last axis are not NaN, in an array that is sorted along it and so has them first."""
    missing = np.isnan(ordered)
    return np.asarray(np.where(missing[..., -1], missing.argmax(axis=-1), ordered.shape[-1]))


def observed_mean(values: Floats, otherwise: float = 0.0) -> Floats:
    """The mean along the last axis of what is not NaN."""
    missing = np.isnan(values)
    if values.shape[-1] and not missing.any():
        return np.asarray(values.sum(axis=-1) / values.shape[-1])
    return ratio(np.where(missing, 0, values).sum(axis=-1), values.shape[-1] - count_true(missing), otherwise)


def padded(rows: Sequence[Floats]) -> Floats:
    """Rows of any lengths as one matrix, with NaN after the end of each."""
    lengths = set(map(len, rows))
    if len(lengths) == 1:
        return np.array(rows, np.float64)
    matrix = np.full((len(rows), max(lengths, default=0)), np.nan)
    for target, row in zip(matrix, rows, strict=True):
        target[: len(row)] = row
    return matrix
