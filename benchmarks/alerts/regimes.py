"""DE4S as a forecaster: of daily page views, and of series that have yet to see a season."""

from collections.abc import Iterator

import numpy as np

from benchmarks import data
from benchmarks.alerts.common import WEEKLY, fashion, trained
from benchmarks.parts import header, row
from hybridcast_online.anomalies import find_anomalies
from hybridcast_online.bands import POINT
from hybridcast_online.gather import gather
from hybridcast_online.predictor import Predictor
from hybridcast_online.tables.panel import Panel
from training import trainer
from training.base import Run
from training.validation import holdout
from training.validation.stretches import Stretch, mase_scale, scored, silent

DAYS = 180
PUBLISHED = {"de4s": "23.83", "ets-mul": "Holt-Winters: 27.43", "ets-log": "", "ets": "", "harmonic": ""}
AGES = (4, 13, 26, 39)


def one_day_forecasts(validation: bool) -> Iterator[str]:
    """Each model is trained once, on the days before."""
    (state,), spec = data.page_views()
    observed = state.counts.observed()[: -DAYS if validation else None]
    before = int(observed[-DAYS]) - 1
    stretches, _ = holdout.sample([state.until(before, spec.window)], spec)
    test = Stretch(state, observed[-DAYS:] - 1, int(observed[-1]))
    yield header("Model", "MAPE", "The paper's, on its own series")
    for name, published in PUBLISHED.items():
        predictor = Predictor(spec, trainer.fit(name, stretches, spec, Run("cpu")))
        parts = scored(predictor, [test], silent, "")
        errors = np.concatenate([np.abs(done.forecasts.bands[:, POINT, 0] / done.actual[:, 0] - 1) for done in parts])
        yield row([f"`{name}`", f"{100 * np.mean(errors):.2f}", published])


def cold_start(validation: bool) -> Iterator[str]:
    """Each half of fashion100 is cut back to look young, and served by a bundle of the other half."""
    panel, since = fashion(validation)
    names, states = list(panel.counts), panel.whole()
    halves = [Panel(panel.grid, {name: panel.counts[name] for name in names[at::2]}, {}) for at in (1, 0)]
    predictors = [trained("de4s", half, since) for half in halves]
    yield header("Weeks of history", "MASE of `harmonic`", "As served", "Borrowing half")
    for age in AGES:
        errors = []
        for at, predictor in enumerate(predictors):
            served = states[at::2]
            actual = np.array([state.counts.between(since, since + 52) for state in served])
            scales = np.array([mase_scale(state.counts.values[:-52], 52) for state in served])
            frame = gather([state.until(since - 1, age) for state in served], [since - 1] * len(served), WEEKLY, False)
            batch = predictor.batch(frame, anomalies := find_anomalies(frame.values, WEEKLY))
            assert predictor.regimes
            half = batch.base.local + predictor.regimes.borrow(batch, predictor.local)[1] / 2
            paths = np.array([batch.base.local, predictor.forecast(frame, anomalies).bands[:, POINT], half])
            errors.append(np.abs(paths - actual).mean(axis=2) / scales)
        yield row([str(age), *(f"{error:.3f}" for error in np.hstack(errors).mean(axis=1))])
    weights = (predictor.bundle.manifest.borrowed_weight for predictor in predictors if predictor.bundle)
    yield f"\nThe two validations chose to borrow {' and '.join(f'{weight:.0%}' for weight in weights)}."
