"""`level_shift`: a lasting step, found by a two-sided CUSUM (Page, 1954) of the local model's one-step errors."""

from collections.abc import Sequence

import msgspec
import numpy as np

from hybridcast_online.predictor import Predictor
from hybridcast_online.state import Alert, Drift, SeriesState

KIND = "level_shift"
SLACK = 0.5
THRESHOLD = 5.0
LARGEST_SURPRISE = 2.5  # So that no spike outweighs the periods around it.
SMALLEST_SHIFT = 0.1
SHORTEST_STEP = 3  # Periods.
EPISODE = 13  # Periods, in which the local model settles on the new level.
REWIND = 52  # How far back a late or revised period is still looked at.


def watch_levels(states: Sequence[SeriesState], changed: Sequence[set[int]], predictor: Predictor) -> None:
    """Show each series' detector its periods in order, given the live ones that changed, however many they are."""
    periods = [_to_watch(state, own, predictor.spec.warm_up) for state, own in zip(states, changed, strict=True)]
    for step in range(max(map(len, periods), default=0)):
        due = [(state, own[step]) for state, own in zip(states, periods, strict=True) if step < len(own)]
        vectors = predictor.filter.advance([state for state, _ in due], [period - 1 for _, period in due])
        values = np.array([state.counts.values[period - state.counts.start] for state, period in due])
        surprises = predictor.filter.model.surprise(vectors, values).clip(-LARGEST_SURPRISE, LARGEST_SURPRISE)
        for (state, period), surprise in zip(due, surprises.tolist(), strict=True):
            _observe(state, period, surprise, predictor)


def _to_watch(state: SeriesState, changed: set[int], warm_up: int) -> list[int]:
    """The periods from the earliest change on. Evidence that a late or revised period undoes is gathered again."""
    if not changed:
        return []
    first = min(changed)
    if first <= state.watched or state.backfilled > state.watched:
        onsets = [drift.onset for drift in (state.rising, state.falling) if drift.evidence]
        first = max(min([first - EPISODE, *onsets]), state.watched - REWIND)
        state.rising, state.falling = Drift(), Drift()
    warm = state.counts.observed()[warm_up:]
    periods: list[int] = warm[warm >= max(first, state.backfilled + 1)].tolist()
    state.watched = max([state.watched, *periods])
    return periods


def _observe(state: SeriesState, period: int, surprise: float, predictor: Predictor) -> None:
    if KIND in state.last_active and period < state.last_active[KIND] + EPISODE:
        return
    if KIND in state.active:
        state.active.remove(KIND)
    for drift, sign in (state.rising, 1), (state.falling, -1):
        if drift.evidence == 0:
            drift.onset = period
        drift.evidence = max(0.0, drift.evidence + sign * surprise - SLACK)
        if drift.evidence <= THRESHOLD:
            continue
        step = _step(state, drift.onset, period, sign, predictor)
        if step is None:
            continue
        onset, magnitude = step
        state.rising, state.falling = Drift(), Drift()
        if sign * magnitude >= SMALLEST_SHIFT:
            message = (
                f"Since {predictor.spec.grid.label(onset)}, values have run {abs(magnitude):.0%} "
                f"{'above' if sign > 0 else 'below'} the level that was expected."
            )
            state.active.append(KIND)
            state.last_active[KIND] = period
            state.unsent.append(
                Alert(KIND, period, onset, magnitude, None, message, predictor.model, predictor.bundle_id)
            )
        return


def _step(state: SeriesState, earliest: int, period: int, sign: int, predictor: Predictor) -> tuple[int, float] | None:
    """The onset and relative size of the step, or None until it has lasted.

    It is measured against the forecast from before it, as later ones have absorbed a part.
    """
    if earliest <= state.counts.observed()[0]:  # What came before has been withdrawn.
        return earliest, 0.0
    ahead = predictor.begin([msgspec.structs.replace(state)], [earliest - 1]).base.local[0]
    actual = state.counts.between(earliest, period + 1)
    seen = np.flatnonzero(~np.isnan(actual))
    expected = ahead[np.minimum(seen, len(ahead) - 1)]
    errors = actual[seen] - expected

    # Noise often starts the evidence early, so the step is the likeliest of the runs that end now.
    lengths = np.arange(1, len(errors) + 1)
    likelihood = sign * np.cumsum(errors[::-1]) / np.sqrt(lengths)
    start = len(errors) - 1 - int(np.argmax(np.where(lengths >= min(SHORTEST_STEP, len(errors)), likelihood, -np.inf)))
    level, change = np.median(np.abs(expected[start:])), np.median(errors[start:])
    if len(errors) < SHORTEST_STEP or (sign * errors[-SHORTEST_STEP:]).min() < abs(change) / 4:
        return None
    # A step from nothing has no relative size, so it is reported as a whole one.
    return earliest + int(seen[start]), float(change / level if level > 1e-6 * abs(change) else np.sign(change))
