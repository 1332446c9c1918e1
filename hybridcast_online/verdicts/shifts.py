"""Which shifts a panel has had. Each period's moves are set against those that are known, and only news is raised."""

from collections import defaultdict
from collections.abc import Sequence

import msgspec
import numpy as np

from hybridcast_online.anomalies import Spans
from hybridcast_online.arrays import Mask
from hybridcast_online.series.shifts import Shift
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from hybridcast_online.trends.levels import Pace
from hybridcast_online.verdicts.moves import Move, Search
from hybridcast_online.verdicts.sample import Group

MOST_SHIFTS = 500
FADED = 0.3  # Of a shift. Less than this is soon made or undone by the panel's own trend.
WHOLE_PANEL = 1.2  # A tag must explain this many times as much as the panel does, for a shift to be called the tag's.


class Found(msgspec.Struct, frozen=True):
    """A shift that has `lasted` stays as it was found. Until then, it is found anew with each period or else dropped.

    One has `faded` if most of it has gone again, little by little. Series no longer allow for that one.
    """

    shift: Shift
    rises: bool
    lasted: bool
    faded: bool = False


def judge_shifts(
    known: Sequence[Found],
    search: Search,
    states: Sequence[SeriesState],
    groups: Sequence[Group],
    periods: range,
    spec: Spec,
) -> tuple[list[Found], list[Move]]:
    """Search `periods` for onsets. Return all shifts, the oldest first, and the moves that have newly lasted.

    A move that several groups show is that of the one which explains most. Another group counts beside it only if its
    remaining members have moved too.
    """
    lasting, period = Pace.of(spec).lasting, periods[-1]
    found = [each for each in known if each.lasted and each.shift.onset > period - Spans.of(spec).noise]

    def members(shift: Shift) -> Mask:
        return np.array([shift.applies_to(state.tags) for state in states])

    def is_same(one: Found, move: Move) -> bool:
        return one.rises == (move.size > 0) and abs(one.shift.onset - move.shift.onset) <= lasting

    def explained(pair: tuple[Group, Move]) -> tuple[bool, float]:
        group, move = pair
        return move.lasted, group.size * move.strength**2 * (1 if group.tag else WHOLE_PANEL)

    candidates = [(group, move) for group in groups for move in search.moves(group.rows, group.tag, periods[0])]
    news = []
    for group, move in sorted(candidates, key=explained, reverse=True):
        entry, same = Found(move.shift, move.size > 0, move.lasted), [each for each in found if is_same(each, move)]
        covered = np.any([members(each.shift)[group.rows] for each in same], axis=0)
        if np.any(covered):
            rest = search.moves(group.rows[~covered], group.tag, move.shift.onset - lasting)
            if not any(is_same(entry, other) for other in rest):
                continue
        found.append(entry)
        # A shift that turns out to be wider than it was first seen to be is no news.
        if move.lasted and not (group.tag is None and any(each in known for each in same)):
            news.append(move)

    rows = {group.tag: group.rows for group in groups}
    found.sort(key=lambda each: each.shift.onset)
    for at, each in enumerate(found):
        shift, followed_for = each.shift, max(Spans.of(spec).memory // 2, 2 * lasting)
        is_undone = any(later.rises != each.rises and later.shift.tag in (None, shift.tag) for later in found[at + 1 :])
        if (
            each.lasted
            and not each.faded
            and shift.onset + followed_for >= min(periods[0] + 2 * lasting, period)
            and shift.tag in rows
            and not is_undone
        ):
            found[at] = msgspec.structs.replace(each, faded=search.kept(rows[shift.tag], shift, followed_for) < FADED)
    return found[-MOST_SHIFTS:], news


def together(moves: Sequence[Move], after: int, spec: Spec) -> dict[tuple[int, bool], list[Move]]:
    """The moves that make one alert, by its period and whether it is a rise. The period comes `after` the one given."""
    alerts = defaultdict(list)
    for move in moves:
        alerts[max(move.shift.onset + Pace.of(spec).lasting - 1, after + 1), move.size > 0].append(move)
    return dict(sorted(alerts.items()))
