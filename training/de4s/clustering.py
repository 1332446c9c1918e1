"""Finding seasonal structures among cycles, by k-means."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from hybridcast_online.arrays import Floats, Ints
from hybridcast_online.models.papers.de4s.structures import MOST_STRUCTURES

OUTLIER = -1
RESTARTS = 4
LEAST_GAIN = 0.15  # Of the distortion. If a second structure removes less, the elbow is at one.


def cluster(cycles: Floats) -> Ints:
    """The structure of each of `cycles` (cycles, season), from the commonest to the rarest, or OUTLIER.

    As in the paper, a cycle that gets a cluster to itself is dropped, and the number of structures is where the
    distortion bends most. Here that is on a log scale, since the plain one bends most at two nearly always.
    """
    kept = np.arange(len(cycles))
    for count in range(2, MOST_STRUCTURES + 2):
        if len(kept) >= 3 * count:  # With fewer, a cycle can be alone without being odd.
            labels, _ = _k_means(cycles[kept], count)
            kept = kept[np.bincount(labels)[labels] > 1]

    fits = [_k_means(cycles[kept], count) for count in range(1, min(MOST_STRUCTURES + 1, len(kept) // 2 + 1) + 1)]
    distortions = np.log([distortion + 1e-6 for _, distortion in fits])
    several = len(fits) > 2 and distortions[1] - distortions[0] < np.log(1 - LEAST_GAIN)
    labels = fits[1 + int(np.argmax(np.diff(distortions, 2))) if several else 0][0]

    sizes, found = np.bincount(labels), np.full(len(cycles), OUTLIER)
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    found[kept] = np.where((sizes[labels] > 1) | (ranks[labels] == 0), ranks[labels], OUTLIER)
    return found


def _k_means(cycles: Floats, count: int) -> tuple[Ints, float]:
    """The labels and the mean squared distance, of the best of a few fixed starts."""
    if count == 1 or len(np.unique(cycles.round(6), axis=0)) < count:
        labels = np.unique(cycles.round(6), axis=0, return_inverse=True)[1].ravel() * (count > 1)
        return labels, float(cycles.var(axis=0).mean()) if count == 1 else 0.0
    random, tries = np.random.default_rng(0), []
    for _ in range(RESTARTS):
        with warnings.catch_warnings(action="ignore"):  # Of an empty cluster, which the distortion shows.
            centres, nearest = kmeans2(cycles, count, minit="++", check_finite=False, rng=random)
        tries.append((nearest.astype(np.int64), float(np.mean((cycles - centres[nearest]) ** 2))))
    return min(tries, key=lambda attempt: attempt[1])
