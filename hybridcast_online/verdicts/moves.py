"""Finding the periods at which most series of a group have moved to a new level together.

    contrast = midmean over the members of log(mean level from here on / mean level before)
    evidence = the part of a move that neither drift nor the season explains / the usual scatter of the contrast

The contrast only finds the onsets. A move counts if every block since its onset has kept half of it.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hybridcast_online.anomalies import Anomalies
from hybridcast_online.arrays import Floats, Ints, count_true, latest, observed_mean, ratio
from hybridcast_online.frame import Frame
from hybridcast_online.series.shifts import Shift, Tag
from hybridcast_online.trends.levels import Moved, Pace, levels_of, log_moves, midmean
from hybridcast_online.verdicts.sample import FEWEST_SERIES

LEAST_MOVE = 0.18  # On the log scale: a rise by a fifth, or a fall by a sixth.
LEAST_EVIDENCE = 4.0
ABRUPT = 2 / 3  # The share of a move that must have come since two blocks before its onset, or it is a trend.
SEASON_DOUBT = 0.5  # The share of the season's nearest move by which it may differ this time.
LEAST_SHARE = 0.6  # Of the members, which must have moved half as far as the group.
LEAST_REACH, REACHED = 1.25, 0.9  # A shift reaches as far as this share of the members have clearly followed it.
FEWEST_MEMBERS = FEWEST_SERIES // 2  # With values.
_MEDIAN_DEVIATION = 0.6745  # Of a unit normal.


class Move(NamedTuple):
    shift: Shift
    size: float  # The log of the typical member's ratio.
    share: float
    strength: float  # The members' mean move, each within 0 and `size`. A group that is too wide has less of it.
    lasted: bool  # Whether it has held for `Pace.lasting`.
    unseasoned: bool  # Whether no earlier cycle could show if it is the season.


class Search:
    """A sample's frame, whose series all have one origin."""

    def __init__(self, frame: Frame, anomalies: Anomalies) -> None:
        self._levels, spec = levels_of(frame, anomalies), frame.spec
        width, self._pace = self._levels.shape[1], Pace.of(spec)
        self._first, self._cycle = (
            frame.origins.item(0) + 1 - width,
            round(spec.cycles[-1].length) if spec.cycles else 0,
        )
        self._contrasts = _contrasts(self._levels, self._pace)
        self._seasonal = _contrasts(latest(frame.values, width), self._pace) - self._contrasts
        self._clarity = (1 / self._pace.before + 1 / np.minimum(width - np.arange(width), self._pace.lasting)) ** -0.5

    def moves(self, rows: Ints, tag: Tag | None, since: int) -> Iterator[Move]:
        """The moves of a group that began in the period `since` or later.

        An amount that is added to all may show only in the smaller half of the series, so those are searched too.
        """
        found = list(self._moves(rows, rows, tag, since))
        yield from found
        if len(rows) >= 2 * FEWEST_SERIES:
            smaller = rows[np.argsort(observed_mean(self._levels[rows]), kind="stable")[: len(rows) // 2]]
            for move in self._moves(smaller, rows, tag, since):
                if move.shift.added and all(abs(move.shift.onset - o.shift.onset) > self._pace.lasting for o in found):
                    yield move

    def kept(self, rows: Ints, shift: Shift, age: int) -> float:
        """The share of a shift that the group still showed at this age, or now if it is younger. It may be NaN."""
        column = shift.onset - self._first
        end = min(column + age, self._levels.shape[1])
        before, after, _ = self._moved(rows, column, slice(max(end - self._pace.before, column), end))
        moves = log_moves(before, np.array([after, shift.factor * before + shift.added]))
        came, expected = midmean(np.where((before > 0) & ~np.isnan(after), moves, np.nan), FEWEST_MEMBERS).tolist()
        return came / expected if expected else math.nan

    def _moves(self, rows: Ints, everyone: Ints, tag: Tag | None, since: int) -> Iterator[Move]:
        curve, lasting = midmean(self._contrasts[:, rows], FEWEST_MEMBERS), self._pace.lasting
        for sign in 1, -1:
            clarity = np.nan_to_num(sign * curve * self._clarity)
            for column in np.flatnonzero(sign * curve > LEAST_MOVE / 2).tolist():
                start = max(column - lasting, 0)
                is_peak = start + clarity[start : column + lasting + 1].argmax() == column
                if is_peak and self._first + column >= since:
                    yield from self._tested(curve, column, rows, everyone, tag)

    def _tested(self, curve: Floats, column: int, rows: Ints, everyone: Ints, tag: Tag | None) -> Iterator[Move]:
        # 1. The group's path, block by block. Its medians pass over a holiday on either side.
        block, before, lasting = self._pace
        end, levels = min(column + lasting, len(curve)), self._levels[rows]
        old = observed_mean(levels[:, max(column - before, 0) : column], np.nan)
        starts = np.arange(column - before, end, block)
        means = np.array([observed_mean(levels[:, max(at, 0) : max(at + block, 0)], np.nan) for at in starts])
        path = midmean(log_moves(np.where(old > 0, old, np.nan), means), FEWEST_MEMBERS)
        earlier, later = (part[~np.isnan(part)] for part in (path[starts < column], path[starts >= column]))
        if len(earlier) < 3 or not len(later):
            return
        size = float(np.median(later) - np.median(earlier))
        sign = np.sign(size)
        if sign * curve[column] <= 0 or (sign * (later - np.median(earlier))).min() < abs(size) / 2:
            return
        if (sign * (np.median(later) - earlier[-2:])).max() < ABRUPT * abs(size):
            return

        # 2. What is left of it beside the group's drift, and beside the same periods of the last cycle. A season may
        # also come earlier, later or stronger than it used to, and so explains a part of any move near its own.
        usual = np.concatenate([curve[: max(column - lasting, 0)], curve[column + before :]])
        if len(usual := usual[~np.isnan(usual)]) < before:
            return
        echo = self._a_cycle_before(curve, column, 1)
        swing = np.abs(self._a_cycle_before(midmean(self._seasonal[:, rows]), column, lasting)).max(initial=0)
        unexplained = abs(size) - max(0, sign * np.median(usual), *(sign * echo)) - SEASON_DOUBT * swing
        unseasoned = bool(self._cycle) and not len(echo)

        # 3. Its evidence, which counts half where no earlier cycle shows what the season does here.
        old, new, _ = self._moved(rows, column, slice(column, end))
        own = log_moves(old, new)[(old > 0) & ~np.isnan(new)]
        if len(own) < FEWEST_MEMBERS:
            return
        scatter = max(_deviation(usual), _deviation(own) / np.sqrt(len(own)))
        share = float(np.mean(sign * own >= abs(size) / 2))
        if unexplained / (1 + unseasoned) < max(LEAST_MOVE, LEAST_EVIDENCE * scatter) or share < LEAST_SHARE:
            return
        moved = self._moved(everyone, column, slice(column, end))
        lasted = end == column + lasting and 2 * len(later) > lasting // block
        strength = float((sign * own).clip(0, abs(size)).mean())
        yield Move(_fitted(moved, self._first + column, tag), size, share, strength, lasted, unseasoned)

    def _a_cycle_before(self, curve: Floats, column: int, slip: int) -> Floats:
        """The known values within `slip` periods of the same place in the last cycle."""
        first, end = (max(column - self._cycle + side, 0) for side in (-slip, slip + 1))
        near = curve[first : min(end, column) if self._cycle else 0]
        return near[~np.isnan(near)]

    def _moved(self, rows: Ints, column: int, later: slice) -> Moved:
        return Moved.between(self._levels[rows, max(column - self._pace.before, 0) : column], self._levels[rows, later])


def _contrasts(levels: Floats, pace: Pace) -> Floats:
    """(periods, series). A series that has only just begun, or that had nothing, says nothing of the others."""
    columns = np.arange(width := levels.shape[1])
    edges = (columns - pace.before).clip(0), columns, (columns + pace.lasting).clip(max=width)
    sums, counts = (
        np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0))) for terms in (np.nan_to_num(levels), ~np.isnan(levels))
    )
    old, new = (ratio(sums[:, b] - sums[:, a], counts[:, b] - counts[:, a], np.nan) for a, b in pairwise(edges))
    has_level = (old > 0) & (counts[:, columns] - counts[:, edges[0]] >= pace.before // 2)
    return np.where(has_level, log_moves(old, new), np.nan).T.copy()


def _fitted(moved: Moved, onset: int, tag: Tag | None) -> Shift:
    """A factor or an added amount, whichever is nearer to the members' moves. It is a factor unless that is clear."""
    known = (moved.before > 0) & ~np.isnan(moved.after)
    before, after, _ = moved = Moved._make(field[known] for field in moved)
    factor = max(float(midmean(after / before)), 0.01)
    # The median of the changes, in which the small series weigh most, since they show an added amount best.
    order = np.argsort(after - before)
    weights = np.cumsum(1 / (before + abs(np.median(after - before)))[order])
    added = float((after - before)[order][np.searchsorted(weights, weights[-1] / 2)])
    by_factor, by_amount = (np.abs(log_moves(fit, after)).clip(max=1) for fit in (factor * before, before + added))
    gains = by_factor - np.nan_to_num(by_amount, nan=1.0)
    is_added = gains.mean() > 2 * gains.std() / np.sqrt(count_true(known))
    factor, added = (1.0, added) if is_added else (factor, 0.0)
    felt = np.abs(factor - 1 + added / before)
    telling = moved.following(factor, added)[felt >= min(LEAST_MOVE, felt.max())]
    reach = max(float(np.quantile(telling, REACHED)), LEAST_REACH)
    return Shift(onset, tag, *(float(f"{number:.4g}") for number in (factor, added, reach)))


def _deviation(values: Floats) -> float:
    return float(np.median(np.abs(values - np.median(values)))) / _MEDIAN_DEVIATION
