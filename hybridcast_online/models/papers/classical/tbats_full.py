"""The recursion of `tbats-full`, which has room for every model that the tbats package can choose."""

from itertools import accumulate

import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.series.spec import Spec

MOST_ARMA_LAGS = 5  # Of p and of q. The package's search goes no further.
ALPHA, BETA, DAMPING, LEVEL, TREND = range(5)  # A row starts with these. `FullTbats` names the parts that follow.


class FullTbats:
    """TBATS with ARMA(p, q) errors d and one-step errors e (De Livera, Hyndman and Snyder, 2011):

        y = level + damping * trend + sum of cosine parts + d,      d[t] = sum ar[i] d[t-i] + sum ma[j] e[t-j] + e[t]
        level' = level + damping * trend + alpha d,                 trend' = damping * trend + beta d
        cosine' = cosine cos(angle) + sine sin(angle) + gamma1 d
        sine' = sine cos(angle) - cosine sin(angle) + gamma2 d

    The k-th harmonic of a cycle of length m has the angle 2 pi k / m, for k up to (m - 1) / 2. Rows have the shape
    (series, width), and the slices below name their parts. What a series does not use is zero and stays so.
    """

    def __init__(self, spec: Spec) -> None:
        most = [max(1, int((cycle.length - 1) / 2)) for cycle in spec.cycles]
        self.cycles = np.repeat(np.arange(len(most)), most)  # The cycle of each harmonic.
        self._orders = np.array([k for count in most for k in range(1, count + 1)])
        angles = 2 * np.pi * self._orders / np.array([cycle.length for cycle in spec.cycles])[self.cycles]
        self._cos, self._sin = np.cos(angles), np.sin(angles)

        edges = list(accumulate([TREND + 1, *[len(most)] * 3, *[len(angles)] * 2, *[MOST_ARMA_LAGS] * 4]))
        parts = list(map(slice, edges, edges[1:]))
        self.harmonics_used, self.gamma1, self.gamma2 = parts[:3]  # One number for each cycle.
        self.cosines, self.sines = parts[3:5]  # One for each harmonic.
        self.ar, self.ma, self.past_d, self.past_e = parts[5:]  # One for each lag, from lag 1.
        self.width = edges[-1]

    def expected(self, rows: Floats) -> Floats:
        season = rows[:, self.cosines].sum(axis=1)
        return np.asarray(rows[:, LEVEL] + rows[:, DAMPING] * rows[:, TREND] + season + self._expected_d(rows))

    def update(self, rows: Floats, values: Floats) -> Floats:
        e = values - self.expected(rows)
        d = self._expected_d(rows) + e
        trend, cosines, sines = rows[:, DAMPING] * rows[:, TREND], rows[:, self.cosines], rows[:, self.sines]
        in_use = self._orders <= rows[:, self.harmonics_used][:, self.cycles]
        gamma1, gamma2 = (rows[:, part][:, self.cycles] * in_use for part in (self.gamma1, self.gamma2))

        updated = rows.copy()
        updated[:, LEVEL] += trend + rows[:, ALPHA] * d
        updated[:, TREND] = trend + rows[:, BETA] * d
        updated[:, self.cosines] = cosines * self._cos + sines * self._sin + gamma1 * d[:, None]
        updated[:, self.sines] = sines * self._cos - cosines * self._sin + gamma2 * d[:, None]
        updated[:, self.past_d] = np.column_stack([d, rows[:, self.past_d][:, :-1]])
        updated[:, self.past_e] = np.column_stack([e, rows[:, self.past_e][:, :-1]])
        return updated

    def _expected_d(self, rows: Floats) -> Floats:
        terms = rows[:, self.ar] * rows[:, self.past_d] + rows[:, self.ma] * rows[:, self.past_e]
        return np.asarray(terms.sum(axis=1))
