"""Combining two forecasts so that the second can help where it is plausible, and cannot do harm where it is not.

Averaging forecasts gains more than improving either (Clemen, 1989), but an average is as silly as its worse half. So
each series trusts the second forecast only as far as that stays inside the first one's own interval.
"""

import numpy as np

from hybridcast_online.arrays import Floats, ratio
from hybridcast_online.bands import HI80, HI95, LO80, LO95, POINT
from hybridcast_online.models.base import Forecasts

# Distances are in units of the first forecast's reach: from its point to the end of its 80% interval on that side.
TRUSTED, DISTRUSTED = 0.8, 1.6  # Trust falls from 1 to 0 between these root mean square distances.
LONGEST_MOVE = 1.0  # At any one step.
WIDEST_RATIO = 1.5  # The second forecast's intervals count as at most this many times as wide, or as narrow.


def plausible_moves(first: Forecasts, second: Floats) -> tuple[Floats, Floats]:
    """Return the trust (series, 1) in the point forecasts `second`, and the bounded way to them (series, horizon)."""
    point = first.bands[:, POINT]
    moves = second - point
    reach = np.abs(np.where(moves > 0, first.bands[:, HI80], first.bands[:, LO80]) - point)
    distances = np.where(moves == 0, 0, ratio(np.abs(moves), reach, np.inf)).clip(max=2 * DISTRUSTED)
    trust = np.interp(np.sqrt((distances**2).mean(axis=1, keepdims=True)), [TRUSTED, DISTRUSTED], [1, 0])
    return trust, moves.clip(-LONGEST_MOVE * reach, LONGEST_MOVE * reach)


def moved_towards(first: Forecasts, second: Forecasts, weights: Floats) -> Forecasts:
    """Move each series' forecast, and the reach of its intervals, by its weight (series,) times its trust."""
    trust, moves = plausible_moves(first, second.bands[:, POINT])
    shares, point = weights[:, None] * trust, first.bands[:, POINT]
    bands = np.empty(first.bands.shape)
    bands[:, POINT] = moved = point + shares * moves

    def end(band: int) -> Floats:
        reach, other_reach = first.bands[:, band] - point, second.bands[:, band] - second.bands[:, POINT]
        stretch = ratio(np.abs(other_reach), np.abs(reach), 1.0).clip(1 / WIDEST_RATIO, WIDEST_RATIO)
        return np.asarray(moved + reach * (1 + shares * (stretch - 1)))

    for lower, upper in (LO95, LO80), (HI80, HI95):  # The two ends on one side stretch differently, and may cross.
        ends = end(lower), end(upper)
        bands[:, lower], bands[:, upper] = np.minimum(*ends), np.maximum(*ends)

    def beside_point(first_path: Floats, second_path: Floats) -> Floats:
        first_gap, second_gap = first_path - point, second_path - second.bands[:, POINT]
        return np.asarray(moved + first_gap + shares * (second_gap - first_gap))

    expected = beside_point(first.expected, second.expected)
    blind = beside_point(first.without_signals, second.without_signals)
    wider = ratio(second.spread, first.spread, 1.0).clip(1 / WIDEST_RATIO, WIDEST_RATIO)
    spread = first.spread * (1 + shares[:, 0] * (wider - 1))
    return first._replace(bands=bands, expected=expected, without_signals=blind, spread=spread, filters=second.filters)
