"""Whether the past bears out an effect, occurrence by occurrence, and how large it will be next time."""

import math
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask
from hybridcast_online.effects.residuals import Filter, noise

LEAST_NOISE = 0.004  # On the log scale. It keeps the rounding of a clean series from looking like evidence.
USUAL_SHARE = 0.7  # Of the occurrences must show
FAINTEST = 0.25  # at least this share of the effect.
RECENCY = 0.8  # A year's weight in the size, against the year after it.
LEAST_DOUBT = 0.06
LAPSE = 3  # Occurrences in a row. A schedule that has missed so many has stopped or moved.


class Bar(NamedTuple):
    """What it takes to believe in an effect."""

    occurrences: int
    evidence: float  # Standard errors.
    without_strongest: float  # The same, with the strongest occurrence left out.
    size: float  # On the log scale, in the fullest period.


# By the kind of occasion. The bars are high because many occasions and profiles are tried, and real noise has heavy
# tails. The user has asked for public holidays, so they need less.
BARS = {
    "moving": Bar(2, 5.5, 3.8, 0.04),
    "floating": Bar(2, 5.5, 3.8, 0.12),
    "public": Bar(1, 3.5, 2.0, 0.03),
    "date": Bar(2, 6.0, 4.0, 0.1),
    "monthly": Bar(4, 5.5, 4.5, 0.03),
    "fortnightly": Bar(6, 7.8, 6.4, 0.03),  # The same times sqrt(2), since the other weeks' level is as uncertain.
}
PER_YEAR = {"monthly": 12, "fortnightly": 26}  # Occurrences, where there are several.


class Measured(NamedTuple):
    """One profile's size at each occurrence, oldest first."""

    sizes: Floats
    precisions: Floats  # A size's variance is the noise's over its precision.
    noise: float
    strongest: Mask  # (periods,): around the occurrence that gives the most evidence.

    def clears(self, bar: Bar) -> bool:
        """Whether the effect is clear, is large enough to matter, does not rest on one year, and shows in most."""
        sizes, precisions = self.sizes, self.precisions
        size = float(sizes @ precisions / precisions.sum())
        parts = np.sign(size) * sizes * precisions
        others = np.arange(len(sizes)) != np.argmax(parts)
        return bool(
            len(sizes) >= bar.occurrences
            and abs(size) >= bar.size
            and parts.sum() >= bar.evidence * self.noise * math.sqrt(precisions.sum())
            and parts[others].sum() >= bar.without_strongest * self.noise * math.sqrt(precisions[others].sum())
            and np.mean(sizes / size > FAINTEST) >= USUAL_SHARE
        )

    def has_lapsed(self) -> bool:
        """Whether none of the latest occurrences shows the effect."""
        size = self.sizes @ self.precisions / self.precisions.sum()
        return not (self.sizes[-LAPSE:] / size > FAINTEST).any()

    def next_size(self, per_year: int) -> tuple[float, float]:
        """The size to expect next time, and its standard deviation as a share of itself."""
        sizes, precisions = self.sizes, self.precisions
        middle = float(np.median(sizes))
        reach = 2 * max(1.48 * float(np.median(np.abs(sizes - middle))), self.noise / math.sqrt(precisions.mean()))
        shares = precisions * RECENCY ** (np.arange(len(sizes))[::-1] / per_year)
        size = float(sizes.clip(middle - reach, middle + reach) @ shares / shares.sum())
        scatter = math.sqrt(float(((sizes - size) ** 2).sum()) / max(len(sizes) - 1, 1) * (1 + 1 / len(sizes)))
        return size, min(max(scatter / max(abs(size), 1e-9), LEAST_DOUBT), 1.0)


def measure(weights: Floats, owners: Ints, residuals: Floats, series_filter: Filter) -> Measured | None:
    """Split the least-squares size of `weights` among the occurrences, to which `owners` assigns the periods.

    The noise is that around the occurrences, if it is more than usual, as in a flu season. None if none was seen.
    """
    seen, filtered = series_filter.seen, series_filter(weights)
    products = np.bincount(owners, weights * series_filter.transposed(residuals))
    precisions = np.bincount(owners, weights * series_filter.transposed(filtered)).astype(np.float64)
    held = np.bincount(owners, weights**2 * seen)  # An occurrence that is mostly missing says little.
    kept = np.flatnonzero((precisions > max(0.15 * precisions.max(), 0.02)) & (held > 0.3 * held.max()))
    if not len(kept):
        return None
    left = residuals - products.sum() / precisions.sum() * filtered
    near = seen & (np.convolve(weights > 0.1, np.ones(5))[2:-2] > 0)
    around = math.sqrt(left[near] @ left[near] / max(near.sum() - 4, 1))
    scale = max(noise(left[seen]), around, LEAST_NOISE) / series_filter.noise_kept().item()
    strongest = int(np.argmax(np.bincount(owners, products.sum() * filtered * residuals)))
    return Measured(products[kept] / precisions[kept], precisions[kept], scale, (owners == strongest) & near)
