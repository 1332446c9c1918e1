"""What a recursion provides, and the change of scale under which it runs."""

from typing import Protocol

import numpy as np
from scipy.special import boxcox, inv_boxcox

from hybridcast_online.arrays import Floats

SMALLEST = 1e-3  # Of a series' mean: the least that a logarithm or a ratio is taken of.


class Recursion(Protocol):
    """A model's one-step equations. It holds no data: a series is a row of `width` numbers, parameters then state."""

    width: int

    def expected(self, rows: Floats) -> Floats:
        """The coming period's values (series,)."""

    def update(self, rows: Floats, values: Floats) -> Floats:
        """The rows one period later, given that period's `values` (series,), none missing."""


def transformed(values: Floats, offset: Floats | float, power: Floats | float) -> Floats:
    """Box and Cox's transformation of `values + offset`, plus 1, so that a power of 1 changes nothing."""
    shifted = values + offset
    return np.where(power == 1, shifted, boxcox(np.maximum(shifted, SMALLEST), power) + 1)


def restored(values: Floats, offset: Floats | float, power: Floats | float) -> Floats:
    """The inverse of `transformed`. What lies below its range comes back as its lower end."""
    return np.where(power == 1, values, np.nan_to_num(inv_boxcox(values - 1, power))) - offset
