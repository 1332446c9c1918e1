"""The recursion of `sarima`."""

import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.series.spec import Spec

MOST_LAGS = 3  # The largest p and q. The seasonal orders P, D and Q are at most 1.
MOST_DIFFERENCES = 2  # The largest d.

_SHORT = MOST_LAGS + 1
# A row starts with the mean of the differenced series, and three polynomials in the lag B, each as its `_SHORT` short
# coefficients and then the one of its seasonal factor.
_MEAN = 0
_DIFFERENCING, _AR, _MA, _STATE = (1 + at * (_SHORT + 1) for at in range(4))


class Sarima:
    """Box and Jenkins' seasonal ARIMA, with m the season and B the lag operator:

        w = (1 - B)^d (1 - B^m)^D y - mean,     ar(B) (1 - Phi B^m) w = ma(B) (1 + Theta B^m) e

    The state has two parts, each (series, m + MOST_LAGS). One is what past values add to each coming y when the
    differencing is undone. The other is what past w and e add to each coming w.
    """

    def __init__(self, spec: Spec) -> None:
        self._season = spec.season
        self._lags = spec.season + MOST_LAGS
        self.width = _STATE + 2 * self._lags
        self._to_y, self._to_w = slice(_STATE, _STATE + self._lags), slice(_STATE + self._lags, None)

    def row(self, mean: float, polynomials: list[tuple[Floats, float]], earlier: Floats) -> Floats:
        """Build a row from the differencing, AR and MA polynomials, and the values before the first period.

        Each polynomial is given as its short coefficients and the coefficient of its seasonal factor.
        """
        factors = [[*np.pad(short, (0, _SHORT - len(short))), seasonal] for short, seasonal in polynomials]
        row = np.concatenate([[mean], *factors, np.zeros(2 * self._lags)])[None]
        for value in earlier:
            row[:, self._to_y] = self._integrated(row, np.array([value]))
        return np.asarray(row[0])

    def expected(self, rows: Floats) -> Floats:
        return np.asarray(rows[:, _MEAN] + rows[:, self._to_y][:, 0] + rows[:, self._to_w][:, 0])

    def update(self, rows: Floats, values: Floats) -> Floats:
        errors = values - self.expected(rows)
        differenced = rows[:, self._to_w][:, 0] + errors
        echoes = self._echo(rows, _MA, errors) - self._echo(rows, _AR, differenced)
        echoes[:, :-1] += rows[:, self._to_w][:, 1:]
        return np.hstack([rows[:, :_STATE], self._integrated(rows, values), echoes])

    def _integrated(self, rows: Floats, values: Floats) -> Floats:
        echoes = -self._echo(rows, _DIFFERENCING, values)
        echoes[:, :-1] += rows[:, self._to_y][:, 1:]
        return echoes

    def _echo(self, rows: Floats, polynomial: int, values: Floats) -> Floats:
        """`values` times a polynomial's coefficients from lag 1 on (series, lags)."""
        short = rows[:, polynomial : polynomial + _SHORT] * values[:, None]
        echoes = np.zeros((len(rows), 1 + self._lags))
        echoes[:, :_SHORT] = short
        echoes[:, self._season :] += short * rows[:, [polynomial + _SHORT]]
        return echoes[:, 1:]
