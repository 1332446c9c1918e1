"""The series that have stopped reporting while their panel went on."""

from hybridcast_online.series.spec import Spec

SILENT = "silent"
# The fields that a silent series does not show, since they would pass for today's.
UNKNOWN_WHEN_SILENT = (
    *("score", "momentum", "p_lasting", "volume", "growth_so_far", "peak"),
    *("growth", "trend", "p_increasing", "p_decreasing", "growth_from"),
)
LEADERS = 20  # The panel has reached a period once one series in so many has.
FEWEST_IN_FEED = 10  # From this many series on, silence raises an alert, and so one series alone is no leader.


def rank_of_present(series: int) -> int:
    """The panel's present is the newest period of the series that has this rank, from 0, by its newest period."""
    return max((series - 1) // LEADERS, int(series >= FEWEST_IN_FEED))


def patience(spec: Spec) -> int:
    """By how many periods a series may lag the present. That allows for late reports, weekends and closed nights."""
    return max(4 if spec.year >= 52 else 2, 3 * spec.short_cycle if spec.short_cycle > 1 else 0)
