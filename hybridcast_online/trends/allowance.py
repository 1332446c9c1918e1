"""Allowing for the shifts of a panel, so that a series is judged only on what it has done beside them.

A series' past is restated at today's level, as far as the series has followed each shift: from not at all up to the
shift's reach. What lies outside of that range is its own move. Forecasts are made from the values as they were sent.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from hybridcast_online.anomalies import Anomalies, Episodes, Spans
from hybridcast_online.arrays import Floats, Ints, minmod, observed_mean, ramp, ratio
from hybridcast_online.frame import Frame
from hybridcast_online.models.base import Forecasts
from hybridcast_online.series.shifts import Shift
from hybridcast_online.trends.levels import Moved, Pace, levels_of, log_moves, midmean, shifted
from hybridcast_online.trends.outlook import span_a_year_earlier
from hybridcast_online.trends.standing import Standing, standings

CATCHING_UP = (2, 4)  # A forecast has caught up with a shift between these multiples of `Pace.before`.


class Allowed(NamedTuple):
    """A frame and its anomalies as they would be without the shifts."""

    frame: Frame
    anomalies: Anomalies
    # (2, series): the level now, and how far the shifts may still mislead a forecast. None if there are no shifts.
    behind: Floats | None = None

    def take(self, rows: Ints) -> "Allowed":
        behind = None if self.behind is None else self.behind[:, rows]
        return Allowed(self.frame.take(rows), self.anomalies.take(rows), behind)

    def standings(self, forecasts: Forecasts) -> list[Standing]:
        """From the forecasts of the series as they were sent."""
        return standings(self.frame, self.anomalies, self._caught_up(forecasts))

    def _caught_up(self, forecasts: Forecasts) -> Forecasts:
        """A model sees one series, and so for a while expects some of a shift back, or more of it. That is no growth.

        Each forecast is moved towards both the level now and that of a year earlier, by the shift's size at most.
        """
        if self.behind is None:
            return forecasts
        (now, most), underlying = self.behind, forecasts.underlying or forecasts
        coming = underlying.expected[:, : self.frame.spec.growth_span].mean(axis=1)
        earlier = observed_mean(span_a_year_earlier(self.anomalies.cleaned, self.frame.spec), np.nan)
        gaps = np.nan_to_num(log_moves(coming, np.array([now, np.where(np.isnan(earlier), now, earlier)])))
        factors = np.exp(minmod(*gaps).clip(-most, most))
        expected, local, blind = (factors[:, None] * path for path in underlying.paths)
        moved = underlying._replace(expected=expected, local=local, without_signals=blind)
        return forecasts._replace(underlying=moved._replace(spread=factors * underlying.spread))


def allowing_for(shifts: Sequence[Sequence[Shift]], frame: Frame, anomalies: Anomalies) -> Allowed:
    """`shifts` has those of each row, the oldest first.

    None is allowed for in its first period. Nobody can know of it while that comes, and a replay must say the same.
    """
    if not any(shifts):
        return Allowed(frame, anomalies)
    pace, episodes, behind = Pace.of(frame.spec), anomalies.episodes, np.zeros(len(frame))
    affected: dict[tuple[Shift, int, int], list[int]] = defaultdict(list)  # By the shift, its age and its span.
    for row, (own, origin) in enumerate(zip(shifts, frame.origins.tolist(), strict=True)):
        for shift, later in zip_longest(own, own[1:]):
            if shift.onset < origin:
                span = max(later.onset - shift.onset, pace.lasting) if later else 2 * pace.before
                affected[shift, origin - shift.onset, min(span, 2 * pace.before)].append(row)

    restated = frame.values, anomalies.cleaned, anomalies.adjusted, levels_of(frame, anomalies)
    matrices = values, cleaned, adjusted, levels = [np.array(matrix) for matrix in restated]
    for (shift, age, span), members in sorted(affected.items(), key=lambda item: item[0][0].onset):
        rows, column = np.array(members), max(levels.shape[1] - 1 - age, 0)
        moved = Moved.between(levels[rows, max(column - pace.before, 0) : column], levels[rows, column : column + span])
        following = moved.following(shift.factor, shift.added).clip(0, shift.reach)
        for matrix in matrices:
            matrix[rows, : -1 - age] = shifted(matrix[rows, : -1 - age], shift, following[:, None])
        episodes = _discounted(episodes, rows, following, shift, age, Spans.of(frame.spec).lasting[1])
        sizes = np.nan_to_num(log_moves(moved.before, shifted(moved.before, shift, following)))
        behind[rows] += np.abs(sizes) * (1 - ramp(age / pace.before, *CATCHING_UP))
    anomalies = anomalies._replace(cleaned=cleaned, adjusted=adjusted, episodes=episodes)
    return Allowed(replace(frame, values=values), anomalies, np.array([midmean(levels[:, -pace.before :]), behind]))


def _discounted(episodes: Episodes, rows: Ints, following: Floats, shift: Shift, age: int, settling: int) -> Episodes:
    """An episode that was measured across the shift keeps the share of its evidence that the shift does not explain."""
    across = np.flatnonzero(
        np.isin(episodes.rows, rows) & (episodes.clearest <= age) & (episodes.onsets >= age - settling)
    )
    usual, reached = episodes.usual[across], episodes.reached[across]
    whole = log_moves(usual, reached)
    left = log_moves(shifted(usual, shift, following[np.searchsorted(rows, episodes.rows[across])]), reached)
    kept = np.ones(len(episodes.rows))
    kept[across] = ratio(np.abs(minmod(whole, left)), np.abs(whole), 1.0)
    with np.errstate(invalid="ignore"):  # The evidence of a launch is infinite.
        evidence = np.where(kept < 1, np.nan_to_num(episodes.evidence, posinf=0) * kept, episodes.evidence)
    return episodes._replace(evidence=evidence, probabilities=episodes.probabilities * kept)
