"""The recursions of a hidden Markov model, for a batch of series that may each have their own.

`initial` is (series, states): the probabilities before the first transition. `transitions` is (series, from, to).
`likelihoods` is (series, periods, states); a period without a value has 1 for every state.
"""

from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints


class Forward(NamedTuple):
    probabilities: Floats  # (series, periods, states), each given the values up to its period
    scales: Floats  # (series, periods): the likelihood of each value, given those before it


def moved(probabilities: Floats, transitions: Floats) -> Floats:
    """(series, states), one period later and before its value is seen."""
    return np.asarray(np.einsum("si,sij->sj", probabilities, transitions))


def forward(initial: Floats, transitions: Floats, likelihoods: Floats) -> Forward:
    """Scaled at each period, since the paper's plain products underflow."""
    found, scales, current = np.empty_like(likelihoods), np.empty(likelihoods.shape[:2]), initial
    for at in range(likelihoods.shape[1]):
        joint = moved(current, transitions) * likelihoods[:, at]
        scales[:, at] = joint.sum(axis=1)
        current = found[:, at] = joint / scales[:, at, None]
    return Forward(found, scales)


def viterbi(initial: Floats, transitions: Floats, likelihoods: Floats) -> Ints:
    """(series, periods): the likeliest path of states."""
    with np.errstate(divide="ignore"):
        best, moves, fits = np.log(moved(initial, transitions)), np.log(transitions), np.log(likelihoods)
    series, periods, _ = likelihoods.shape
    sources, best = np.zeros(likelihoods.shape, np.int64), best + fits[:, 0]
    for at in range(1, periods):
        paths = best[:, :, None] + moves
        sources[:, at], best = paths.argmax(axis=1), paths.max(axis=1) + fits[:, at]
    path = np.empty((series, periods), np.int64)
    path[:, -1] = best.argmax(axis=1)
    for at in range(periods - 1, 0, -1):
        path[:, at - 1] = sources[np.arange(series), at, path[:, at]]
    return path
