"""Array types, and arithmetic that stays finite where data is missing."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
_Real = TypeVar("_Real", bound=np.floating)

LARGEST_VALUE = 1e100  # Sums of squares of anything up to this are far from overflow.


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Floats:
    """`top / bottom` where the bottom is positive and the result finite, and `otherwise` elsewhere."""
    with np.errstate(all="ignore"):
        result = np.asarray(np.divide(top, bottom))
    is_sound, is_positive = np.isfinite(result), np.greater(bottom, 0)
    if not (is_sound.all() and is_positive.all()):
        np.copyto(result, otherwise, where=~(is_positive & is_sound))
    return result


def ramp(values: ArrayLike, start: ArrayLike, end: ArrayLike) -> Floats:
    """0 up to `start`, 1 from `end` on, and a straight line between: a threshold without a cliff."""
    return np.asarray(np.asarray(np.subtract(values, start) / np.subtract(end, start)).clip(0, 1))


def minmod(one: NDArray[_Real], other: NDArray[_Real]) -> NDArray[_Real]:
    """The one nearer to 0 where both have the same sign, and 0 where they do not."""
    return np.asarray(np.minimum(np.maximum(one, np.minimum(other, 0)), np.maximum(other, 0)))


def taken(values: NDArray[_Real], rows: Ints, columns: Ints) -> NDArray[_Real]:
    """`values[rows, columns]`, with NaN for a column that is out of range."""
    inside = (columns >= 0) & (columns < values.shape[1])
    return np.where(inside, values.take(rows * values.shape[1] + columns * inside), np.nan)


def lift(values: Floats) -> Floats:
    """(series, 1): what to add to each row so that it has a root and a logarithm.

    It grows from 0 as the lowest value falls below 0, and makes both nearly linear for a row that swings about zero.
    """
    least, greatest = (extreme.reduce(values, axis=1, keepdims=True, initial=0) for extreme in (np.fmin, np.fmax))
    return np.asarray(np.minimum(2 * (greatest - least) - least, -10 * least))


def count_true(mask: Mask) -> NDArray[np.int32]:
    """`mask.sum(axis=-1)`, which is two or three times as slow."""
    return np.asarray(np.einsum("...i->...", mask.view(np.uint8), dtype=np.int32))


def since_first(mask: Mask) -> Mask:
    """`np.logical_or.accumulate` along the last axis, which is several times as slow."""
    firsts = np.where(mask.any(axis=-1), mask.argmax(axis=-1), mask.shape[-1]).astype(np.int32)
    return np.asarray(np.arange(mask.shape[-1], dtype=np.int32) >= firsts[..., None])


def places_of(mask: Mask) -> tuple[Ints, Ints]:
    """`np.nonzero` of a matrix, which is many times as slow where little is true."""
    rows, columns = np.divmod(np.flatnonzero(mask), max(mask.shape[1], 1))
    return rows, columns


def sorted_count(ordered: NDArray[np.floating]) -> Ints:
    """How many values along the last axis are not NaN, in an array that is sorted along it and so has them first."""
    return np.asarray(ordered.shape[-1] - count_true(np.isnan(ordered)), np.int64)


def observed_mean(values: Floats, otherwise: float = 0.0) -> Floats:
    """The mean along the last axis of what is not NaN."""
    if values.shape[-1] and not np.isnan(sums := np.einsum("...i->...", values)).any():
        return np.asarray(sums / values.shape[-1])
    missing = np.isnan(values)
    return ratio(np.einsum("...i->...", np.where(missing, 0, values)), count_true(~missing), otherwise)


def padded(rows: Sequence[Floats]) -> Floats:
    """Rows of any lengths as one matrix, with NaN after the end of each."""
    lengths = set(map(len, rows))
    if len(lengths) == 1:
        return np.array(rows, np.float64)
    matrix = np.full((len(rows), max(lengths, default=0)), np.nan)
    for target, row in zip(matrix, rows, strict=True):
        target[: len(row)] = row
    return matrix


def latest(values: Floats, length: int) -> Floats:
    """The last `length` entries along the last axis, with NaN before them where there are fewer."""
    if (lacking := length - values.shape[-1]) <= 0:
        return values[..., -lacking:]
    return np.concatenate([np.full((*values.shape[:-1], lacking), np.nan), values], axis=-1)
