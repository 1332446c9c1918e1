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
    """The forward algorithm. The probabilities are rescaled at each period, since plain products underflow."""
    found, scales, current = np.empty_like(likelihoods), np.empty(likelihoods.shape[:2]), initial
    for at in range(likelihoods.shape[1]):
        joint = moved(current, transitions) * likelihoods[:, at]
        scales[:, at] = joint.sum(axis=1)
        current = found[:, at] = joint / scales[:, at, None]
    return Forward(found, scales)


def viterbi(initial: Floats, transitions: Floats, likelihoods: Floats, lengths: Ints | None = None) -> Ints:
    """(series, periods): the likeliest path of states. Past a series' length in `lengths`, its last state repeats."""
    with np.errstate(divide="ignore"):
        best, moves, fits = np.log(moved(initial, transitions)), np.log(transitions), np.log(likelihoods)
    series, periods, states = likelihoods.shape
    rows, lengths = np.arange(series), np.full(series, periods) if lengths is None else lengths
    bests = np.empty((periods, states, series))  # The series go last, where numpy's loops are quickest.
    bests[0], moves, fits = (best + fits[:, 0]).T, moves.transpose(1, 2, 0).copy(), fits.transpose(1, 2, 0)
    for at in range(1, periods):
        np.add(np.maximum.reduce(bests[at - 1, :, None] + moves), fits[at], out=bests[at])
    path = np.tile(bests[lengths - 1, :, rows].argmax(axis=1), (periods, 1))
    for at in range(periods - 1, 0, -1):
        np.copyto(path[at - 1], (bests[at - 1] + moves[:, path[at], rows]).argmax(axis=0), where=at < lengths)
    return np.asarray(path.T)
