"""What the anomaly pass finds: a weight for each period, and the episodes behind those weights."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from hybridcast_online.anomalies.evidence import CREDIBLE
from hybridcast_online.arrays import Floats, Ints, Mask, ramp

NEGLIGIBLE = 1e-4  # A usual value under this share of a change is too little to measure the change against.


class Kind(IntEnum):
    BURST = 0  # A jump up, which has passed or may yet pass.
    DIP = 1  # A jump down, likewise. An outage is a dip to nothing.
    STEP = 2  # A move to a new level. A jump that lasts becomes one.
    LAUNCH = 3  # The first value after the zeros with which a history begins.


class Episodes(NamedTuple):
    """A table with one entry for each episode. Times are ages: the periods before the origin, whose own age is 0.

    A jump that lasts has two entries: a burst or a dip, which stays credible but is no longer probable, and a step.
    """

    rows: Ints  # The series' place in the frame.
    kinds: Ints
    onsets: Ints
    ends: Ints  # Its last period; or 0 for a step, a launch, and a jump that had not ended while it was followed.
    clearest: Ints  # The period that gave the evidence.
    usual: Floats  # The value that was to be expected there, or for a step and a launch, the mean since the onset.
    reached: Floats  # What came instead.
    evidence: Floats  # In standard deviations of the series' noise. Alerts compare it with their thresholds.
    probabilities: Floats  # That it is real and of this kind. `credibility` is only that it is real.

    @staticmethod
    def joined(*tables: "Episodes") -> "Episodes":
        return Episodes._make(map(np.concatenate, zip(*tables, strict=True)))

    def where(self, chosen: Mask | Ints) -> "Episodes":
        return Episodes._make(field[chosen] for field in self)

    @property
    def credibility(self) -> Floats:
        """The probability that it is more than noise, whatever it turns out to be."""
        return ramp(self.evidence, *CREDIBLE)

    @property
    def sizes(self) -> Floats:
        return relative_change(self.usual, self.reached)


def relative_change(usual: Floats, reached: Floats) -> Floats:
    """The change as a share of the usual value. One from nothing has no such size, and counts as 1."""
    change = reached - usual
    from_nothing = np.abs(usual) <= NEGLIGIBLE * np.abs(change)
    return np.where(from_nothing, np.sign(change), change / np.where(from_nothing, 1, np.abs(usual)))


class Anomalies(NamedTuple):
    """Each matrix is (series, periods), for the last `Spec.detail` periods at most, and in the unit of the values."""

    weights: Floats  # 1 for an ordinary value; 0 for a missing one, one before the launch, or one in a burst or a dip.
    # Each value, moved to what was usual as far as it is part of a burst or a dip that has ended. One that is still
    # going on is left as it is. Gaps stay NaN, and so do the periods before the launch.
    cleaned: Floats
    # What a model with one level and a smooth season should be fitted to. Every value is moved as far as it lacks
    # weight, gaps are filled, `peaks` are taken out, and the past is carried over each step to the level of today.
    levelled: Floats
    # (series, `Spans.noise`): the latest of `cleaned`, without its cycles. The zeros before a launch are in it, and a
    # weekday or an hour on which the series is closed is NaN.
    adjusted: Floats
    peaks: Floats  # (series, horizon): what the sharp peaks of the season will add to that.
    lumpiness: Floats  # (series,): from 0 to 1, how far the series is one of zeros with values scattered among them.
    event_sizes: Floats  # (series,): 1 for counts, a mean lump for a lumpy series, and 0 for a measurement.
    episodes: Episodes

    def take(self, rows: Ints) -> "Anomalies":
        """The account of these series, which are given in order."""
        if len(rows) == len(self.weights):
            return self
        episodes = self.episodes.where(np.isin(self.episodes.rows, rows))
        episodes = episodes._replace(rows=np.searchsorted(rows, episodes.rows))
        return Anomalies._make([*(np.asarray(array)[rows] for array in self[:-1]), episodes])
