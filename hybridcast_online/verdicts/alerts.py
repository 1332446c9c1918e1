"""`panel_shift` and `silent`: the alerts that are about many series."""

import math
from collections.abc import Sequence

import msgspec

from hybridcast_online.alerts import messages
from hybridcast_online.alerts.panel import PANEL_SHIFT, PanelAlert
from hybridcast_online.errors import quoted
from hybridcast_online.predictor import Predictor
from hybridcast_online.trends.silence import SILENT
from hybridcast_online.verdicts.moves import Move

_NAMED = 5  # In a message.


class Stopped(msgspec.Struct):
    """The series whose last value is of one period."""

    count: int = 0
    largest: list[tuple[float, str]] = []  # The negated volume and the name of the first few.


def shift_alert(moves: Sequence[Move], period: int, in_shares: bool, predictor: Predictor) -> PanelAlert:
    """The first move gives the figures. Others are those of further tags, in the same direction at the same time."""
    first, spec = next((move for move in moves if move.shift.tag is None), moves[0]), predictor.spec
    shift, change = first.shift, math.expm1(first.size)
    tags = [move.shift.tag for move in moves if move.shift.tag and shift.tag]
    whose = _listed([quoted(f"{name}={value}") for name, value in tags], len(tags))
    how = f"to about {messages.beside(change)} their earlier level"
    if shift.added:
        how = f"by about {messages.amount(abs(shift.added), in_shares)} each, which the small ones feel most"
    season = (
        "No earlier cycle shows whether this is their season"
        if first.unseasoned
        else "Their season does not explain this"
    )
    message = (
        f"Since {spec.grid.label(shift.onset)}, {first.share:.0%} of the series{f' tagged {whose}' * bool(tags)} have "
        f"{'risen' if change > 0 else 'fallen'} together, {how}. {season}. Check whether the counting has changed. "
        "Series that only moved with the rest raise no alert for it."
    )
    served = predictor.model, predictor.bundle_id
    own = dict(tags) if len(tags) == 1 else {}
    return PanelAlert(PANEL_SHIFT, period, shift.onset, change, None, message, *served, tags=own, share=first.share)


def silent_alert(stopped: Stopped, last: int, period: int, reporting: int, predictor: Predictor) -> PanelAlert:
    """`stopped` had their last value in the period `last`, and `reporting` others have gone on until `period`."""
    names, grid, count = [name for _, name in stopped.largest], predictor.spec.grid, stopped.count
    message = (
        f"{count:,} of {count + reporting:,} series {'has' if count == 1 else 'have'} had no value since "
        f"{grid.label(last)}, while the rest went on: {_listed([quoted(name) for name in names], count)}."
    )
    share, served = count / (count + reporting), (predictor.model, predictor.bundle_id)
    onset = grid.beside(last, 1)
    return PanelAlert(
        SILENT, period, onset, -share, None, message, *served, tags={}, share=share, stopped=names, count=count
    )


def _listed(names: list[str], count: int) -> str:
    shown = names[:_NAMED] + [f"{count - _NAMED:,} more"] * (count > _NAMED)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
