"""Each model's forecasts of a set of cases, and what they cost."""

import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from benchmarks.foundation.cases import CaseSet
from hybridcast_online.arrays import Floats
from hybridcast_online.bands import NORMAL_QUANTILES
from hybridcast_online.predictor import Predictor
from hybridcast_online.replay import bands_at
from hybridcast_online.series.history import History
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from training.backtests.rolling import Case

CHRONOS = "chronos-2"
MODELS = ("pretrained", CHRONOS, "harmonic", "snaive")
CHRONOS_WEIGHTS = "amazon/chronos-2"
CHRONOS_CONTEXT = 520  # Its cost grows with the context. For weeks, this is all that the built-in models keep.
CHRONOS_BATCH = 32
LEVELS = ndtr(NORMAL_QUANTILES).round(3)  # Of the bands.


class Result(NamedTuple):
    label: str  # The model in Markdown, with the one that served instead if there is one.
    bands: Floats  # (cases, BANDS, horizon)
    milliseconds: float  # Of CPU time for each case, without loading the model.


def forecast(model: str, given: CaseSet) -> Result:
    bands_of: Callable[[Sequence[Case]], Floats]
    if model == CHRONOS:
        label, bands_of = "Chronos-2", partial(_chronos_bands, given.spec)
    else:
        predictor = Predictor(given.spec, model)
        label = f"`{model}`" if predictor.model == model else f"`{model}`, served by `{predictor.model}`"
        bands_of = partial(_built_in_bands, predictor)
    bands_of(given.cases[:1])  # The first call loads weights and fills caches.
    began = time.process_time()
    bands = bands_of(given.cases)
    return Result(label, bands, 1000 * (time.process_time() - began) / len(given.cases))


def _built_in_bands(predictor: Predictor, cases: Sequence[Case]) -> Floats:
    """The states are made anew, so that no model finds a fit that another has left in them."""
    states = []
    for case in cases:
        length = len(case.history)
        history = History(case.origin + 1 - length, case.history, np.ones(length, np.uint32))
        states.append(SeriesState(case.series, history.until(case.origin, predictor.spec.window)))
    return bands_at(predictor, states, [case.origin for case in cases])


def _chronos_bands(spec: Spec, cases: Sequence[Case]) -> Floats:
    """Each series is forecast by itself. Hours get the built-in models' window, since 520 are only three weeks."""
    context = spec.window if spec.grid.frequency == "hour" else CHRONOS_CONTEXT
    quantiles, _ = _chronos().predict_quantiles(
        [case.history[-context:].astype(np.float32) for case in cases],
        prediction_length=spec.horizon,
        quantile_levels=LEVELS.tolist(),
        batch_size=CHRONOS_BATCH,
    )
    return np.array([series[0].numpy().T for series in quantiles], float)


@cache
def _chronos() -> Any:
    from chronos import Chronos2Pipeline  # Only the foundation extra has it.

    return Chronos2Pipeline.from_pretrained(CHRONOS_WEIGHTS, device_map="cpu")
