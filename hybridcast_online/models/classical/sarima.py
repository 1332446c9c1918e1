"""The recursion of `sarima`."""

import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.series.spec import Spec

MOST_LAGS = 3  # Of p and q. P, D and Q are at most 1,
MOST_DIFFERENCES = 2  # and this is the most for d.

_SHORT = MOST_LAGS + 1
# A row starts with the mean of the differenced series, and three polynomials in the lag B, each as its `_SHORT` short
# coefficients and then the one of its seasonal factor.
_DIFFERENCING, _AR, _MA, _STATE = (1 + at * (_SHORT + 1) for at in range(4))


class Sarima:
    """Box and Jenkins' seasonal ARIMA, with m the season:

        w = (1 - B)^d (1 - B^m)^D y - mean,     ar(B) (1 - Phi B^m) w = ma(B) (1 + Theta B^m) e

    The state is two sets of what the past adds to the coming periods: to y by differencing, and to w.
    """

    def __init__(self, spec: Spec) -> None:
        self._season = spec.season
        self._lags = spec.season + MOST_LAGS
        self.width = _STATE + 2 * self._lags

    def row(self, mean: float, polynomials: list[tuple[Floats, float]], earlier: Floats) -> Floats:
        """From the differencing, AR and MA polynomials as (short, seasonal), and the values before the first."""
        factors = [[*np.pad(short, (0, _SHORT - len(short))), seasonal] for short, seasonal in polynomials]
        row = np.concatenate([[mean], *factors, np.zeros(2 * self._lags)])[None]
        for value in earlier:
            row[:, _STATE : _STATE + self._lags] = self._integrated(row, np.array([value]))
        return np.asarray(row[0])

    def expected(self, rows: Floats) -> Floats:
        return np.asarray(rows[:, 0] + rows[:, _STATE] + rows[:, _STATE + self._lags])

    def update(self, rows: Floats, values: Floats) -> Floats:
        errors = values - self.expected(rows)
        differenced = rows[:, _STATE + self._lags] + errors
        echoes = self._echo(rows, _MA, errors) - self._echo(rows, _AR, differenced)
        echoes[:, :-1] += rows[:, _STATE + self._lags + 1 :]
        return np.hstack([rows[:, :_STATE], self._integrated(rows, values), echoes])

    def _integrated(self, rows: Floats, values: Floats) -> Floats:
        echoes = -self._echo(rows, _DIFFERENCING, values)
        echoes[:, :-1] += rows[:, _STATE + 1 : _STATE + self._lags]
        return echoes

    def _echo(self, rows: Floats, polynomial: int, values: Floats) -> Floats:
        """`values` times a polynomial's coefficients from lag 1 on (series, lags)."""
        short = rows[:, polynomial : polynomial + _SHORT] * values[:, None]
        echoes = np.zeros((len(rows), 1 + self._lags))
        echoes[:, :_SHORT] = short
        echoes[:, self._season :] += short * rows[:, [polynomial + _SHORT]]
        return echoes[:, 1:]
