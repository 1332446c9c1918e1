"""The base model's forecast from every origin, which is what a corrector learns from."""

import hashlib
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.bands import HI80, LO80, POINT
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from training.base import Run
from training.validation.replay import Stretch, replay

KEPT_BANDS = [POINT, LO80, HI80]  # The first three, so each keeps its index.


class Examples(NamedTuple):
    """The training examples of one series, one for each origin."""

    states: list[SeriesState]
    origins: list[int]
    bands: Floats  # (origins, KEPT_BANDS, horizon): the base forecast and its 80% interval
    errors: Floats  # (origins, horizon): actual less forecast, NaN where unknown


def collect(stretches: Sequence[Stretch], spec: Spec, run: Run) -> list[Examples]:
    """Return each stretch's examples. A forecast uses nothing after its origin.

    A series is replayed from all of its origins once in a run, and later calls select from that result.
    """
    keys = [_key(stretch.state, spec) for stretch in stretches]
    due = {
        key: Stretch.whole(stretch.state, spec)
        for key, stretch in zip(keys, stretches, strict=True)
        if key not in run.memory
    }
    if due:
        predictor, found = (
            Predictor(spec),
            [np.empty((len(stretch.origins), len(KEPT_BANDS), spec.horizon)) for stretch in due.values()],
        )
        predictor.filter.sparing = True
        for step, visit in enumerate(replay(predictor, list(due.values()), run.progress, "Replaying history")):
            for row, bands in zip(visit.rows, visit.batch.base.bands, strict=True):
                found[row][step] = bands[KEPT_BANDS]
        run.memory.update({key: (due[key].origins, bands) for key, bands in zip(due, found, strict=True)})

    examples = []
    for stretch, key in zip(stretches, keys, strict=True):
        origins, bands = run.memory[key]
        bands = bands[np.searchsorted(origins, stretch.origins)]
        errors = stretch.actual(stretch.origins, spec.horizon) - bands[:, POINT]
        examples.append(Examples([stretch.state] * len(bands), stretch.origins.tolist(), bands, errors))
    return examples


def _key(state: SeriesState, spec: Spec) -> Hashable:
    return "examples", spec, state.counts.start, hashlib.sha256(state.counts.values.tobytes()).digest()
