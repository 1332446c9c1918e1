"""How `harmonic` weighs an error: as noise, an outlier, a peak that recurs, or the proof of a new level."""

from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints

OUTLIER = 3.0  # An error counts for at most this many standard deviations in the state,
VARIANCE_OUTLIER = 5.0  # and for this many in the variance.
SMALL_ERROR = 0.01  # No error below this share of the expected value is an outlier.
JUMP = 4  # This many outliers in a row, all on one side, are a new level.
SETTLED = 8  # Values needed before the variance can tell an outlier.
VARIANCE_MEMORY = 52


class Weighed(NamedTuple):
    """The verdict on one value. Each field has one number for each filter."""

    errors: Floats  # Less any recurring peak.
    absorbed: Floats  # The part that the gains take.
    jumps: Floats | None  # The part that goes to the level whole; None if that is 0 for every filter.
    outliers: Floats  # The whole error where it is worth remembering for the next season, else 0.
    squares: Floats  # Scaled, for the likelihood.
    variance: Floats  # Of the observation noise, from now on.
    run: Floats  # Outliers in a row, negative below the forecast.


def weigh(
    values: Floats, expected: Floats, peaks: Floats, variance: Floats, run: Floats, scales: Floats, count: Ints | int
) -> Weighed:
    """Weigh the value that follows `count` others. `scales` are the one-step variances at unit noise."""
    whole = values - expected
    limit = np.maximum(np.sqrt(variance * (OUTLIER**2 * scales)), SMALL_ERROR * np.abs(expected))
    limit[(limit == 0) | (count < SETTLED)] = np.inf

    sizes, unpeaked = np.abs(whole), whole - peaks
    recurs = np.abs(unpeaked) < sizes
    outliers, errors = whole * (recurs | (sizes > limit)), whole
    if recurs.any():
        errors = np.where(recurs, unpeaked, whole)
        sizes = np.abs(errors)

    absorbed = np.minimum(np.maximum(errors, -limit), limit)
    side, jumps = np.sign(errors - absorbed), None
    run = side + run * (side * run > 0)
    if (jump := np.abs(run) >= JUMP).any():
        jumps = jump * errors
        run[jump] = absorbed[jump] = 0

    squares = np.minimum(sizes, limit * (VARIANCE_OUTLIER / OUTLIER)) ** 2 / scales
    variance = variance + (squares - variance) / np.minimum(np.maximum(count, 1), VARIANCE_MEMORY)
    return Weighed(errors, absorbed, jumps, outliers, squares, variance, run)


def recurring(newer: Floats, older: Floats, season: int) -> Floats:
    """Return the smaller of two outliers on the same side, and 0 for any other pair or with no season."""
    if season == 1:
        return np.zeros_like(newer)
    return np.asarray(np.minimum(np.maximum(newer, np.minimum(older, 0)), np.maximum(older, 0)))


def without_early_spikes(values: Floats, counts: Ints) -> None:
    """Pull in wild values among the first few, which the filter would take on trust and remember as seasonality.

    `values` (series, values) has no gaps, and row i has `counts[i]` of them. It is changed in place.
    """
    for count in np.unique(counts[counts > SETTLED].clip(max=2 * SETTLED)).tolist():
        rows = counts.clip(max=2 * SETTLED) == count
        early = values[rows, :count]
        centre = np.median(early, axis=1, keepdims=True)
        reach = 10 * np.median(np.abs(early - centre), axis=1, keepdims=True)
        reach[reach == 0] = np.inf
        values[rows, :SETTLED] = early[:, :SETTLED].clip(centre - reach, centre + reach)
