"""`level_shift`: a lasting step, as `harmonic` finds it in its latest errors."""

from collections.abc import Sequence

import numpy as np

from hybridcast_online.alerts import wording
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.local import steps
from hybridcast_online.predictor import Predictor
from hybridcast_online.state import Alert, SeriesState

KIND = "level_shift"
EPISODE = 13  # Periods. A step that takes longer to show is old news, and raises nothing.


def look(
    states: Sequence[SeriesState], periods: Sequence[int], predictor: Predictor, policy: Policy
) -> list[Alert | None]:
    """What each series raises at the end of its period. It needs no memory but that of the last alert."""
    found = predictor.find_steps(states, periods, steps.threshold(policy.false_alarms, predictor.spec))
    alerts: list[Alert | None] = [None] * len(states)
    for at in np.flatnonzero(found.holds & (found.length <= EPISODE)):
        row = found.rows[at]
        state, period, observed = states[row], periods[row], states[row].counts.observed()
        onset = int(observed[observed <= period][-found.length[at]])
        if onset > state.last_active.get(KIND, 0):
            alerts[row] = _alert(period, onset, float(found.expected[at]), float(found.reached[at]), predictor)
    return alerts


def _alert(period: int, onset: int, expected: float, reached: float, predictor: Predictor) -> Alert:
    change = reached - expected
    if abs(expected) > 1e-6 * abs(change):
        magnitude = change / abs(expected)
        how = f"{wording.beside(magnitude)} the {wording.number(expected)} that was expected"
    else:  # A step from nothing has no relative size, so it is reported as a whole one.
        magnitude, how = float(np.sign(change)), "where nothing was expected"
    message = f"Since {predictor.spec.grid.label(onset)}, values have run at about {wording.number(reached)}, {how}."
    return Alert(KIND, period, onset, magnitude, None, message, predictor.model, predictor.bundle_id)
