"""Learning how a hidden chain starts and switches. The arrays are as in `hybridcast_online.models.papers.de4s.hmm`."""

from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Mask
from hybridcast_online.models.papers.de4s import hmm

MOST_ROUNDS = 30
SETTLED = 1e-4  # The gain in log likelihood per period at which to stop.


class StatePosterior(NamedTuple):
    states: Floats  # (series, periods, states), given all of the values
    switches: Floats  # (series, from, to): the expected number between the periods that count
    log_likelihood: Floats  # (series,)


def forward_backward(initial: Floats, transitions: Floats, likelihoods: Floats, counted: Mask) -> StatePosterior:
    """Run the forward-backward algorithm on `likelihoods` (series, periods, states).

    This is the textbook's form. Mana's step 4 omits the transition, and step 5 sums over the wrong index.
    """
    forward, scales = hmm.forward(initial, transitions, likelihoods)
    backward, scaled = np.ones_like(forward), likelihoods / scales[:, :, None]
    for at in range(likelihoods.shape[1] - 1, 0, -1):
        backward[:, at - 1] = np.einsum("sij,sj->si", transitions, scaled[:, at] * backward[:, at])
    leaving = forward[:, :-1] * (counted[:, :-1] & counted[:, 1:])[:, :, None]
    switches = transitions * (leaving.swapaxes(1, 2) @ (scaled * backward)[:, 1:])
    return StatePosterior(forward * backward, switches, np.log(scales).sum(axis=1))


def baum_welch(
    initial: Floats, transitions: Floats, likelihoods: Floats, counted: Mask, pooled: bool
) -> tuple[Floats, Floats]:
    """Re-estimate `initial` and `transitions` by expectation-maximisation.

    The given ones count as one observation, so that no possible switch gets a probability of 0.

    A series may be met at any time, so `initial` is the share of all periods in each state. Each series stops by
    itself, so its result does not depend on the others, unless they are `pooled` into one chain.
    """
    first_initial, first_transitions = initial, transitions
    previous, moving = np.full(len(initial), -np.inf), np.ones(len(initial), bool)
    for _ in range(MOST_ROUNDS):
        states, switches, fit = forward_backward(initial, transitions, likelihoods, counted)
        totals = (states * counted[:, :, None]).sum(axis=1), switches, fit, counted.sum(axis=1)
        stays, switches, fit, periods = (total.sum(axis=0, keepdims=True) if pooled else total for total in totals)
        moving &= fit - previous > SETTLED * periods
        if not moving.any():
            break
        previous = fit
        initial = np.where(moving[:, None], _shares(stays + first_initial), initial)
        transitions = np.where(moving[:, None, None], _shares(switches + first_transitions), transitions)
    return initial, transitions


def _shares(counts: Floats) -> Floats:
    return np.asarray(counts / counts.sum(axis=-1, keepdims=True))
