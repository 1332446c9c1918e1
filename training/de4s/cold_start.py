"""Measuring whether young series gain from the pooled structures."""

from collections.abc import Sequence

import numpy as np

from hybridcast_online.anomalies import find_anomalies
from hybridcast_online.arrays import Floats, observed_mean, ratio
from hybridcast_online.gather import gather
from hybridcast_online.models.papers.de4s.cold_start import borrow
from hybridcast_online.models.papers.de4s.structures import Rows
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from training.de4s.estimation import estimate_structures
from training.validation import holdout
from training.validation.stretches import Stretch, silent
from training.validation.tuning import WEIGHTS

AGES = (0.1, 0.25, 0.5, 0.75)  # In seasons.
MOST_SERIES = 400


def best_weight(early: Sequence[Stretch], late: Sequence[Stretch], spec: Spec) -> float:
    """How much of the borrowed forecast to take, with each gain counted one standard error short.

    Grown series are cut back to look young. Each half of them borrows from the other half's earlier periods.
    """
    late, gains = late[:MOST_SERIES], []
    if len(late) < holdout.FEWEST_SERIES:
        return 0.0
    for half in late[::2], late[1::2]:
        tried = {stretch.state.series for stretch in half}
        lenders = [stretch for stretch in early if stretch.state.series not in tried][:MOST_SERIES]
        if (pooled := estimate_structures(lenders, spec, silent, pooled_only=True)) is None:
            return 0.0
        gains.append(_gains(half, pooled, spec))
    found = np.vstack(gains)
    return WEIGHTS[int(np.argmax(found.mean(axis=0) - found.std(axis=0, ddof=1) / np.sqrt(len(found))))]


def _gains(stretches: Sequence[Stretch], pooled: Rows, spec: Spec) -> Floats:
    """Return how much each weight lowers each series' error (series, WEIGHTS), on a scale from -1 to 1."""
    predictor, errors = Predictor(spec), np.zeros((len(stretches), len(WEIGHTS)))
    for turn, age in enumerate(AGES):
        # Origins differ from series to series, so that the result does not rest on one time of year.
        origins = [
            int(stretch.origins[(7 * at + 3 * turn) % len(stretch.origins)]) for at, stretch in enumerate(stretches)
        ]
        cases = list(zip(stretches, origins, strict=True))
        young = [stretch.state.until(origin, max(2, round(age * spec.season))) for stretch, origin in cases]
        frame = gather(young, origins, spec, calendar=False)
        batch = predictor.batch(frame, find_anomalies(frame.values, spec))
        actual = np.vstack([stretch.actual(np.array([origin]), spec.horizon) for stretch, origin in cases])
        moves = np.array(WEIGHTS)[:, None] * borrow(batch, pooled, predictor.local, spec)[1][:, None]
        errors += observed_mean(np.abs((actual - batch.base.local)[:, None] - moves))
    return ratio(errors[:, :1] - errors, errors[:, :1] + errors)
