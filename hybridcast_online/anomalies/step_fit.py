"""How clearly a step stands out from the other ways in which a series moves, by generalised least squares.

A step is an outlier among the changes d around it. Under a model of the noise that gives those changes the covariance
`scale * C`, and with h the share of the step that is in each:

    size = h' C^-1 d / h' C^-1 h,    evidence = size / sqrt(scale / h' C^-1 h + WANDER ** 2)

Where the level is steady, that compares long means. Where it bends, as in a trend or a season that is not yet known, it
compares the change with those beside it. Each model and length of step counts by its posterior probability.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hybridcast_online.anomalies.evidence import WANDER
from hybridcast_online.arrays import Floats, Ints
from hybridcast_online.pooling import Singles

BEFORE, AFTER = 104, 13  # The most values that are read before a step, and from it on.
LENGTHS = {1: 0, 5: -2}  # The changes over which a step may come about, and the logarithm of their prior odds.
SLOPE_MEMORY = 0.9
LARGEST_CHANGE = 5.0  # Times the mean. A larger one is cut off, so that another step nearby is not taken for noise.


class Noise(NamedTuple):
    """The variances of the noise of a value, of the level's random walk, and of its slope, which is autoregressive."""

    value: float
    level: float
    slope: float
    log_prior: float


MODELS = (
    Noise(1, 0.001, 0, 0),  # A level that is steady,
    Noise(1, 0.05, 0, 0),  # one that wanders,
    Noise(1, 0.1, 0.1, -2),  # one that bends,
    Noise(0.1, 1, 1, -2),  # and a smooth curve.
)
_CHANGES = BEFORE + AFTER - 1
_LAGS = np.abs(np.arange(_CHANGES) - np.arange(_CHANGES)[:, None])
_UNITS = np.eye(_CHANGES, dtype=np.float32)
_UP_TO = np.tri(_CHANGES, dtype=np.float32)
_ROUNDING = 1e-4  # A smaller share of a sum of squares is lost in single precision.


def _whitening(noise: Noise) -> Floats:
    """(changes, changes): the inverse of C's Cholesky factor. It is triangular, so it serves a shorter window too."""
    covariance = noise.value * (2 * (_LAGS == 0) - (_LAGS == 1)) + noise.level * (_LAGS == 0)
    return np.linalg.inv(np.linalg.cholesky(covariance + noise.slope * SLOPE_MEMORY**_LAGS)).T


_WHITENING = np.array([_whitening(noise) for noise in MODELS], np.float32)
# (lengths, models, places of the step, changes): each h, whitened.
_SHAPES = np.array([(length // 2 >= _LAGS) / length @ _WHITENING for length in LENGTHS], np.float32)
_LOG_PRIORS = np.add.outer([*LENGTHS.values()], [noise.log_prior for noise in MODELS])
# (lengths, models, changes): the priors, and the part of the likelihood that depends only on the number of changes.
_LOG_ODDS = _LOG_PRIORS[:, :, None] + np.log(_WHITENING.diagonal(0, 1, 2)).cumsum(axis=1)


def fit_steps(
    logs: Singles, bridged: Singles, rows: Ints, starts: Ints, before: Ints, after: Ints
) -> tuple[Floats, Floats]:
    """The size and the signed evidence of a step at each of `starts`, with so many values `before` it and from it.

    `bridged` is how far each value was made up, on the line between its neighbours. A step among such values has
    become a ramp, and h is spread over it.
    """
    before = np.minimum(before, BEFORE)
    counts, firsts = before + after - 1, rows * logs.shape[1] + starts - before
    known = _UP_TO[counts - 1]
    changes = np.diff(_windows(logs, firsts))
    np.copyto(changes, 0, where=known == 0)
    steps, shapes = _UNITS[before - 1], _SHAPES[:, :, before - 1]
    if len(ramps := np.flatnonzero(bridged[rows, starts - 1] + bridged[rows, starts])):
        steps[ramps] = _ramps(_windows(bridged, firsts[ramps]), before[ramps]) * known[ramps]
        shapes[0][:, ramps] = steps[ramps] / steps[ramps].sum(axis=1, keepdims=True) @ _WHITENING

    limits = LARGEST_CHANGE * np.abs(changes).sum(axis=1, keepdims=True) / counts[:, None].astype(np.float32)
    clipped = np.minimum(np.maximum(changes, -limits), limits)
    errors = (clipped + steps * (changes - clipped)) @ _WHITENING  # (models, steps, changes)
    errors *= known
    shapes *= known
    information, products, squares = (
        np.einsum("...c,...c->...", *pair).astype(np.float64)
        for pair in ((shapes, shapes), (shapes, errors), (errors, errors))
    )
    sizes = products / information
    squares = np.maximum(squares - sizes * products, _ROUNDING * squares + 1e-12)
    log_odds = _LOG_ODDS[:, :, counts - 1] - ((counts - 1) * np.log(squares) + np.log(information)) / 2
    odds = np.exp(log_odds - log_odds.max(axis=(0, 1)))
    # With few values the scale is uncertain, and the variance of Student's t allows for that.
    evidence = sizes / np.sqrt(squares / (counts - 3) / information + WANDER**2)
    size, evidence = (odds * np.array([sizes, evidence])).sum(axis=(1, 2)) / odds.sum(axis=(0, 1))
    return size, evidence


def _windows(matrix: Singles, firsts: Ints) -> Singles:
    """(steps, values) from these places of the flattened matrix. A window may run on into the next row."""
    return sliding_window_view(np.append(matrix, np.zeros(_CHANGES, np.float32)), _CHANGES + 1)[firsts]


def _ramps(bridged: Singles, before: Ints) -> Singles:
    """(steps, changes): 1 at each step, and on either side of it for as long as the values were made up."""
    offsets = np.arange(_CHANGES) + 1 - before[:, None]
    onward = np.minimum.accumulate(np.where(offsets > 0, bridged[:, :-1], 1), axis=1)
    backward = np.minimum.accumulate(np.where(offsets < 0, bridged[:, 1:], 1)[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(onward * backward)
