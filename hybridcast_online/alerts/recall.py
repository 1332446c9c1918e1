"""Giving series that were restored from their history alone the episodes that they had."""

from collections.abc import Sequence

from hybridcast_online.alerts import emerging, level_shift
from hybridcast_online.predictor import Predictor
from hybridcast_online.state import SeriesState


def recall_episodes(states: Sequence[SeriesState], predictor: Predictor) -> None:
    """Show the detectors the latest periods again, raising nothing. `active`, as last published, has the last word."""
    known = [(state, as_of) for state in states if (as_of := state.as_of()) is not None]
    kept = [(list(state.active), list(state.unsent)) for state, _ in known]
    recent = [{as_of - 2 * level_shift.EPISODE} for _, as_of in known]
    level_shift.watch_levels([state for state, _ in known], recent, predictor)
    for (state, as_of), (active, unsent) in zip(known, kept, strict=True):
        if level_shift.KIND in active:
            state.last_active.setdefault(level_shift.KIND, as_of)
        if emerging.KIND in active:
            state.last_active[emerging.KIND] = as_of
        state.active, state.unsent = active, unsent
