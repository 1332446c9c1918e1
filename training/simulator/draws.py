"""Random sizes, times and paths for a batch of simulated series."""

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask

WEEK = 1 / 52.18  # In years.


class Draws:
    """Time is in years, and the newest value of the history is at time 0.

    A size has the shape (series, 1) and a path (series, periods), so they combine by broadcasting.
    """

    def __init__(self, random: np.random.Generator, series: int, time: Floats) -> None:
        self.random, self.series, self.time = random, series, time
        self.step = float(time[1] - time[0])
        self.shape = series, len(time)

    def some(self, share: Floats | Mask | float) -> tuple[Ints, "Draws"]:
        """Pick each series with this chance. Return their rows, and the draws for those alone."""
        rows = np.flatnonzero(self.chance(share))
        return rows, Draws(self.random, len(rows), self.time)

    def chance(self, probability: Floats | Mask | float) -> Mask:
        return self.random.random((self.series, 1)) < probability

    def uniform(self, low: float, high: float) -> Floats:
        return self.random.uniform(low, high, (self.series, 1))

    def size(self, low: float, high: float) -> Floats:
        """Log-uniform, so that each order of magnitude is as common."""
        return np.exp(self.uniform(np.log(low), np.log(high)))

    def normal(self) -> Floats:
        return self.random.standard_normal((self.series, 1))

    def sign(self, rising: float = 0.5) -> Floats:
        return np.where(self.chance(rising), 1.0, -1.0)

    def noise(self) -> Floats:
        return self.random.standard_normal(self.shape)

    def rare(self, per_year: Floats | float) -> Mask:
        """The periods in which an event with this rate happens."""
        return np.asarray(self.random.random(self.shape) < per_year * self.step)

    def since_event(self, recent: float) -> Floats:
        """The time since an event, which is negative before it. This share of events is placed log-uniformly in the
        last three years, so that a network meets many that are still under way. The others fall at any time.
        """
        lately = self.step - self.size(self.step, 3)
        moment = np.where(self.chance(recent), lately, self.uniform(self.time[0], self.time[-1]))
        return np.asarray(self.time - moment)

    def decaying(self, shocks: Floats, memory: Floats | float) -> Floats:
        """The sum of all shocks so far, each of which fades to 1/e in `memory` years."""
        path, kept = shocks.T.copy(), np.exp(-self.step / np.ravel(memory))
        for period in range(1, len(path)):
            path[period] += kept * path[period - 1]
        return path.T.copy()

    def wandering(self, memory: Floats | float) -> Floats:
        """An Ornstein-Uhlenbeck path of unit variance, which forgets its past in about `memory` years."""
        shocks = self.noise()
        shocks[:, 1:] *= np.sqrt(1 - np.exp(-2 * self.step / memory))
        return self.decaying(shocks, memory)

    def each_year(self, years: Floats) -> Floats:
        """A standard normal number for each whole value of `years` (series, periods)."""
        index = np.floor(years - years.min(initial=0)).astype(np.int64)
        return np.take_along_axis(self.random.standard_normal((self.series, index.max(initial=0) + 1)), index, axis=1)
