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
from training.validation.stretches import Stretch, scored

KEPT_BANDS = [POINT, LO80, HI80]  # The first three, so each keeps its index.


class Examples(NamedTuple):
    """The training examples of one series, one for each origin."""

    stretch: Stretch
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
        whole = list(due.values())
        found = [np.empty((len(stretch.origins), len(KEPT_BANDS), spec.horizon)) for stretch in whole]
        for done in scored(Predictor(spec), whole, run.progress, "Replaying history"):
            for row, origin, bands in zip(done.rows, done.frame.origins, done.forecasts.bands, strict=True):
                found[row][np.searchsorted(whole[row].origins, origin)] = bands[KEPT_BANDS]
        run.memory.update({key: (due[key].origins, bands) for key, bands in zip(due, found, strict=True)})

    examples = []
    for stretch, key in zip(stretches, keys, strict=True):
        origins, bands = run.memory[key]
        bands = bands[np.searchsorted(origins, stretch.origins)]
        errors = stretch.actual(stretch.origins, spec.horizon) - bands[:, POINT]
        examples.append(Examples(stretch, bands, errors))
    return examples


def _key(state: SeriesState, spec: Spec) -> Hashable:
    return "examples", spec, state.counts.start, hashlib.sha256(state.counts.values.tobytes()).digest()
