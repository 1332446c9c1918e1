"""How each public data set is scored. With `validation`, the periods before the test periods are scored instead."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import data
from hybridcast_online.bands import POINT
from hybridcast_online.predictor import Predictor
from training import trainer
from training.backtests.rolling import BacktestWindow
from training.backtests.scores import Scorer
from training.base import Run
from training.validation import holdout
from training.validation.stretches import Stretch, scored, silent

Figures = dict[str, float]
Protocol = Callable[[str, Run, bool], Figures]  # Of a model's name, how to train it, and `validation`.


def latest_horizon(load: Callable[[], data.Data], lag: int, model: str, run: Run, validation: bool) -> Figures:
    """What `hybridcast backtest --lag LAG` scores."""
    states, spec = load()
    window = BacktestWindow(states, spec, back=int(validation))
    scores = Scorer(window.cases, spec, lag).score(window.forecast(model, run))
    figures = {
        "MASE": scores.mase,
        "sMAPE": scores.smape,
        "OWA": scores.owa,
        "Trend accuracy": scores.trend_accuracy,
        "Disrupting MASE": scores.subsets["disrupting"],
        "80% cover": scores.coverage_80,
        "95% cover": scores.coverage_95,
    }
    return {name: value for name, value in figures.items() if value is not None}


def every_origin(
    load: Callable[[], data.Data], parts: tuple[int, int, int], model: str, run: Run, validation: bool
) -> Figures:
    """Trained once on the first of three parts, and scored from every origin whose horizon lies in the last.

    Each column is standardised by its first part. No window is dropped to fill a batch.
    """
    states, spec = load()
    ends = states[0].counts.start - 1 + np.cumsum(parts)
    pasts = [state.until(int(ends[0]), parts[0]) for state in states]
    longer = replace(spec, window=max(spec.window, parts[0]))
    predictor = Predictor(spec, trainer.fit(model, holdout.sample(pasts, longer)[0], longer, run))

    before, last = ends[:2] if validation else ends[1:]
    stretches = [Stretch(state, np.arange(before, last - spec.horizon + 1), int(last)) for state in states]
    deviations = np.array([[past.counts.values.std()] for past in pasts])
    parts_scored = scored(predictor, stretches, silent, "")
    errors = np.vstack(
        [(done.actual - done.forecasts.bands[:, POINT]) / deviations[done.rows] for done in parts_scored]
    )
    return {"MSE": np.mean(errors**2), "MAE": np.mean(np.abs(errors))}


PROTOCOLS: dict[str, Protocol] = {
    "fashion": partial(latest_horizon, partial(data.fashion, signal=False), 52),
    "fashion-signal": partial(latest_horizon, data.fashion, 52),
    "m4-weekly": partial(latest_horizon, partial(data.m4, "week"), 1),
    "m4-hourly": partial(latest_horizon, partial(data.m4, "hour"), 24),
    "searches": partial(latest_horizon, partial(data.searches, 52), 52),
    "walmart": partial(latest_horizon, partial(data.walmart, 26), 52),
    "ili": partial(every_origin, partial(data.ili, 24), (676, 97, 193)),
    "etth2": partial(every_origin, partial(data.ett, 96), (8640, 2880, 2880)),
}
